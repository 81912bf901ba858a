"""`pmh query` on many pictures, and `pmh_cli.query` on pictures in memory."""

import csv
import io
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from driver import COMMAND, pmh, run_json, save
from PIL import Image

import pmh_cli
from pmh_cli.commands.query import finds, lookup
from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from pmh_cli.features.global_descriptor import GLOBAL_BYTES, NEAR, global_distance
from scripts.samples.packing import write_tar, write_zip

pytestmark = pytest.mark.usefixtures("in_process")
SIZE, CROPS = (400, 300), 8


def photo(number):
    return picture(800 + number, SIZE)


def crop(number):
    return photo(number).crop((60, 40, 360, 260))


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """Photos 1 to 3 once. Photo 0 only as a small copy, and as crops with more features."""
    folder = tmp_path_factory.mktemp("queries")
    crops = {f"crop{n}": photo(0).crop((40 + 4 * n, 30, 330 + 4 * n, 270)) for n in range(CROPS)}
    photos = {f"p{n}": photo(n) for n in (1, 2, 3)}
    images = save(folder / "images", **photos, **crops, small=edits.scaled(photo(0), 0.3))
    pmh("run", images, "-w", folder / "work", "--no-report", "-j", 1)
    return folder / "work"


@pytest.fixture
def asked(tmp_path):
    blank = Image.new("RGB", SIZE, "white")
    return save(tmp_path / "asked", a=crop(2), b=photo(9), blank=blank, c=crop(1))


def pairs(result):
    rows = csv.DictReader(io.StringIO(result.stdout))
    return [f"{Path(row['a']).stem} {Path(row['b']).stem}" for row in rows]


def test_many_give_the_rows_of_each_alone_by_path(work, asked, tmp_path, monkeypatch):
    monkeypatch.setattr("pmh_cli.commands.query.bulk._TURNS", 1)
    save(asked, d=photo(0))
    before = {path: path.stat().st_mtime_ns for path in (work, *work.rglob("*"))}
    alone = [
        pmh("query", path, "-w", work).stdout.split("\n", 1) for path in sorted(asked.iterdir())
    ]
    together = pmh("query", asked, "-w", work)
    assert together.stdout == f"{alone[0][0]}\n" + "".join(rows for _, rows in alone)
    assert pairs(together)[:3] == ["p2 a", "p1 c", "d small"]
    assert together.stderr == "3 of 5 pictures matched.\n"
    (tmp_path / "list").write_text(f"{asked}/d.jpg\n{asked}/a.jpg\n{asked}/c.jpg\n")
    listed = pmh("query", asked / "c.jpg", "--files-from", tmp_path / "list", "-w", work)
    assert listed.stdout == together.stdout
    assert before == {path: path.stat().st_mtime_ns for path in (work, *work.rglob("*"))}


def test_containers_are_opened_as_in_a_run(work, asked, tmp_path):
    files = [(path.name, path.read_bytes()) for path in asked.iterdir()]
    (packed := tmp_path / "packed").mkdir()
    write_zip(packed / "0.zip", files)
    write_tar(packed / "1.tar.gz", files, "gz")
    closed = pmh("query", packed, "-w", work)
    assert pairs(closed) == [] and "--open archives" in closed.stderr
    opened = run_json("query", packed, "--open", "archives", "-w", work)
    members = [f"{packed}/{name}!/{one}.jpg" for name in ("0.zip", "1.tar.gz") for one in "ac"]
    assert [link["query"] for link in opened["links"]] == members
    assert (opened["queries"], opened["matched"], opened["unread"]) == (8, 4, [])
    named = pmh("query", packed / "1.tar.gz", members[0], "-w", work)
    assert pairs(named) == ["p2 a", "p2 a", "p1 c"]


def test_a_named_file_is_searched_for_though_a_run_would_leave_it_out(work, asked):
    os.link(asked / "a.jpg", asked / "link.jpg")
    assert pairs(pmh("query", asked / "a.jpg", asked / "link.jpg", "-w", work)) == [
        "p2 a",
        "p2 link",
    ]
    assert pairs(pmh("query", shutil.copy(asked / "a.jpg", asked / "a.txt"), "-w", work)) == [
        "p2 a"
    ]


def test_one_box_holds_for_all_and_skips_the_pictures_that_it_misses(work, asked):
    save(asked, d=edits.side_by_side([photo(9), photo(3)], 300))
    found = pmh("query", asked, "--box", "420,0,400,300", "-w", work)
    assert [sorted(pair.split()) for pair in pairs(found)] == [["d", "p3"]]
    assert "b.jpg: skipped: --box lies outside" in found.stderr


