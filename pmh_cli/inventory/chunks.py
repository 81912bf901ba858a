"""The simple containers: PNG, WebP, GIF, BMP and PNM."""

import io
import re
import struct
import zlib

from pmh_cli.base import members as held
from pmh_cli.inventory import exif, fields, iptc, xmp
from pmh_cli.inventory.contents import Contents, Ledger

_MOST_TEXT = 32 << 20  # bytes that a compressed text may grow to
# PNG chunks that say how to show the pixels or when they were saved, with their greatest lengths.
_STRUCTURE = {b"IHDR": 13, b"PLTE": 768, b"tRNS": 256, b"sBIT": 4, b"bKGD": 6, b"hIST": 512}
_STRUCTURE |= {b"sRGB": 1, b"gAMA": 4, b"cHRM": 32, b"cICP": 4, b"pHYs": 9, b"tIME": 7, b"IEND": 0}
_STRUCTURE |= {b"iDOT": 40, b"orNT": 1, b"caNv": 16, b"vpAg": 9}  # Apple's and ImageMagick's
_PARTS = {b"gmAP": held.GAIN_MAP, b"gdAT": held.GAIN_MAP}
_PARTS |= dict.fromkeys((b"pCAL", b"sCAL"), held.OTHER_METADATA)  # the units of the values
_KEYS = {
    "creation time": held.CAPTURE_TIME,
    "keywords": held.KEYWORDS,
    "rating": held.RATING,
    **dict.fromkeys(("author", "artist", "copyright"), held.CREDIT),
}
_CAPTIONS = ("title", "description", "comment", "caption")
# The program, and what ImageMagick notes of the file that it read. It cuts maker notes short,
# and does not say which tag is `unknown`.
_NOTES = re.compile(
    r"software|date:(create|modify|timestamp)|exif:makernote|(exif:)?unknown"
    r"|jpeg:(colorspace|sampling-factor)"
    r"|icc:(copyright|description|manufacturer|model)|tiff:(alpha|endian|photometric|rows-per-strip)"
    r"|thumb::(document::pages|image::(height|width)|mimetype|mtime|size|uri)"
)
# ImageMagick repeats EXIF, TIFF and XMP as text, with these prefixes and some names of its own.
_NAMESPACES = {
    **{name: f"http://ns.adobe.com/{name}/1.0/" for name in ("exif", "tiff", "photoshop")},
    "xmp": "http://ns.adobe.com/xap/1.0/",
    "xmpMM": "http://ns.adobe.com/xap/1.0/mm/",
    "xmpNote": "http://ns.adobe.com/xmp/note/",
    "aux": "http://ns.adobe.com/exif/1.0/aux/",
    "crs": "http://ns.adobe.com/camera-raw-settings/1.0/",
    "dc": "http://purl.org/dc/elements/1.1/",
    "MicrosoftPhoto": "http://ns.microsoft.com/photo/1.0/",
}
_TAGS = {
    **{name.lower(): name for name in ("Artist", "Copyright", "Make", "Model", "Software")},
    **{f"WinXP-{name}": f"XP{name}" for name in ("Title", "Author", "Keywords", "Subject")},
    "WinXP-Comments": "XPComment",
    "document": "DocumentName",
    "timestamp": "DateTime",
    "hostcomputer": "HostComputer",
}

_WEBP_BLOCKS = {b"EXIF": exif.add_exif, b"PSAI": iptc.add_resources}
_WEBP_BLOCKS |= dict.fromkeys((b"XMP ", b"XMP\0"), xmp.add_xmp)
# Timing and transparency, the number of loops, and ImageMagick's note of the usual gamma.
_GIF_STRUCTURE = re.compile(
    rb"\xf9.{4}|\xffNETSCAPE2\.0\x01..|\xffImageMagickgamma=0(\.4545\d*)?", re.DOTALL
)
_GIF_XMP_END = bytes([1, *range(255, -1, -1), 0])
_PNM_NUMBER = re.compile(rb"(?:\s|#[^\r\n]*)++([\d.eE+-]+)")
_PNM_REMARK = re.compile(rb"#([^\r\n]*)")


