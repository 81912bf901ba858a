"""A small labelled collection: originals with their copies, single pictures, and traps."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageOps

from pmh_cli.base.errors import PmhError
from pmh_cli.base.files import replacing
from pmh_cli.base.text import printable
from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture

_SIZES = ((640, 480), (720, 480), (640, 480), (480, 640), (560, 560))


class _File(NamedTuple):
    name: str
    group: str
    kind: str
    data: bytes


def write_collection(folder: Path, originals: int, seed: int) -> int:
    """Writes `images/` and `truth.csv`, and returns the number of images.

    Nothing is written if a file with other content is in the way.
    """
    files = list(_files(originals, seed))
    truth = io.StringIO()
    csv.writer(truth, lineterminator="\n").writerows(
        [("file", "group", "kind"), *sorted(file[:3] for file in files)]
    )
    wanted = {folder / "images" / file.name: file.data for file in files}
    wanted[folder / "truth.csv"] = truth.getvalue().encode()
    missing = [path for path, data in wanted.items() if not _is_there(path, data)]
    for path in missing:
        with replacing(path, durable=False) as target:
            target.write(wanted[path])
    return len(files)


def _is_there(path: Path, data: bytes) -> bool:
    try:
        if not path.is_symlink() and not path.exists():
            return False
        if path.is_file() and path.read_bytes() == data:
            return True
    except OSError as error:
        raise PmhError(f"cannot read {printable(path)}: {error.strerror}") from error
    raise PmhError(
        f"{printable(path)} is in the way, and is not part of this demo. Choose an empty folder"
    )


def _jpeg(image: Image.Image, quality: int = 88) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, "JPEG", quality=quality)
    return buffer.getvalue()


def _files(originals: int, seed: int) -> Iterator[_File]:
    rng = np.random.default_rng(seed)

    def fresh() -> Image.Image:
        return picture(int(rng.integers(2**40)), _SIZES[rng.integers(len(_SIZES))])

    kinds = list(edits.EDITS)
    for number in range(originals):
        group, image = f"picture-{number + 1:02d}", fresh()
        original = _jpeg(image, 93)
        yield _File(f"{group}.jpg", group, "original", original)
        chosen = [kinds[number % len(kinds)]]
        if number % 3 == 0:  # real groups mix copies that can go with versions that must stay
            chosen += ["thumbnail", str(rng.choice(kinds))]
        for kind in dict.fromkeys(chosen):
            yield _File(f"{group}-{kind}.jpg", group, kind, _jpeg(edits.EDITS[kind](image, rng)))
        if number % 6 == 1:
            yield _File(f"{group}_copy.jpg", group, "identical", original)

    for number in range(originals // 2):
        name = f"single-{number + 1:02d}"
        yield _File(f"{name}.jpg", name, "single", _jpeg(fresh()))

    # Different pictures that share a watermark, a toolbar or a font, or that have no features.
    for number in range(originals // 6):
        ramp = Image.linear_gradient("L").rotate(90 * number).resize(_SIZES[0])
        dark, light = (tuple(rng.integers(low, low + 120, 3).tolist()) for low in (0, 135))
        traps = {
            "watermark": edits.watermark(fresh(), rng),
            "screenshot": edits.screenshot(fresh(), rng),
            "meme": edits.meme(fresh(), rng),
            "gradient": ImageOps.colorize(ramp, dark, light),
        }
        for kind, image in traps.items():
            name = f"trap-{kind}-{number + 1:02d}"
            yield _File(f"{name}.jpg", name, f"trap-{kind}", _jpeg(image))
