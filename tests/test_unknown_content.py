"""What is not known to be structure must be matched in the keeper."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from makers import box, encode, exif, png_text, video, wide_profile, with_iptc, with_segment, xmp
from PIL import Image, ImageOps

from pmh_cli.base.members import Member
from pmh_cli.base.pairs import Link
from pmh_cli.demo.pictures import picture
from pmh_cli.images.decode import decode
from pmh_cli.inventory import chunks as png
from pmh_cli.inventory import inventory_of
from pmh_cli.stages.keep.losses import content_losses

PHOTO, OTHER = picture(1, (96, 64)), picture(2, (96, 64))
KINDS = ["JPEG", "PNG", "WEBP", "TIFF", "GIF", "BMP", "PPM", "AVIF", "HEIF", "JXL", "JPEG2000"]
PLAIN = {kind: encode(PHOTO, kind) for kind in KINDS}
JPEG = PLAIN["JPEG"]


@pytest.fixture
def goes(tmp_path):
    """Whether the first goes for the second, if their pixels are the same."""

    def member(data):
        (path := tmp_path / str(hash(data))).write_bytes(data)
        return Member(str(path), 1, 96, 64, 0, 0, "", "", inventory=inventory_of(str(path)))

    return lambda *files: not content_losses(*map(member, files), Link("", "", "identical"))


def before(data, sign, more, back=0):
    at = data.rindex(sign) - back
    return data[:at] + more + data[at:]


def block(*entries, tail=b"", following=0):
    """An EXIF block, whose entries are a tag, a type, a count and a value."""
    table, values = b"", b""
    for code, kind, count, value in entries:
        offset = struct.pack("<I", 14 + 12 * len(entries) + len(values))
        table += struct.pack("<HHI4s", code, kind, count, offset if len(value) > 4 else value)
        values += value if len(value) > 4 else b""
    head = b"Exif\0\0II*\0\x08\0\0\0" + struct.pack("<H", len(entries))
    return head + table + struct.pack("<I", following) + values + tail


def with_exif(*entries, **options):
    return with_segment(JPEG, 0xE1, block(*entries, **options))


def with_thumbnail(image):
    data = encode(image)
    return with_exif((513, 4, 1, b"\x26"), (514, 4, 1, struct.pack("<I", len(data))), tail=data)


def with_chunk(kind, body):
    chunk = box(kind, body)[4:]
    whole = len(body).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    return before(PLAIN["PNG"], b"IEND", whole, 4)


def with_resource(number, body):
    resource = b"8BIM" + struct.pack(">HHI", number, 0, len(body)) + body
    return with_segment(JPEG, 0xED, b"Photoshop 3.0\0" + resource)


def with_property(element):
    return encode(PHOTO, xmp=xmp().replace(b"<dc:subject>", element + b"<dc:subject>"))


def in_webp(chunk):
    body = PLAIN["WEBP"][8:] + chunk
    return b"RIFF" + struct.pack("<I", len(body)) + body


def in_bmp(gap):
    data = PLAIN["BMP"]
    return data[:2] + struct.pack("<III", len(data) + 2, 0, 56) + data[14:54] + gap + data[54:]


def in_avif_table(more):
    """In place of another property, which is as long, so that no offset changes."""
    data = encode(PHOTO, "AVIF", exif=exif(Software="An editor"))
    at = data.index(b"pixi") - 4
    return data[:at] + box(b"udes", more.ljust(8, b"\0")) + data[at + 16 :]


def with_page(image):
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        writer.write(np.asarray(PHOTO), metadata=None)
        writer.write(np.asarray(image), subfiletype=1, metadata=None)
    return file.getvalue()


def unlisted_in_tiff(note):
    data = encode(PHOTO, "TIFF", software=(b"Program " + note).decode())
    return data.replace(struct.pack("<HHI", 305, 2, 11), struct.pack("<HHI", 305, 2, 8))


# Each puts a note of two bytes somewhere.
PLACES = {
    "a document's name": lambda n: encode(PHOTO, exif=exif(DocumentName=n)),
    "a unique ID": lambda n: encode(PHOTO, exif=exif(ImageUniqueID=n.decode())),
    "a caption like a signature": lambda n: encode(PHOTO, comment=b"Created with GIMP by " + n),
    "UTF-8 in EXIF": lambda n: with_exif((270, 129, 8, "Köln ".encode() + n)),
    "a tag of no known type": lambda n: with_exif(
        (274, 3, 1, b"\1"), (305, 2, 1, b""), (9, 99, 2, n)
    ),
    "a tag that is there twice": lambda n: with_exif((270, 2, 2, n), (270, 2, 1, b"")),
    "a maker's note": lambda n: with_exif((37500, 7, 8, b"Maker\0" + n)),
    "a camera's setting": lambda n: with_exif((37383, 3, 1, n)),
    "an altitude's last figure": lambda n: encode(
        PHOTO, xmp=xmp(f'exif:GPSAltitude="123{n[1]}/10"')
    ),
    "EXIF that no tag points at": lambda n: with_exif((274, 3, 1, b"\1"), tail=n),
    "a second directory": lambda n: with_exif(
        (274, 3, 1, b"\1"), following=26, tail=block((270, 2, 2, n))[14:]
    ),
    "a date beside a program": lambda n: encode(
        PHOTO, xmp=xmp(f'xmp:CreateDate="19{n[1]}-07-04" xmp:CreatorTool="An editor"')
    ),
    "a comment in XMP": lambda n: with_property(b"<!--%b-->" % n),
    "text after XMP": lambda n: encode(PHOTO, xmp=xmp() + n),
    "the order of a list": lambda n: with_property(
        b"<xmp:Steps><rdf:Seq><rdf:li>%c</rdf:li><rdf:li>%c</rdf:li></rdf:Seq></xmp:Steps>" % (*n,)
    ),
    "a rare IPTC field": lambda n: with_iptc(JPEG, 202, n.decode()),
    "a Photoshop resource": lambda n: with_resource(0x40B, n),
    "a small segment": lambda n: with_segment(JPEG, 0xE5, n),
    "the end of a known segment": lambda n: with_segment(JPEG, 0xE0, JPEG[6:20] + n),
    "a damaged profile": lambda n: encode(PHOTO, icc_profile=n),
    "the end of a profile": lambda n: encode(PHOTO, icc_profile=wide_profile() + n),
    "a gap between segments": lambda n: before(JPEG, b"\xff\xda", n),
    "the end of a scan": lambda n: before(JPEG, b"\xff\xd9", 20 * n),
    "a small chunk": lambda n: with_chunk(b"noTe", n),
    "the end of a PNG's pixels": lambda n: with_chunk(b"IDAT", n),
    "text with ImageMagick's prefix": lambda n: with_chunk(b"tEXt", b"tiff:artist\0" + n),
    "a WebP chunk": lambda n: in_webp(b"note\2\0\0\0" + n),
    "a GIF extension": lambda n: PLAIN["GIF"][:-1] + b"!\x77\2" + n + b"\0;",
    "a gap in a BMP": in_bmp,
    "a gap in a TIFF": unlisted_in_tiff,
    "a PNM of text": lambda n: b"P2 2 2 255 1 2 3 4 " + n,
    "a free box": lambda n: PLAIN["HEIF"] + box(b"free", n),
    "data of no item": lambda n: PLAIN["AVIF"] + box(b"mdat", n),
    "an item's property": in_avif_table,
    "a second codestream": lambda n: PLAIN["JPEG2000"] + box(b"jp2c", n),
    "a remark in a codestream": lambda n: encode(PHOTO, "JPEG2000", comment=n),
    "a transcoded JPEG's video": lambda n: imagecodecs.jpegxl_encode_jpeg(JPEG + video(n[0])),
    "a transcoded JPEG's comment": lambda n: imagecodecs.jpegxl_encode_jpeg(
        encode(PHOTO, comment=n)
    ),
    **{f"the end of a {kind}": lambda n, kind=kind: PLAIN[kind] + n for kind in KINDS},
}


@pytest.mark.parametrize("place", PLACES)
def test_a_note_counts_wherever_it_is(goes, place):
    one, other = PLACES[place](b"ab"), PLACES[place](b"ba")
    assert goes(JPEG, one)
    assert not (goes(one, JPEG) or goes(one, other) or goes(other, one))


def test_a_value_of_zero_counts(goes):
    assert not goes(with_exif((37385, 3, 1, b"\0")), JPEG)  # the flash did not fire


def test_text_is_the_same_in_each_coding(goes):
    latin, utf8 = (
        with_exif((270, t, 5, "Köln\0".encode(c)[:5])) for t, c in ((2, "l1"), (129, "u8"))
    )
    assert goes(latin, utf8) and goes(utf8, encode(PHOTO, xmp=xmp(caption="Köln")))
    assert goes(encode(PHOTO, xmp=xmp(caption="Köln").decode().encode("utf-16")), latin)


def test_text_beyond_the_limit_counts(goes, monkeypatch):
    monkeypatch.setattr(png, "_MOST_TEXT", 100)
    one, other = (encode(PHOTO, "PNG", pnginfo=png_text(Comment=" " * 100 + n)) for n in "ab")
    assert not goes(one, other)


def test_a_file_whose_reader_fails_goes_for_no_other(goes, monkeypatch):
    monkeypatch.setattr(png, "_add_colours", None)
    assert not goes(PLAIN["PNG"], encode(PHOTO, "PNG", compress_level=1))


@pytest.mark.parametrize("embed", [with_thumbnail, with_page])
def test_a_thumbnail_counts_if_it_shows_something_else(goes, embed):
    assert goes(embed(PHOTO.reduce(2)), JPEG)
    assert goes(embed(ImageOps.pad(PHOTO, (48, 48))), JPEG)
    assert not goes(embed(OTHER.reduce(2)), JPEG)


def test_a_reduced_copy_goes_though_its_thumbnail_is_now_larger_than_itself(goes):
    source = with_thumbnail(PHOTO.reduce(2))
    copy = encode(PHOTO.reduce(4), exif=Image.open(io.BytesIO(source)).info["exif"])
    assert goes(copy, source) and not goes(copy, JPEG)


def test_structure_does_not_count(goes):
    for data in (
        *PLAIN.values(),
        imagecodecs.jpegxl_encode_jpeg(JPEG),
        encode(PHOTO, "MPO", quality=90, save_all=True, append_images=[PHOTO.reduce(2)]),
        before(JPEG, b"\xff\xda", b"\xff" * 9),
        before(JPEG, b"\xff\xd9", bytes(40)),
        PLAIN["HEIF"] + box(b"free", bytes(40)),
        with_resource(0x41A, b"\0\0\0\6" + bytes(16) + b"\0\0\0\1\0a\0\0\0\1" + b"one slice"),
        encode(PHOTO, "TIFF", compression="tiff_lzw", dpi=(300, 300)),
    ):
        assert goes(data, JPEG)


def test_imagemagicks_text_is_the_tag_that_it_repeats(goes):
    source = encode(PHOTO, exif=exif((48.5, 2.25), FNumber=2.8), xmp=xmp('xmp:Rating="3"'))
    texts = {"exif:GPSLatitude": "48/1, 30/1, 0/1", "exif:GPSLatitudeRef": "N", "xmp:Rating": "3"}
    texts |= {"exif:FNumber": "28/10", "date:modify": "2021-01-01", "Thumb::Size": "5KB"}
    copy = encode(PHOTO, "PNG", pnginfo=png_text(**texts))
    assert goes(copy, source) and not goes(copy, JPEG)


def test_bit_depth_is_found_however_late_it_is_declared():
    values = np.random.default_rng(0).integers(0, 65536, (32, 32, 3), np.uint16)
    jp2 = imagecodecs.jpeg2k_encode(values, level=0, codecformat="jp2", reversible=True)
    decoy = encode(PHOTO, "JPEG2000", no_jp2=True)
    avif = imagecodecs.avif_encode(values >> 6, bitspersample=10, numthreads=1)
    files = [
        before(jp2, b"jp2c", box(b"free", decoy + bytes(5000)), 4),
        b"P6\n#" + b" " * 5000 + b"\n32 32 65535\n" + values.tobytes(),
        avif,
    ]
    assert [decode(io.BytesIO(data), None)[1].bits for data in files] == [16, 16, 10]