def add_png(contents: Contents, data: bytes) -> None:
    contents.lossless = True
    structure: dict[bytes, bytes] = {}
    repeated: list[tuple[str, str]] = []
    start, pixels = 8, []
    while b"IEND" not in structure and data[start + 4 : start + 8].isalpha():
        length, kind = struct.unpack_from(">I4s", data, start)
        body, start = data[start + 8 : start + 8 + length], start + 12 + length
        if kind == b"IDAT":
            pixels.append(body)
        elif length <= _STRUCTURE.get(kind, -1) and kind not in structure:
            structure[kind] = body
        elif kind in (b"tEXt", b"zTXt", b"iTXt"):
            _add_text(contents, kind, body, repeated)
        elif kind == b"eXIf":
            exif.add_exif(contents, body)
        elif kind == b"iCCP":
            contents.profiles.append(_inflated(contents, body.partition(b"\0")[2][1:]))
        else:
            contents.add_part(kind + body, _PARTS.get(kind, ""))
    contents.add_part(data[start:])
    contents.add_part(_after_stream(b"".join(pixels)))
    xmp.add_properties(contents, repeated)
    _add_colours(contents, structure)


def _after_stream(packed: bytes) -> bytes:
    stream, step = zlib.decompressobj(), 1 << 14  # which grows a thousandfold at most
    for start in range(0, len(packed), step):
        stream.decompress(packed[start : start + step])
        if stream.eof:
            return stream.unused_data + packed[start + step :]
    return b""


def _inflated(contents: Contents, packed: bytes) -> bytes:
    stream = zlib.decompressobj()
    data = stream.decompress(packed, _MOST_TEXT)
    contents.add_part(stream.unused_data if stream.eof else packed)
    return data


def _add_colours(contents: Contents, chunks: dict[bytes, bytes]) -> None:
    def numbers(kind: bytes) -> list[float]:
        return [number / 1e5 for (number,) in struct.iter_unpack(">i", chunks.get(kind, b""))]

    if code := chunks.get(b"cICP"):
        contents.add_colour_code(code[0], code[1])
    elif b"sRGB" not in chunks:
        for gamma in filter(None, numbers(b"gAMA")):
            contents.add_colorimetry("Gamma", [1 / gamma])
        if points := numbers(b"cHRM"):
            contents.add_colorimetry("WhitePoint", points[:2])
            contents.add_colorimetry("PrimaryChromaticities", points[2:])


def _add_text(
    contents: Contents, kind: bytes, body: bytes, repeated: list[tuple[str, str]]
) -> None:
    """`repeated` gathers the tags and properties that ImageMagick has written as text."""
    keyword, _, value = body.partition(b"\0")
    name = keyword.decode("latin-1")
    key = name.lower()
    if kind == b"zTXt":
        value = _inflated(contents, value[1:])
    elif kind == b"iTXt":
        is_packed = value[0]
        *labels, value = value[2:].split(b"\0", 2)
        label = fields.text_of(b" ".join(labels))  # its language, and the key in that
        contents.items.update(fields.field(held.OTHER_METADATA, label, f"{key} language"))
        if is_packed:
            value = _inflated(contents, value)
    if key.startswith("raw profile type "):  # ImageMagick's: a name, a length, and hex digits
        _add_profile(contents, key.split()[-1], value)
    elif key == "xml:com.adobe.xmp":
        xmp.add_xmp(contents, value)
    elif _NOTES.fullmatch(key):
        return
    elif ":" in name and name.partition(":")[0] in _NAMESPACES:
        repeated.append(_as_property(name, value))
    elif key in _CAPTIONS:
        contents.items.update(fields.comment(fields.text_of(value)))
    elif key in _KEYS:
        contents.items.update(fields.field(_KEYS[key], fields.text_of(value)))
    else:
        contents.items.update(fields.field(held.OTHER_METADATA, fields.text_of(value), key))


def _as_property(name: str, value: bytes) -> tuple[str, str]:
    prefix, _, tag = name.removeprefix("exif:thumbnail:").rpartition(":")
    tag, text = _TAGS.get(tag, tag), fields.text_of(value)
    if tag.startswith(("UserComment", "XP")) and re.fullmatch(r"\d+(, \d+)+", text):
        text = exif.text(tag, bytes(map(int, text.split(","))), "B", "<")
    return f"{{{_NAMESPACES.get(prefix or 'exif', prefix)}}}{tag}", text


def _add_profile(contents: Contents, kind: str, text: bytes) -> None:
    block = bytes.fromhex(text[1:].split(b"\n", 2)[2].decode())
    if kind == "xmp":
        xmp.add_xmp(contents, block)
    elif kind in ("exif", "app1"):
        exif.add_exif(contents, block)
    elif kind in ("iptc", "8bim"):
        iptc.add_iptc(contents, block)
    elif kind in ("icc", "icm"):
        contents.profiles.append(block)
    else:
        contents.add_part(block)


