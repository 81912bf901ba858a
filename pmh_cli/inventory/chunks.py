"""The simple containers: PNG, WebP, GIF, BMP and PNM."""

import re
import struct
import zlib

import numpy as np

from pmh_cli.inventory import exif, fields, iptc, xmp
from pmh_cli.inventory.contents import Contents, fingerprint
from pmh_cli.records import inventory as held

_MOST_TEXT = 32 << 20  # bytes that a compressed text may grow to
_PNG_PICTURE = b"IHDR PLTE IDAT tRNS iCCP sRGB gAMA cHRM cICP sBIT bKGD hIST sPLT pHYs tIME iDOT"
_PNG_PARTS = {b"gmAP": held.GAIN_MAP, b"gdAT": held.GAIN_MAP}
_PNG_PARTS |= dict.fromkeys((b"pCAL", b"sCAL"), held.OTHER_METADATA)  # the units of the values
_PNG_KEYS = {
    "creation time": held.CAPTURE_TIME,
    "keywords": held.KEYWORDS,
    "rating": held.RATING,
    **dict.fromkeys(("author", "artist", "copyright"), held.CREDIT),
}
_PNG_CAPTIONS = ("title", "description", "comment", "caption")
_PNG_INCIDENTAL = re.compile(r"software|(date|icc|jpeg|png|tiff|thumb):|raw profile type ic[cm]")
_SRGB_CHROMATICITIES = (31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)
_SRGB_GAMMA, _ABOUT = 45455, 1000  # in units of 1e-5
_PNM_HEAD = re.compile(rb"P([456])((?:\s|#.*)+)(\d+)((?:\s|#.*)+)(\d+)")


def add_png(contents: Contents, data: bytes) -> None:
    contents.lossless, start = True, 8
    has_exif = b"eXIf" in data or b"Raw profile type exif" in data
    picture: dict[bytes, bytes] = {}
    while start + 12 <= len(data):
        length, kind = struct.unpack_from(">I4s", data, start)
        body, start = data[start + 8 : start + 8 + length], start + 12 + length
        if kind == b"IEND":
            contents.add_part(data[start:])
            break
        if kind in _PNG_PICTURE.split():
            picture[kind] = body
        elif kind in (b"tEXt", b"zTXt", b"iTXt"):
            _add_png_text(contents, kind, body, has_exif=has_exif)
        elif kind == b"eXIf":
            exif.add_exif(contents, body)
        else:
            contents.add_part(body, _PNG_PARTS.get(kind, ""))
    _add_png_colours(contents, picture)


def _add_png_colours(contents: Contents, chunks: dict[bytes, bytes]) -> None:
    if code := chunks.get(b"cICP"):
        contents.add_colour_code(code[0], code[1], has_profile=b"iCCP" in chunks)
    elif b"iCCP" not in chunks and b"sRGB" not in chunks:
        for kind, usual in ((b"gAMA", _SRGB_GAMMA), (b"cHRM", _SRGB_CHROMATICITIES)):
            body = chunks.get(kind)
            if body and np.abs(np.frombuffer(body, ">i4") - np.array(usual)).max() > _ABOUT:
                contents.items.add((held.COLOUR_SPACE, fingerprint(body)))


def _add_png_text(contents: Contents, kind: bytes, body: bytes, *, has_exif: bool) -> None:
    name, _, value = body.partition(b"\0")
    key, packed = name.decode("latin-1").lower(), kind == b"zTXt"
    if kind == b"iTXt":
        packed, value = bool(value[0]), value[2:].split(b"\0", 2)[2]
    if packed:
        value = zlib.decompressobj().decompress(value[kind == b"zTXt" :], _MOST_TEXT)
    if _PNG_INCIDENTAL.match(key) or (has_exif and key.startswith("exif:")):
        return
    if key.startswith("raw profile type "):  # ImageMagick's way: a name, a length, and hex digits
        length, digits = value.lstrip().split(b"\n", 2)[1:]
        key = key.split()[-1]
        value = bytes.fromhex(b"".join(digits.split())[: 2 * int(length)].decode())
    if key in ("xml:com.adobe.xmp", "xmp"):
        xmp.add_xmp(contents, value)
    elif key in ("exif", "app1"):
        exif.add_exif(contents, value)
    elif key in ("iptc", "8bim"):
        iptc.add_iptc(contents, value)
    elif key in _PNG_CAPTIONS:
        contents.items.update(fields.comment(fields.text_of(value)))
    elif key in _PNG_KEYS:
        contents.items.update(fields.field(_PNG_KEYS[key], fields.text_of(value)))
    else:
        contents.items.update(fields.field(held.OTHER_METADATA, fields.text_of(value), key))


def add_webp(contents: Contents, data: bytes) -> None:
    start, end = 12, min(len(data), 8 + int.from_bytes(data[4:8], "little"))
    while start + 8 <= end:
        kind, length = struct.unpack_from("<4sI", data, start)
        body, start = data[start + 8 : start + 8 + length], start + 8 + length + length % 2
        contents.lossless |= kind == b"VP8L"
        if kind == b"EXIF":
            exif.add_exif(contents, body)
        elif kind == b"XMP ":
            xmp.add_xmp(contents, body)
        elif kind == b"PSAI":
            iptc.add_resources(contents, body)
        elif kind not in (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ICCP", b"ANIM", b"ANMF"):
            contents.add_part(body)
    contents.add_part(data[start:])


def add_gif(contents: Contents, data: bytes) -> None:
    def after_palette(flags: int, end: int) -> int:
        return end + (6 << (data[flags] & 7) if data[flags] & 0x80 else 0)

    contents.lossless, start = True, after_palette(10, 13)
    while data[start : start + 1] in (b"!", b","):
        label = data[start + 1] if data[start] == ord("!") else None
        first = start = start + 2 if label is not None else after_palette(start + 9, start + 10) + 1
        blocks = []
        while start < len(data) and data[start]:
            blocks.append(data[start + 1 : start + 1 + data[start]])
            start += 1 + data[start]
        start += 1
        if label == 0xFE:
            contents.items.update(fields.comment(fields.text_of(b"".join(blocks))))
        elif label == 0xFF and blocks[0].startswith(b"XMP Data"):  # it is not cut into blocks
            xmp.add_xmp(contents, data[first : data.index(b"\x01\xff\xfe", first)])
        elif label == 0x01 or (label == 0xFF and not blocks[0].startswith(b"ICCRGBG1")):
            contents.add_part(b"".join(blocks))
    contents.add_part(data[start:])


def add_bmp(contents: Contents, data: bytes) -> None:
    contents.lossless = True
    if length := int.from_bytes(data[2:6], "little"):  # some writers leave it out
        contents.add_part(data[length:])


def add_pnm(contents: Contents, data: bytes) -> None:
    contents.lossless = True
    for remark in re.findall(rb"#(.*)", re.match(rb"..(\s|#.*|[\d.-])*", data)[0]):  # type: ignore[index]
        contents.items.update(fields.comment(fields.text_of(remark)))
    if not (head := _PNM_HEAD.match(data)):  # numbers as text, or floating point
        return
    kind, width, height = int(head[1]), int(head[3]), int(head[5])
    if kind == 4:
        contents.add_part(data[head.end() + 1 + -(-width // 8) * height :])
    elif top := re.compile(rb"(?:\s|#.*)+(\d+)\s").match(data, head.end()):
        length = width * height * (3 if kind == 6 else 1) * (2 if int(top[1]) > 255 else 1)
        contents.add_part(data[top.end() + length :])