def test_verification_stops_at_the_rows_that_are_wanted(work, tmp_path, monkeypatch):
    query, compared, match_pair = save(tmp_path, q=photo(0)) / "q.jpg", [], finds.match_pair
    monkeypatch.setattr(
        finds, "match_pair", lambda *a, **k: compared.append(1) or match_pair(*a, **k)
    )

    def ask(*options):
        compared.clear()
        return pairs(pmh("query", query, "-w", work, *options)), len(compared)

    for rank in ("match", "similarity"):
        (every, cost), (best, less) = (ask("--rank", rank, "--top", top) for top in (100, 1))
        assert len(every) == CROPS + 1 and best == every[:1] and less < cost - 3
    assert ask("--top", 1)[0] == ["q small"]
    first, cost = ask("--first")
    assert len(first) == cost == 1 and first[0] in every


def test_a_file_of_the_collection_is_its_own_first_match(work):
    found = pmh("query", work.parent / "images", "--first", "--fail-on-match", "-w", work, status=3)
    assert pairs(found) == [f"{p.stem} {p.stem}" for p in sorted(work.parent.glob("images/*"))]


def two_pages(path):
    photo(9).save(path, "TIFF", save_all=True, append_images=[photo(1)])


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("bad.jpg", lambda path: path.write_bytes(b"\xff\xd8\xff nothing")),
        ("cut.jpg", lambda path: path.write_bytes(path.with_name("b.jpg").read_bytes()[:9000])),
        ("pages.tif", two_pages),
        ("array.npy", lambda path: np.save(path, np.asarray(photo(1)))),
        ("bad.zip", lambda path: path.write_bytes(b"PK\3\4" + bytes(99))),
    ],
)
def test_a_check_fails_on_what_it_cannot_read(work, tmp_path, name, write):
    asked = save(tmp_path, b=photo(9))
    (asked / "labels.txt").write_text("b,tree\n")
    write(asked / name)
    check = ("query", asked, "-w", work, "--fail-on-match")
    assert name in pmh(*check, status=4).stderr
    pmh(*check, "--allow-unread")
    pmh(*check, "--exclude", name)
    save(asked, z=crop(1))
    assert pairs(pmh(*check, status=3)) == pairs(pmh(*check[:-1])) == ["p1 z"]


def test_a_check_looks_into_archives_and_animations(work, asked, tmp_path):
    write_zip(tmp_path / "packed.bin", [("a.jpg", (asked / "a.jpg").read_bytes())])
    assert pairs(pmh("query", tmp_path / "packed.bin", "-w", work, "--fail-on-match", status=3))
    photo(9).save(tmp_path / "a.gif", save_all=True, append_images=[photo(1)], duration=2000)
    assert pairs(pmh("query", tmp_path / "a.gif", "-w", work)) == []
    assert pairs(pmh("query", tmp_path / "a.gif", "-w", work, "--fail-on-match", status=3))


def test_missing_and_empty_inputs(work, asked, tmp_path):
    listed = ("query", "--files-from", tmp_path / "list", "-w", work)
    assert "--files-from" in pmh("query", "-w", work, status=2).stderr
    assert not pmh("query", asked, tmp_path / "typo", "-w", work, status=1).stdout
    (tmp_path / "list").write_text("")
    assert pairs(pmh(*listed)) == []
    assert "no picture" in pmh(*listed, "--fail-on-match", status=2).stderr
    (tmp_path / "list").write_text(f"{asked}/b.jpg\n{asked}/gone.jpg\n")
    assert "gone.jpg" in pmh(*listed).stderr
    pmh(*listed, "--fail-on-match", status=4)


def test_later_calls_follow_the_work_folder(tmp_path):
    images, work = save(tmp_path / "images", p1=photo(1), p2=photo(2)), tmp_path / "work"
    pmh_cli.run(images, work, report=False)
    assert pmh_cli.query(crop(3), work) == []
    loads = lookup._load.cache_info().misses
    assert pmh_cli.query(crop(1), work) and lookup._load.cache_info().misses == loads

    check = ("query", save(tmp_path, q=crop(3)) / "q.jpg", "-w", work, "--fail-on-match")
    pmh("extract", save(images, p3=photo(3)), "-w", work)
    assert "pmh vocab" in pmh(*check, status=1).stderr
    pmh_cli.run(images, work, report=False)
    assert [link.a for link in pmh_cli.query(crop(3), work)] == [str(images / "p3.jpg")]

    (images / "p3.jpg").unlink()
    assert "p3.jpg: not compared" in pmh(*check, status=4).stderr


FAULTS = """
import os, signal, sys

def hook(event, arguments):
    if event == "open" and str(arguments[0]).endswith("/b-crash.jpg"):
        os.kill(os.getpid(), signal.SIGSEGV)

sys.addaudithook(hook)
"""


