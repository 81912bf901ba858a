"""The simple containers: WebP, GIF, BMP and PNM."""

import io
import re
import struct

from pmh_cli.inventory import exif, fields, iptc, xmp
from pmh_cli.inventory.contents import Contents, Ledger

_WEBP_BLOCKS = {b"EXIF": exif.add_exif, b"PSAI": iptc.add_resources}
_WEBP_BLOCKS |= dict.fromkeys((b"XMP ", b"XMP\0"), xmp.add_xmp)
# Timing and transparency, the number of loops, and ImageMagick's note of the usual gamma.
_GIF_STRUCTURE = re.compile(
    rb"\xf9.{4}|\xffNETSCAPE2\.0\x01..|\xffImageMagickgamma=0(\.4545\d*)?", re.DOTALL
)
_GIF_XMP_END = bytes([1, *range(255, -1, -1), 0])
_PNM_NUMBER = re.compile(rb"(?:\s|#[^\r\n]*)++([\d.eE+-]+)")
_PNM_REMARK = re.compile(rb"#([^\r\n]*)")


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

    contents.lossless, start = True, after_palette(10, 13)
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
    contents.lossless, ledger = True, Ledger(io.BytesIO(data))
    start, header = struct.unpack_from("<II", data, 10)
    if header == 12:  # OS/2's
        (width, height, bits), coding, length, colours = (
            struct.unpack_from("<HH2xH", data, 18),
            0,
            0,
            0,
        )
    else:
        width, height, bits, coding, length, colours = struct.unpack_from("<ii2xHII8xI", data, 18)
    masks = 12 * (header == 40 and coding == 3)
    palette = (colours or 1 << bits) * (3 if header == 12 else 4) if bits <= 8 else 0
    ledger.claim(0, 14 + header + masks + palette)
    is_packed = coding in (1, 2)
    ledger.claim(start, length if is_packed else -(-width * bits // 32) * 4 * abs(height))
    if header == 124 and data[70:74] == b"DEBM":
        offset, size = struct.unpack_from("<II", data, 126)
        contents.profiles.append(ledger.take(14 + offset, size))
    contents.add_part(ledger.rest())


def add_pnm(contents: Contents, data: bytes) -> None:
    contents.lossless, kind, end, numbers = True, chr(data[1]), 2, []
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
        rest = data[(end := values.end()) :]
    elif kind == "4":
        rest = data[end + 1 + -(-width // 8) * height :]
    else:
        rest = data[end + 1 + samples * (4 if kind == "f" else 1 + (int(numbers[2]) > 255)) :]
    for remark in _PNM_REMARK.findall(data, 0, end):
        contents.items.update(fields.comment(fields.text_of(remark)))
    contents.add_part(rest)
