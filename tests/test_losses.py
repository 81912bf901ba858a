"""One library with a folder for each way in which pruning could cost its owner something.

A case says of each file whether it goes, and of one that stays beside a duplicate, why.
"""

import zlib
from dataclasses import dataclass, field
from pathlib import Path

import cv2
import makers
import numpy as np
import pytest
from driver import rows, run_json
from makers import decoded, deep_png, encode, exif, tiff, video, xmp
from PIL import Image, ImageEnhance, ImageOps

from pmh_cli.demo.pictures import picture

WIDE = makers.wide_profile()
CASES = []


def case(function):
    CASES.append(function)
    return function


@dataclass
class Folder:
    path: Path
    files: dict = field(default_factory=dict)
    going: set = field(default_factory=set)
    either: set = field(default_factory=set)
    reasons: dict = field(default_factory=dict)

    def __post_init__(self):
        self.rng = np.random.default_rng(zlib.crc32(self.path.name.encode()))

    def photo(self, size=(320, 240)):
        return picture(int(self.rng.integers(2**31)), size)

    def stays(self, name, data, because=""):
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        self.files[name] = data
        self.reasons.update({name: because} if because else {})
        return data

    def goes(self, name, data):
        self.going.add(name)
        return self.stays(name, data)

    def may_go(self, name, data):
        self.either.add(name)
        return self.stays(name, data)


@case
def recycle_bins(f):
    data = f.stays("holidays/2019/the first day/IMG_0001.jpg", encode(f.photo()))
    for name in (".Trashes/501/a", "$RECYCLE.BIN/S-1/$R1", "#recycle/a", ".trashed-17-a"):
        f.stays(f"{name}.jpg", data)
    f.goes("trash/and more folders/that its owner named/a.jpg", data)


@case
def snapshots(f):
    photo = f.photo()
    f.stays("small.jpg", encode(photo.reduce(2)))
    f.stays(".stversions/a.jpg", f.stays(".zfs/snapshot/monday/a.jpg", encode(photo)))


@case
def managed_libraries(f):
    photo = f.photo()
    data = f.stays("My.photoslibrary/originals/4/4F2A.jpeg", encode(photo))
    f.stays("My.photoslibrary/originals/9/9C01.jpeg", data, "which a program manages")
    f.goes("a.jpg", data)
    f.stays("renamed/database/Photos.sqlite", b"")
    f.stays("renamed/originals/1/small.jpeg", encode(photo.reduce(2)), "which a program manages")


@case
def thumbnail_caches(f):
    photo = f.photo()
    f.stays("a.jpg", encode(photo))
    f.stays("tagged/CACHEDIR.TAG", b"Signature: 8a477f597d28d172789f06886806bc55\n")
    for folder in ("@eaDir/a.jpg", ".thumbnails/large", "Cat Previews.lrdata/1", "tagged"):
        f.stays(f"{folder}/thumb.jpg", encode(photo.reduce(2)))
    f.goes("thumbnails/a.jpg", encode(photo.reduce(2)))


@case
def companion_files(f):
    for number, ending in enumerate((".MOV", ".AAE", ".xmp", ".JPG.json", ".txt")):
        data = f.goes(f"{number}.jpg", encode(f.photo()))
        f.stays(f"phone/IMG_{number}.JPG", data)
        f.stays(f"phone/IMG_{number}{ending}", b"belongs to it")
    photo = f.photo()
    f.stays("large.jpg", encode(photo))
    f.stays("set/images/train/x.jpg", encode(photo.reduce(2)), "labels/train/x.txt beside it")
    f.stays("set/labels/train/x.txt", b"0 0.5 0.5 0.2 0.2")


@case
def named_as_a_copy(f):
    data = f.stays("some/long/way/down/x.jpg", encode(f.photo()))
    for name in ("x (1)", "x - Copy", "x copy 2", "Copy of x"):
        f.goes(f"{name}.jpg", data)


@case
def position_and_caption(f):
    photo, place = f.photo(), exif(position=(48.85, 2.35), taken="2020:05:06 07:08:09")
    original = f.stays("camera/original.jpg", encode(photo, exif=place))
    f.goes("bloated.jpg", encode(decoded(original), quality=99, exif=exif(Software="An editor")))
    photo = f.photo()
    f.stays("placed.jpg", encode(photo, exif=place), "has a position and a capture time")
    f.stays("captioned.jpg", makers.with_iptc(encode(photo), 120, "Ferry"), "has a caption")
    photo = f.photo()
    f.stays("large.png", encode(photo, "PNG"), "has more detail")
    f.stays("rated.webp", encode(photo.reduce(2), "WEBP", xmp=xmp('xmp:Rating="4"')), "a rating")


