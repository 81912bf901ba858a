"""A check fails for pictures that it did not read, and not for what belongs to one that it did."""

import io
import struct
from pathlib import Path

import numpy as np
import tifffile
from driver import decode, make, pmh, rows
from makers import encode, tiff, xmp

from pmh_cli.base.formats import decoders
from pmh_cli.demo.pictures import picture

PHOTO, OTHER = (picture(seed, (160, 120)) for seed in (1, 2))
RGB = np.asarray(PHOTO)


def frames(kind, second, **options_of_second):
    second = second.copy()
    second.encoderinfo = options_of_second
    return encode(PHOTO.copy(), kind, save_all=True, append_images=[second])


def typed(second, code):
    """A JPEG whose index gives its second image this type."""
    data = frames("MPO", second)
    at = data.index(struct.pack("<II", 0x030000, data.rindex(b"\xff\xd8\xff"))) + 16
    return data[:at] + struct.pack("<I", code) + data[at + 4 :]


def pages(second, **options):
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        writer.write(RGB, metadata=None)
        writer.write(second, metadata=None, **options)
    return file.getvalue()


def test_which_files_are_read_in_part(tmp_path):
    stereo = typed(PHOTO.rotate(1), 0x020002)
    whole = {
        "preview.jpg": frames("MPO", PHOTO.reduce(2)),
        "full preview.jpg": typed(PHOTO, 0x010002),
        "gain map.jpg": frames("MPO", OTHER, xmp=xmp('hdrgm:GainMapMax="2.3"')),
        "depth map.jpg": frames("MPO", OTHER.convert("L").convert("RGB")),
        "matte.jpg": frames("MPO", OTHER.convert("L").reduce(2)),
        "index alone.jpg": stereo[: stereo.rindex(b"\xff\xd8\xff")],
        "thumbnail.tif": frames("TIFF", PHOTO.reduce(4)),
        "pyramid.tif": pages(RGB[::2, ::2], subfiletype=1),
        "mask.tif": pages(RGB[..., 0] > 99, subfiletype=4, photometric="mask"),
        "bands.tif": tiff(np.dstack([RGB, RGB]), photometric="minisblack", planarconfig="contig"),
        **{f"animated.{kind}": frames(kind, OTHER) for kind in ("gif", "png", "webp", "avif")},
    }
    in_part = {
        "stereo.mpo": stereo,
        "two.mpo": frames("MPO", OTHER),
        "smaller.mpo": frames("MPO", OTHER.reduce(2)),
        "pages.tif": frames("TIFF", OTHER),
        "smaller page.tif": frames("TIFF", OTHER.reduce(2)),
        "stack.tif": tiff(np.stack([RGB[..., 0], RGB[..., 1]]), imagej=True, truncate=True),
    }
    if "pillow_heif" in decoders():
        whole["thumbnail.heic"] = encode(PHOTO, "HEIF", thumbnails=[64])
        in_part["burst.heic"] = frames("HEIF", OTHER)
    for name, data in (whole | in_part).items():
        make(tmp_path, f"train/{name}", data=data)
    make(tmp_path, "test/a.jpg", data=encode(picture(3, PHOTO.size)))
    check = ("run", "train", "--reference", "test", "--fail-on-match", "--preset", "whole")
    pmh(*check, "--cross-only", "--no-report", "-j", "1", cwd=tmp_path, status=4)
    assert {Path(row["path"]).name for row in rows(tmp_path / "pmh-work/skipped.csv")} == {*in_part}
    for name in ("depth map.jpg", "thumbnail.tif", "mask.tif", "bands.tif"):
        assert decode(tmp_path / "train" / name, None)[1].sealed  # so prune leaves it
