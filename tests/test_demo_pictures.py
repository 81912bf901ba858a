import csv
from collections import Counter
from itertools import combinations

import cv2
import numpy as np
import pytest

from pmh_cli.base.errors import PmhError
from pmh_cli.demo import write_collection
from pmh_cli.demo.edits import EDITS
from pmh_cli.demo.pictures import picture


def test_a_seed_gives_one_scene_at_any_size():
    image = picture(3)
    assert (image.mode, image.size) == ("RGB", (640, 480))
    assert image.tobytes() == picture(3).tobytes() != picture(4).tobytes()
    larger = np.asarray(picture(3, (1280, 960)).reduce(2), float)
    assert np.abs(larger - np.asarray(image)).mean() < 8
    assert picture(3, (1, 40)).size == (1, 40)


def test_pictures_are_rich_in_features_and_share_no_patch():
    sift, matcher = cv2.SIFT_create(), cv2.BFMatcher()
    found = [
        sift.detectAndCompute(np.asarray(picture(seed).convert("L").reduce(2)), None)
        for seed in range(6)
    ]
    assert min(len(points) for points, _ in found) > 400
    for (_, ours), (_, theirs) in combinations(found, 2):
        nearest = matcher.knnMatch(ours, theirs, k=2)
        assert sum(a.distance < 0.6 * b.distance for a, b in nearest) < 8


@pytest.mark.parametrize("name", EDITS)
def test_edits_change_a_copy_repeatably(name):
    image = picture(5, (240, 320))
    before = image.tobytes()
    first, second = (EDITS[name](image, np.random.default_rng(1)) for _ in range(2))
    assert first.mode == "RGB"
    assert first.tobytes() == second.tobytes() != before == image.tobytes()


def test_a_collection_is_labelled(tmp_path):
    number = write_collection(tmp_path, 6, 0)
    with open(tmp_path / "truth.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == number
    assert {row["file"] for row in rows} == {path.name for path in (tmp_path / "images").iterdir()}
    assert {"original", "identical", "single", "trap-watermark"} <= {row["kind"] for row in rows}
    sizes = Counter(row["group"] for row in rows)
    for row in rows:
        assert (sizes[row["group"]] == 1) == row["kind"].startswith(("single", "trap-"))


def test_a_collection_is_completed_but_overwrites_nothing(tmp_path):
    write_collection(tmp_path, 2, 0)
    first, second, *_ = sorted((tmp_path / "images").iterdir())
    first.unlink()
    stamp = second.stat().st_mtime_ns
    write_collection(tmp_path, 2, 0)
    assert first.exists() and second.stat().st_mtime_ns == stamp

    first.unlink()
    second.write_bytes(b"the user's own")
    with pytest.raises(PmhError, match=second.name):
        write_collection(tmp_path, 2, 0)
    assert second.read_bytes() == b"the user's own" and not first.exists()
