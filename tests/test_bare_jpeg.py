"""The short cut for JPEGs without metadata must give what the long way gives."""

import io

import numpy as np
import pytest
from makers import encode, exif, wide_profile, with_segment

from pmh_cli.base.errors import Unreadable
from pmh_cli.demo.pictures import picture
from pmh_cli.images.bare_jpeg import read_bare
from pmh_cli.images.decode import decode
from pmh_cli.inventory import inventory_of

PHOTO = picture(5, (333, 251))
KINDS = {
    "baseline": encode(PHOTO),
    "progressive": encode(PHOTO, progressive=True),
    "full colour": encode(PHOTO, subsampling=0, optimize=True),
    "grey": encode(PHOTO.convert("L")),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("pixels", [None, 30_000, 15_000, 600])
@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("orientation", [None, 6])
def test_a_short_cut_changes_no_pixel(kind, pixels, colour, orientation):
    data = KINDS[kind]
    if orientation:
        data = with_segment(data, 0xE1, exif(Orientation=orientation))
    files = [io.BytesIO(data), io.BytesIO(data + b"a trailer")]
    assert [bool(read_bare(file)) for file in files] == [not orientation, False]
    (short, facts), (long, same_facts) = (decode(file, pixels, colour) for file in files)
    assert facts == same_facts
    assert np.array_equal(short, long)


@pytest.mark.parametrize(
    "data",
    [*KINDS.values(), encode(PHOTO, icc_profile=wide_profile(), exif=exif(Orientation=6))],
    ids=[*KINDS, "wide and turned"],
)
def test_its_inventory_is_that_of_the_long_way(data, tmp_path, monkeypatch):
    for name in "ab":
        (tmp_path / name).write_bytes(data)
    short = inventory_of(str(tmp_path / "a"))
    monkeypatch.setattr("pmh_cli.inventory.jpeg._ordinary_header", lambda data: None)
    assert inventory_of(str(tmp_path / "b")) == short


@pytest.mark.parametrize(
    "data",
    [
        encode(PHOTO, exif=exif(Orientation=6)),
        encode(PHOTO, icc_profile=wide_profile()),
        encode(PHOTO.convert("CMYK")),
        encode(PHOTO)[:-2000],
        encode(PHOTO) + b"a trailer",
        encode(PHOTO)[:30],
        b"",
    ],
    ids=["turned", "profile", "CMYK", "truncated", "trailer", "header only", "empty"],
)
def test_anything_more_or_less_takes_the_long_way(data):
    assert read_bare(io.BytesIO(data)) is None


def test_the_pixel_limit_holds():
    with pytest.raises(Unreadable, match="--max-pixels"):
        decode(io.BytesIO(KINDS["baseline"]), 600, max_pixels=80_000)


def test_damage_in_the_middle_gives_the_same_picture_either_way_and_prints_nothing(capfd):
    data = KINDS["baseline"]
    damaged = data[: len(data) // 2] + data[len(data) // 2 + 700 :]
    short, long = (decode(io.BytesIO(one), None, True) for one in (damaged, damaged + b"x"))
    assert short[1] == long[1] and np.array_equal(short[0], long[0])
    assert capfd.readouterr().err == ""
