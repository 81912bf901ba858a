"""`pmh query` and `pmh objects`."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from driver import pmh, rows, save

from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from pmh_cli.images.geometry import project

SPOTS = [(20, 20), (440, 330), (240, 40), (30, 320), (400, 150)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, logo = tmp_path_factory.mktemp("search"), picture(999, (320, 240)).resize((160, 120))
    photos = {f"p{n}": picture(700 + n) for n in range(9)}
    for number, spot in enumerate(SPOTS):
        photos[f"p{number}"].paste(logo, spot)
    twice = edits.side_by_side([photos["p8"], picture(720), photos["p8"]], 300)
    pmh("run", save(folder / "images", **photos, twice=twice), "-w", folder / "work")
    return folder


def query(folder, image, *options):
    text = pmh("query", image, "-w", folder / "work", *options).stdout
    assert text.split("\n")[0] == (folder / "work" / "links.csv").read_text().split("\n")[0]
    return list(csv.DictReader(io.StringIO(text)))


def box(row, end):
    return [int(row[f"{end}_{name}"]) for name in "xywh"]


def test_an_outside_crop_is_placed_in_its_photo(folder):
    save(folder, crop=picture(706).crop((300, 200, 586, 414)))
    [row] = query(folder, folder / "crop.jpg")
    assert (Path(row["a"]).stem, Path(row["b"]).stem, row["relation"]) == ("p6", "crop", "contains")
    assert box(row, "a") == pytest.approx([300, 200, 286, 214], abs=4)


def test_a_box_is_reported_in_the_whole_image(folder):
    save(folder, outside=edits.scaled(picture(707), 1.5))
    [row] = query(folder, folder / "outside.jpg", "--box", "300,150,450,330")
    assert Path(row["a"]).stem == "p7"
    assert box(row, "b") == pytest.approx([300, 150, 450, 330], abs=6)
    homography = np.array(row["homography"].split(), float).reshape(3, 3)
    assert project(homography, np.array([[350.0, 200]]))[0] == pytest.approx((525, 300), abs=3)


def test_every_place_is_listed_and_the_file_itself_comes_first(folder):
    found = query(folder, folder / "images" / "p8.jpg")
    assert [row["relation"] for row in found] == ["identical", "contains", "contains"]
    assert abs(int(found[1]["a_x"]) - int(found[2]["a_x"])) > 700
    ranked = query(folder, folder / "images" / "p8.jpg", "--rank", "similarity", "--top", "2")
    assert float(ranked[0]["similarity"]) == 1 > float(ranked[1]["similarity"])


def test_a_stranger_matches_nothing_and_bad_queries_are_named(folder):
    save(folder, stranger=picture(31337))
    assert query(folder, folder / "stranger.jpg") == []
    work = ("-w", folder / "work")
    assert "none.jpg" in pmh("query", "none.jpg", *work, status=1).stderr
    assert (
        "X,Y,W,H" in pmh("query", folder / "stranger.jpg", "--box", "1,2", *work, status=2).stderr
    )
    outside = pmh("query", folder / "stranger.jpg", "--box", "900,0,9,9", *work, status=2)
    assert "640×480" in outside.stderr


def test_a_logo_is_one_object(folder):
    pmh("objects", "-w", folder / "work")
    found = rows(folder / "work" / "objects.csv")
    assert [(row["object"], Path(row["path"]).stem) for row in found] == [
        ("1", f"p{n}") for n in range(5)
    ]
    for row, spot in zip(found, SPOTS, strict=True):
        assert [int(row[name]) for name in "xywh"] == pytest.approx([*spot, 160, 120], abs=45)


def test_a_query_between_stages_searches_what_is_indexed(tmp_path):
    images = save(tmp_path / "images", old=picture(730), other=picture(731))
    pmh("run", images, "-w", tmp_path / "work", "--no-report")
    save(images, new=picture(730).crop((100, 80, 540, 400)))
    pmh("extract", "-w", tmp_path / "work")
    itself, row = query(tmp_path, images / "new.jpg")
    assert itself["relation"] == "identical"
    assert (Path(row["a"]).stem, Path(row["b"]).stem) == ("old", "new")
