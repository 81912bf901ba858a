"""Animations: images as a rule, and videos too wherever those are opened."""

import io
import shutil
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from driver import pmh, rows, run_json
from PIL import Image
from unpacking import contents, encoded, listed

from pmh_cli.demo.pictures import picture
from scripts.samples import footage
from scripts.samples.packing import write_parquet, write_tar, write_zip

SIZE = (160, 120)
RUN = ("run", "--no-report")
CHECK = (*RUN, "train", "--reference", "test", "--cross-only", "--fail-on-match")


def animated(frames, kind="GIF", duration=200):
    first, *rest = (picture(one, SIZE) if isinstance(one, int) else one for one in frames)
    if kind == "GIF" and first.mode == "RGB":
        first, *rest = (one.quantize(method=Image.Quantize.FASTOCTREE) for one in (first, *rest))
    return encoded(first, kind, save_all=True, append_images=rest, duration=duration)


@pytest.fixture
def write(tmp_path, in_process, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(name, data):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_bytes(data)
        return path

    return write


@pytest.mark.parametrize("kind", ["GIF", "WEBP", "PNG", "AVIF"])
def test_frames_have_the_times_that_a_browser_gives_them(write, kind):
    path = write("a", animated(range(4), kind, [10, 50, 1000, 3000]))
    found, faults = contents(path)
    assert (list(found), faults) == (["0.000", "0.100", "0.150", "1.150"], {})
    [timeline] = listed(path).timelines.values()
    assert [len([*ticks]) for _, ticks in groupby(map(bytes, timeline))] == [1, 5, 15]


def test_every_picture_of_a_quick_succession_is_a_key_frame(write):
    assert len(listed(write("a.gif", animated(range(12), duration=0))).names) == 12


def test_key_frames_keep_their_transparency(write):
    frames = [picture(seed, SIZE).convert("RGBA") for seed in range(2)]
    for frame in frames:
        frame.paste((0, 0, 0, 0), (0, 0, 40, 40))
    found, _ = contents(write("a.webp", animated(frames, "WEBP")))
    assert [Image.open(io.BytesIO(data)).getpixel((9, 9))[3] for data in found.values()] == [0, 0]


@pytest.mark.parametrize("pack", [write_tar, write_zip, write_parquet])
def test_in_a_container(tmp_path, pack):
    if pack is write_parquet:
        pytest.importorskip("pyarrow")
    path = pack(tmp_path / "a", [("a.gif", animated([1, 2])), ("b.gif", animated([3]))])
    moving, single = contents(path)[0]
    found, faults = contents(path, ["videos"])
    assert ({*found}, faults) == ({moving, f"{moving}!/0.000", f"{moving}!/0.200", single}, {})


def test_they_become_videos_when_asked_and_exact_copies_still_go(write):
    frames = list(footage.moving_camera(1, np.arange(0, 4, 0.2), SIZE, shot=2))
    write("in/whole.gif", animated(frames))
    write("in/trimmed.webp", animated(frames[12:], "WEBP"))
    write("in/single.gif", animated([7]))
    write("in/alone.gif", animated([8, 9]))
    write_tar("in/a.tar", [("packed.gif", animated([10, 11]))])
    shutil.copy("in/whole.gif", "in/whole2.gif")
    assert run_json(*RUN, "in", "--open", "archives")["images"] == 6
    assert not Path("pmh-work/videos.csv").exists()

    pmh(*RUN, "--open", "all")
    found = [[*row.values()] for row in rows("pmh-work/videos.csv")]
    assert [[Path(a).stem, Path(b).stem, *map(float, times)] for a, b, *times in found] == [
        ["trimmed", "whole", 0, 1.6, 2.4, 4],
        ["whole", "whole2", 0, 4, 0, 4],
    ]
    assert not any("alone" in row["path"] for row in rows("pmh-work/groups.csv"))
    pmh("export", "all.csv")
    opened = {Path(row["path"].rpartition("!/")[0]).stem for row in rows("all.csv")}
    assert opened == {"", "a", "packed", "alone", "trimmed", "whole", "whole2"}
    pmh("prune", "--apply")
    assert {path.stem for path in Path("in").glob("*.gif")} == {"whole", "single", "alone"}


def test_a_leak_check_reads_every_frame(write):
    write("test/a.jpg", encoded(picture(1, SIZE), quality=95))
    write("train/a.gif", clean := animated([2, 3, 4], duration=20))
    pmh(*CHECK)
    write("train/a.gif", clean[: -len(clean) // 6])
    pmh(*CHECK, status=4)
    write("train/a.gif", animated([2]))
    pmh(*CHECK)
    write("train/b.jpg", animated([2, 1, 4], "WEBP", duration=20))
    pmh(*CHECK, status=3)