def add_webp(contents: Contents, data: bytes) -> None:
    start, end = 12, min(len(data), 8 + int.from_bytes(data[4:8], "little"))
    expected = [b"VP8X", b"ALPH", b"ANIM", b"VP8"]  # one of each
    while start + 8 <= end:
        kind, length = struct.unpack_from("<4sI", data, start)
        body, start = data[start + 8 : start + 8 + length], start + 8 + length + length % 2
        if kind.rstrip(b" L") in expected:
            expected.remove(kind.rstrip(b" L"))
            contents.lossless |= kind == b"VP8L"
        elif kind in _WEBP_BLOCKS:
            _WEBP_BLOCKS[kind](contents, body)
        elif kind == b"ICCP":
            contents.profiles.append(body)
        elif kind == b"ANMF" and b"VP8" in expected:  # the first frame
            expected.remove(b"VP8")
        else:
            contents.add_part(kind + body)
    contents.add_part(data[start:])


def add_gif(contents: Contents, data: bytes) -> None:
    def after_palette(flags: int, end: int) -> int:
        return end + (6 << (data[flags] & 7) if data[flags] & 0x80 else 0)

    contents.lossless = True
    start = after_palette(10, 13)
    while (sign := data[start : start + 1]) in (b"!", b","):
        label = data[start + 1 : start + 2]
        first = start = start + 2 if sign == b"!" else after_palette(start + 9, start + 10) + 1
        blocks = [label]
        while start < len(data) and data[start]:
            blocks.append(data[start + 1 : start + 1 + data[start]])
            start += 1 + data[start]
        start, body = start + 1, b"".join(blocks)
        if sign == b"," or _GIF_STRUCTURE.fullmatch(body):
            continue
        if label == b"\xfe":
            contents.items.update(fields.comment(fields.text_of(body[1:])))
        elif body.startswith(b"\xffXMP DataXMP"):  # it is not cut into blocks
            xmp.add_xmp(contents, data[first + 12 : start].removesuffix(_GIF_XMP_END))
        elif body.startswith(b"\xffICCRGBG1012"):
            contents.profiles.append(body[12:])
        elif body.startswith((b"\xffMGK8BIM0000", b"\xffMGKIPTC0000")):
            iptc.add_iptc(contents, body[12:])
        else:
            contents.add_part(body)
    contents.add_part(data[start:].removeprefix(b";"))


def add_bmp(contents: Contents, data: bytes) -> None:
    contents.lossless = True
    ledger = Ledger(io.BytesIO(data))
    start, header = struct.unpack_from("<II", data, 10)
    if header == 12:  # OS/2's
        width, height, bits = struct.unpack_from("<HH2xH", data, 18)
        coding = length = colours = 0
    else:
        width, height, bits, coding, length, colours = struct.unpack_from("<ii2xHII8xI", data, 18)
    masks = 12 if header == 40 and coding == 3 else 0
    palette = (colours or 1 << bits) * (3 if header == 12 else 4) if bits <= 8 else 0
    ledger.claim(0, 14 + header + masks + palette)
    is_packed = coding in (1, 2)
    ledger.claim(start, length if is_packed else -(-width * bits // 32) * 4 * abs(height))
    if header == 124 and data[70:74] == b"DEBM":
        offset, size = struct.unpack_from("<II", data, 126)
        contents.profiles.append(ledger.take(14 + offset, size))
    contents.add_part(ledger.rest())


def add_pnm(contents: Contents, data: bytes) -> None:
    contents.lossless = True
    kind = chr(data[1])
    end, numbers = 2, []
    for _ in range(2 if kind in "14" else 3):
        if not (number := _PNM_NUMBER.match(data, end)):
            raise ValueError("the header is cut short")
        end = number.end()
        numbers.append(number[1])
    width, height = map(int, numbers[:2])
    samples = width * height * (3 if kind in "36" else 1)
    if kind in "123":  # numbers as text, with remarks anywhere
        sample = rb"(?:(?:\s|#[^\r\n]*)*+%b){%d}+" % (b"[01]" if kind == "1" else rb"\d++", samples)
        if not (values := re.compile(sample).match(data, end)):
            raise ValueError("the values are cut short")
        end = values.end()
        rest = data[end:]
    elif kind == "4":
        rest = data[end + 1 + -(-width // 8) * height :]
    else:
        sample_bytes = 4 if kind == "f" else 2 if int(numbers[2]) > 255 else 1
        rest = data[end + 1 + samples * sample_bytes :]
    for remark in _PNM_REMARK.findall(data, 0, end):
        contents.items.update(fields.comment(fields.text_of(remark)))
    contents.add_part(rest)
