"""Which of two files came first: after another encoder's save, and after an edit."""

import io

import numpy as np
import pytest
from driver import pmh, rows
from PIL import Image, ImageOps
from scipy.fft import dctn, idctn
from skimage import data

from pmh_cli.matching.duplicates import check_duplicates

PHOTOS = [Image.fromarray(photo()) for photo in (data.chelsea, data.astronaut, data.coffee)]


def saved_by_another_encoder(source, path, quality):
    """Its transform is a little inexact, so it rounds halves either way, as ImageMagick does."""
    Image.new("L", (8, 8)).save(probe := io.BytesIO(), "JPEG", quality=quality)
    steps = np.reshape(Image.open(probe).quantization[0], (8, 1, 8))
    grey = np.asarray(Image.open(source), float) - 128
    values = dctn(grey.reshape(len(grey) // 8, 8, -1, 8), axes=(1, 3), norm="ortho")
    values += np.random.default_rng(0).normal(0, 0.3, values.shape)
    grey = idctn(np.rint(values / steps) * steps, axes=(1, 3), norm="ortho").reshape(grey.shape)
    Image.fromarray(np.rint(grey + 128).clip(0, 255).astype("u1")).save(path, quality=quality)


@pytest.mark.parametrize("qualities", [(88, 90), (90, 88), (75, 80), (80, 75)], ids=str)
def test_the_first_save_is_the_source(tmp_path, qualities):
    first, second = tmp_path / "first.jpg", tmp_path / "second.jpg"
    for photo in PHOTOS:
        photo.convert("L").resize((320, 240), Image.LANCZOS).save(first, quality=qualities[0])
        saved_by_another_encoder(first, second, qualities[1])
        assert check_duplicates(str(first), str(second), np.eye(3)).source > 0


def test_a_photo_represents_its_edits(tmp_path, in_process):
    edits = (
        ImageOps.mirror,
        lambda photo: photo.rotate(45, Image.BICUBIC, expand=True),
        lambda photo: photo.point(lambda level: 255 * (level / 255) ** 0.7),
    )
    (root := tmp_path / "photos").mkdir()
    for number, (photo, edit) in enumerate(zip(PHOTOS, edits, strict=True)):
        photo.resize((330, 250), Image.LANCZOS).save(path := root / f"{number}.jpg", quality=85)
        edit(Image.open(path)).save(root / f"{number}-edit.jpg", quality=95)
    pmh("run", root, "-w", tmp_path / "work", "--no-report")
    pmh("export", tmp_path / "all.csv", "-w", tmp_path / "work")
    chosen = {row["path"] for row in rows(tmp_path / "all.csv") if row["representative"] == "1"}
    assert chosen == {str(root / f"{number}.jpg") for number in range(3)}
