"""What a file is found to hold, in each container."""

import makers
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from makers import encode, exif, png_text, video, xmp
from PIL import Image, ImageEnhance

from pmh_cli.base import members as held
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.members import Inventory
from pmh_cli.demo.pictures import picture
from pmh_cli.inventory import inventory_of

PHOTO = picture(1, (96, 64))
WITH_METADATA = ["JPEG", "PNG", "WEBP", "TIFF", "AVIF", "HEIF", "JXL"]
ALL = [*WITH_METADATA, "GIF", "BMP", "PPM", "JPEG2000"]
EXIF = exif((48.85, 2.35), "2020:05:06 07:08:09", ImageDescription="Ferry", Make="Maker")
XMP = xmp('xmp:Rating="3"', ["sea", "Füße"])


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inventory")

    def inventory(data):
        path = folder / str(hash(data))
        path.write_bytes(data)
        return inventory_of(str(path))

    return inventory


def names(inventory):
    return {name for name, _ in inventory.items}


def tagged(kind):
    if kind == "PNG":
        return encode(PHOTO, kind, exif=EXIF, pnginfo=png_text(**{"XML:com.adobe.xmp": XMP}))
    if kind == "TIFF":
        (tags := Image.Exif()).load(EXIF)
        tags[700] = XMP
        return encode(PHOTO, kind, exif=tags)
    return encode(PHOTO, kind, exif=EXIF, xmp=XMP)


@pytest.mark.parametrize("kind", ALL)
def test_padding_is_nothing_and_an_appended_video_or_archive_is_something(take, kind):
    plain = encode(PHOTO, kind, **({"no_jp2": True} if kind == "JPEG2000" else {}))
    assert names(take(plain)) == names(take(plain + bytes(1000))) == set()
    assert names(take(plain + video())) == {held.VIDEO}
    assert names(take(plain + b"PK\3\4" + bytes(range(200)))) == {held.UNKNOWN}


@pytest.mark.parametrize("kind", WITH_METADATA)
def test_metadata_is_the_same_in_every_container(take, kind):
    found = take(tagged(kind))
    assert found.items == take(tagged("JPEG")).items
    assert names(found) == {
        *(held.POSITION, held.CAPTURE_TIME, held.CAPTION),
        *(held.CAMERA, held.RATING, held.KEYWORDS),
    }
    assert Inventory.from_text(found.as_text()) == found


def test_a_caption_a_time_and_a_position_are_the_same_in_every_standard(take):
    captions = [
        encode(PHOTO, exif=exif(ImageDescription="Ferry")),
        encode(PHOTO, xmp=xmp(caption="Ferry")),
        encode(PHOTO, comment="Ferry"),
        makers.with_iptc(encode(PHOTO), 120, "Ferry"),
        encode(PHOTO, "PNG", pnginfo=png_text(Description="Ferry")),
        encode(PHOTO, "GIF", comment="Ferry"),
    ]
    assert {take(data).items for data in captions} == {frozenset({(held.CAPTION, "Ferry")})}
    written = 'exif:GPSLatitude="48,51N" exif:GPSLongitude="2,21,0E"'
    written += ' exif:DateTimeOriginal="2020-05-06T07:08:09"'
    ours = take(encode(PHOTO, exif=exif((48.85, 2.35), "2020:05:06 07:08:09"))).items
    assert ours == take(encode(PHOTO, xmp=xmp(written))).items
    assert ours != take(encode(PHOTO, xmp=xmp(written.replace("21,0E", "21,0W")))).items


def test_what_pmh_does_not_know_counts(take):
    prompt = encode(PHOTO, "PNG", pnginfo=png_text(parameters="a cat, 20 steps"))
    broken = encode(PHOTO, xmp=XMP.replace(b"</dc:subject>", b""))
    assert names(take(prompt)) == names(take(broken)) == {held.OTHER_METADATA}
    sound = makers.with_segment(encode(PHOTO), 0xE7, bytes(range(200)))
    assert names(take(sound)) == {held.UNKNOWN}


def test_fields_that_few_programs_write_count(take):
    assert names(take(encode(PHOTO, xmp=xmp('pdf:Keywords="sea"')))) == {held.KEYWORDS}
    assert take(makers.with_iptc(encode(PHOTO), 60, "070000+0000")).items  # a time, and no date


def test_metadata_that_was_deleted_from_a_heif_file_is_gone(take):
    data = encode(PHOTO, "AVIF", xmp=XMP)
    emptied = data.replace(len(XMP).to_bytes(4), bytes(4), 1).replace(XMP, bytes(len(XMP)))
    assert (bool(take(data).items), bool(take(emptied).items)) == (True, False)


def test_the_signature_of_a_program_does_not_count(take):
    assert not take(encode(PHOTO, comment="CREATOR: gd-jpeg v1.0, quality = 90")).items
    assert not take(encode(PHOTO, xmp=xmp('xmp:CreatorTool="An editor" xmp:Rating="0"'))).items
    assert not take(encode(PHOTO, "PNG", pnginfo=png_text(Software="An editor"))).items


def test_a_second_picture_in_a_jpeg_is_a_preview_or_a_map(take):
    plain, depth = encode(PHOTO), encode(Image.linear_gradient("L").resize((48, 32)))
    assert names(take(plain + encode(PHOTO.reduce(2)))) == set()
    assert names(take(plain + makers.gain_map(PHOTO))) == {held.GAIN_MAP}
    assert names(take(plain + depth)) == {held.UNKNOWN}
    assert names(take(plain + makers.gain_map(PHOTO) + video())) == {held.GAIN_MAP, held.VIDEO}


def test_only_colours_that_are_used_lie_outside_srgb(take):
    dull, vivid = (ImageEnhance.Color(PHOTO).enhance(amount) for amount in (0.2, 4))
    gamuts = [take(encode(i, icc_profile=makers.wide_profile())).gamut for i in (dull, vivid)]
    assert gamuts[0] < 2 < 10 < gamuts[1]
    assert take(encode(vivid)).gamut == 0


def test_pictures_are_told_from_numbers_and_from_dither(take):
    grey = np.asarray(PHOTO.convert("L"))
    padded, deep = (take(makers.deep_png(grey.astype(np.uint16) * k)) for k in (257, 200))
    assert (padded.bits, padded.numbers, deep.bits, deep.numbers) == (8, False, 16, True)
    mask = np.kron(grey[::8, ::8] // 64, np.ones((8, 8), np.uint8))
    assert take(encode(mask, "PNG")).numbers
    assert take(encode(PHOTO.convert("1"), "PNG")).tones == held.DITHERED
    assert take(encode(PHOTO, "PNG")) == Inventory(lossless=True)


@settings(max_examples=150)
@given(
    st.sampled_from(["JPEG", "PNG", "WEBP", "TIFF", "AVIF"]), st.integers(0), st.binary(max_size=4)
)
def test_damage_gives_an_inventory_or_a_reason(take, kind, place, junk):
    data = bytearray(tagged(kind))
    place %= min(len(data), 1500)
    data[place : place + len(junk)] = junk
    try:
        found = take(bytes(data))
    except Unreadable as error:
        assert str(error)
    else:
        assert Inventory.from_text(found.as_text()) == found