@case
def incidental_differences(f):
    photo = f.photo()
    f.stays("a.jpg", encode(photo))
    f.goes("edited.jpg", encode(photo, exif=exif(Software="An editor", DateTime="2021:01:01 1:1")))
    f.goes("zeroed.jpg", encode(photo, exif=exif(position=(0, 0), taken="0000:00:00 00:00:00")))
    f.goes("padded.jpg", encode(photo) + bytes(4000))
    f.goes("preview.jpg", encode(photo) + encode(photo.reduce(4)))


@case
def motion_photos(f):
    still = f.goes("a.jpg", encode(f.photo()))
    f.stays("phone/one.jpg", still + video(1), "has a video")
    f.stays("phone/other.jpg", still + video(2), "has a video")
    still = f.goes("b.heic", encode(f.photo(), "HEIF"))
    f.stays("phone/b.heic", still + makers.box(b"mpvd", video()))


@case
def gain_map(f):
    photo = f.photo()
    still = f.goes("a.jpg", encode(photo))
    f.stays("phone/hdr.jpg", still + makers.gain_map(photo))
    f.goes("export.jpg", encode(decoded(still), quality=99))
    photo = f.photo()
    f.stays("large.jpg", encode(photo))
    f.stays("small.jpg", encode(photo.reduce(2)) + makers.gain_map(photo), "has a gain map")


@case
def unknown_parts(f):
    data = f.goes("a.png", encode(f.photo(), "PNG"))
    f.stays("one.png", data + f.rng.bytes(500), "cannot compare")
    f.goes("two (1).png", f.stays("two.png", data + f.rng.bytes(500), "cannot compare"))


@case
def wide_gamut(f):
    vivid = ImageEnhance.Color(f.photo()).enhance(3)
    f.stays("camera/wide.jpg", encode(vivid, icc_profile=WIDE))
    f.goes("srgb.jpg", encode(makers.in_srgb(vivid, WIDE), quality=98))
    vivid = ImageEnhance.Color(f.photo()).enhance(3)
    f.stays("large.jpg", encode(makers.in_srgb(vivid, WIDE)))
    f.stays("small.jpg", encode(vivid.reduce(2), icc_profile=WIDE), "colours outside sRGB")


@case
def lost_profile(f):
    photo = ImageEnhance.Color(f.photo()).enhance(2)
    f.stays("camera/tagged.jpg", encode(photo, icc_profile=WIDE))
    f.goes("a.jpg", encode(photo))
    f.goes("thumbnail.jpg", encode(photo.reduce(2)))


@case
def tiff_samples(f):
    rgb = np.asarray(f.photo())
    for name, band in (("a", rgb[::-1, :, 0]), ("b", rgb[:, ::-1, 0])):
        f.stays(f"band {name}.tif", tiff(np.dstack([rgb, band]), extrasamples=["unspecified"]))
        planes = np.stack([rgb[..., 1], band]).astype(np.uint16) * 200
        f.stays(f"planes {name}.tif", tiff(planes, photometric="minisblack", planarconfig=2))
        f.stays(f"stack {name}.tif", tiff(planes, imagej=True, truncate=True))
    rgb = np.asarray(f.photo())
    f.stays("a.png", encode(rgb, "PNG"))
    f.goes("planar.tif", tiff(np.moveaxis(rgb, 2, 0), photometric="rgb", bigtiff=True))


@case
def larger_but_no_better(f):
    original = f.stays("camera/original.jpg", encode(f.photo(), quality=80))
    f.goes("a.jpg", encode(decoded(original), quality=100))
    f.goes("a.png", encode(decoded(original), "PNG"))
    f.goes("a.tif", tiff(np.asarray(decoded(original)).astype(np.uint16) * 257))
    original = f.stays("camera/original.heic", encode(f.photo(), "HEIF", quality=70))
    f.goes("b.jpg", encode(decoded(original), quality=97))
    photo = f.photo()
    f.stays("scanner/original.png", encode(photo, "PNG"))
    f.goes("c.jpg", encode(photo, quality=100, subsampling=0))