def test_a_crash_costs_only_its_picture(work, asked, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(FAULTS)
    for name in ("b-crash", *(f"b{n}" for n in range(8))):  # enough for batches of two
        shutil.copy(asked / "b.jpg", asked / f"{name}.jpg")
    paths = os.pathsep.join([str(tmp_path), str(Path(pmh_cli.__file__).parents[1])])
    (scratch := tmp_path / "scratch").mkdir()
    env = {**os.environ, "PYTHONPATH": paths, "TMPDIR": str(scratch)}
    found = pmh("query", asked, "-w", work, "-j", 1, env=env)
    assert pairs(found) == ["p2 a", "p1 c"]
    assert "b-crash.jpg: skipped" in found.stderr and "2 of 12" in found.stderr
    assert not os.listdir(scratch)


def test_it_stops_when_nobody_reads(work, asked):
    (asked / "z.jpg").write_text("It is named if the queries get this far.")
    reading, writing = os.pipe()
    os.close(reading)
    command = [*COMMAND, "query", asked, "-w", work, "-j", "1"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, timeout=150)
    os.close(writing)
    assert done.stderr == b""


def test_no_lookalike_is_beyond_the_first_filter():
    grey = np.full((1, GLOBAL_BYTES), 100, np.uint8)
    steps = np.arange(1, 100, dtype=np.uint8)[:, None]
    # The most that each byte may differ alone. Those of the pattern share one allowance.
    alone = [
        (global_distance(grey + steps * unit, grey.repeat(99, 0)) < NEAR).sum() + 1
        for unit in np.eye(GLOBAL_BYTES, dtype=np.uint8)[1:7]
    ]
    assert np.linalg.norm(alone) < lookup.WITHIN


def turned_jpeg(image):
    exif, file = Image.Exif(), io.BytesIO()
    exif[0x0112] = 6
    image.transpose(Image.Transpose.ROTATE_90).save(file, "JPEG", exif=exif, quality=90)
    return file.getvalue()


def test_bytes_and_an_opened_file_give_the_links_of_the_file(work, tmp_path):
    (path := tmp_path / "q.jpg").write_bytes(turned_jpeg(crop(1)))
    [expected] = pmh_cli.query(path, work)
    expected.b = "<image>"
    with Image.open(path) as opened:
        assert pmh_cli.query(opened, work) == pmh_cli.query(path.read_bytes(), work) == [expected]
        assert opened.load()
    with Image.open(path) as closed:
        pass
    with pytest.raises(pmh_cli.PmhError, match="closed"):
        pmh_cli.query(closed, work)


FORMS = {
    "turned": lambda image: Image.open(io.BytesIO(turned_jpeg(image))).convert("RGB"),
    "turned inks": lambda image: Image.open(io.BytesIO(turned_jpeg(image))).convert("CMYK"),
    **{mode: lambda image, mode=mode: image.convert(mode) for mode in ("L", "P", "F", "YCbCr")},
    "array": np.asarray,
    "one channel": lambda image: np.asarray(image.convert("L"))[..., None],
    "floats": lambda image: np.asarray(image) / 255,
    "16 bits": lambda image: np.asarray(image.convert("RGBA"), np.uint16) * 257,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_picture_in_memory_is_placed_as_it_is_displayed(work, form):
    [link] = pmh_cli.query(FORMS[form](crop(1)), work, first=True)
    assert (Path(link.a).stem, link.b, link.relation) == ("p1", "<image>", "contains")
    assert link.box_a == pytest.approx((60, 40, 300, 220), abs=3)
    assert link.box_b == pytest.approx((0, 0, 300, 220), abs=3)


def test_decoded_pixels_are_identical_and_transparent_ones_are_not_shown(work):
    with Image.open(work.parent / "images" / "p1.jpg") as opened:
        assert pmh_cli.query(np.asarray(opened), work)[0].relation == "identical"
        hidden = opened.convert("RGBA")
    hidden.putalpha(0)
    assert pmh_cli.query(hidden, work) == pmh_cli.query(np.asarray(hidden), work) == []


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (np.zeros((3, 40, 60), np.uint8), "shape"),
        (np.zeros(99, np.uint8), "give bytes"),
        (np.zeros((0, 4, 3), np.uint8), "shape"),
        (np.full((40, 60), 200.0), "from 0 to 1"),
        (np.full((40, 60), np.nan), "from 0 to 1"),
        (np.zeros((40, 60), np.int64), "int64"),
        (Image.new("RGB", (0, 0)), "no pixels"),
        (b"photo.jpg", "<image>: not an image"),
        (["a.jpg"], "not list"),
    ],
)
def test_what_is_no_picture_or_is_ambiguous_is_refused(work, image, words):
    with pytest.raises(pmh_cli.PmhError, match=words):
        pmh_cli.query(image, work)