@case
def dithering(f):
    grey = f.photo().convert("L")
    f.stays("camera/grey.jpg", encode(grey, quality=75))
    f.stays("camera/colour.jpg", encode(photo := f.photo()))
    # A dither may count as an edit, and then it stays. It never replaces the photograph.
    f.may_go("a.png", encode(grey.convert("1"), "PNG"))
    f.may_go("a.gif", encode(photo.convert("P"), "GIF"))


def field_of(f):
    return cv2.GaussianBlur(np.asarray(f.photo().convert("L"), np.float32), (0, 0), 0.7)


@case
def measurements(f):
    heights = field_of(f)
    for name, values in {"metres": heights, "feet": heights * 3.28, "up": heights + 40}.items():
        f.stays(f"{name}.tif", tiff(values, compression="zlib"))
    f.goes("metres, plain.tif", tiff(heights, byteorder=">"))
    counts = (field_of(f) * 200).astype(np.uint16)
    f.stays("counts.png", deep_png(counts))
    f.stays("counts with other low bits.png", deep_png(counts ^ 7))
    f.stays("small, and dimmer.png", deep_png(cv2.resize(counts, (160, 120)) // 2))


@case
def label_masks(f):
    labels = np.digitize(cv2.GaussianBlur(field_of(f), (0, 0), 5), (90, 120, 150)).astype(np.uint8)
    corrected = labels.copy()
    corrected[100:103, 100:103] ^= 1
    for name, values in {"a": labels, "renumbered": labels * 2, "corrected": corrected}.items():
        f.stays(f"{name}.png", encode(values, "PNG"))
        f.stays(f"{name}, bright.png", encode(values * 40, "PNG"))
    f.goes("a.bmp", encode(labels, "BMP"))


@case
def tiny_mirror(f):
    half = np.asarray(f.photo().resize((16, 32), Image.Resampling.LANCZOS))
    icon = np.hstack([half, half[:, ::-1]])
    icon[12:16, 4:8] = np.clip(icon[12:16, 4:8] + np.int16(24), 0, 255)
    for kind in ("PNG", "JPEG"):
        image = Image.fromarray(icon if kind == "PNG" else 255 - icon)
        f.stays(f"left.{kind}", encode(image, kind))
        f.stays(f"right.{kind}", encode(ImageOps.mirror(image), kind))


@case
def cut_short(f):
    for name, options in {"baseline": {}, "progressive": {"progressive": True}}.items():
        whole = f.stays(f"camera/{name}.jpg", encode(f.photo((400, 300)), **options))
        f.goes(f"{name}.jpg", part := whole[: len(whole) * 6 // 10])
        f.goes(f"{name}, recovered.jpg", part.ljust(len(whole), b"\0"))


def sky(rng):
    light = np.zeros((450, 600), np.float32)
    light[rng.integers(450, size=250), rng.integers(600, size=250)] = rng.uniform(300, 1800, 250)
    light = cv2.GaussianBlur(light, (0, 0), 1) + rng.normal(12, 1.5, light.shape)
    return Image.fromarray(light.clip(0, 255).astype(np.uint8))


@case
def star_fields(f):
    for night in "ab":
        f.stays(f"telescope/{night}.jpg", encode(stars := sky(f.rng), quality=95))
        f.goes(f"{night}.jpg", encode(stars, quality=70))
        f.goes(f"{night}, small.jpg", encode(stars.reduce(2)))


@pytest.fixture(scope="module")
def pruned(tmp_path_factory):
    base = tmp_path_factory.mktemp("losses")
    folders = {make: Folder(base / "library" / make.__name__) for make in CASES}
    for make, folder in folders.items():
        make(folder)
    summary = run_json("run", base / "library", "-w", base / "work", "--no-report")
    assert (summary["skipped"], summary["passed_over"]) == (0, 10)
    marked = {row["path"] for row in rows(base / "work" / "groups.csv") if row["duplicate_of"]}
    return folders, marked, run_json("prune", "--apply", "-w", base / "work")


@pytest.mark.parametrize("make", CASES)
def test_only_what_costs_nothing_goes(pruned, make):
    folders, marked, outcome = pruned
    f = folders[make]
    gone = {name for name in f.files if not (f.path / name).exists()}
    assert gone - f.either == f.going
    assert gone == {name for name in f.files if str(f.path / name) in marked}
    said = {}
    for pair in outcome["both_stay"]:
        for side in "ab":
            said[pair[side]] = said.get(pair[side], "") + pair[f"{side}_reason"]
    for name, because in f.reasons.items():
        assert because in said[str(f.path / name)]
