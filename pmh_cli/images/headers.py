"""What headers tell and decoders do not: a file's depth, its boxes, and a JPEG XL file's facts.

HEIC, AVIF, JPEG XL and JPEG 2000 files are made of boxes (ISO/IEC 14496-12).
"""

import re
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))


def bit_depth(image: Any, file: BinaryIO, kind: str) -> int:
    """Pillow's modes do not tell: it reduces deep colour to 8 bits. Palettes count as 8."""
    if image.mode == "1":
        return 1
    if kind == "HEIF":
        return int(image.info.get("bit_depth", 8))
    if kind not in ("PNG", "AVIF", "JPEG2000", "PPM"):
        return 8
    position = file.tell()
    file.seek(0)
    if kind == "PPM":
        head = file.read(image.tile[0].offset if image.tile else 0)
    else:
        head = file.read(32 if kind == "PNG" else -1)
    file.seek(position)
    if kind == "PNG":
        return max(8, head[24])
    if kind == "AVIF":  # the deepest of its items
        codings = inside(head, b"meta", b"iprp", b"ipco", b"av1C")
        return max(({0x40: 10, 0x60: 12}.get(body[2] & 0x60, 8) for body in codings), default=8)
    if kind == "JPEG2000":  # the deepest of its components
        stream = head if head.startswith(b"\xff\x4f") else inside(head, b"jp2c")[0]
        depths = stream[42 : 4 + int.from_bytes(stream[4:6]) : 3]
        return max(8, *((depth & 0x7F) + 1 for depth in depths))
    if kind == "PPM" and image.mode != "F":
        return max(8, int(re.sub(rb"#[^\r\n]*", b"", head).split()[3]).bit_length())
    return 32 if image.mode == "F" else 8


def boxes(data: bytes, start: int = 0) -> Iterator[tuple[bytes, bytes, int]]:
    """Each box's type, content and the offset of that. What is not a box comes with no type."""
    while start < len(data):
        length, kind = struct.unpack(">I4s", data[start : start + 8].ljust(8, b"\0"))
        head = 16 if length == 1 else 8
        length = int.from_bytes(data[start + 8 : start + 16]) if length == 1 else length
        length = length or len(data) - start
        if not head <= length <= len(data) - start or not kind.replace(b" ", b"").isalnum():
            yield b"", data[start:], start
            return
        yield kind, data[start + head : start + length], start + head
        start += length


def inside(data: bytes, *path: bytes) -> list[bytes]:
    """The contents of the boxes at the end of this path of types."""
    found = [data]
    for wanted in path:
        skipped = 4 if wanted == b"meta" else 0  # its version
        found = [body[skipped:] for one in found for kind, body, _ in boxes(one) if kind == wanted]
    return found


class JxlHeader(NamedTuple):
    width: int
    height: int
    bits: int
    animated: bool = False
    more_channels: bool = False  # such as depth or spot colours, beside any alpha
    lossless: bool = False  # its colours are stored as they are, which is how lossless files are


class _Bits:
    def __init__(self, data: bytes) -> None:
        self.left = int.from_bytes(data, "little")

    def take(self, count: int) -> int:
        value = self.left & ((1 << count) - 1)
        self.left >>= count
        return value

    def choose(self, *forms: tuple[int, int]) -> int:
        """Two bits select one of four forms, each an offset and a number of bits to add."""
        offset, count = forms[self.take(2)]
        return offset + self.take(count)


def read_jxl(file: BinaryIO) -> JxlHeader:
    """Its decoder reads all the pixels on opening, and does not tell of depth or animation."""
    bits = _Bits(_codestream(file)[2:])
    width, height = _size(bits)
    if bits.take(1):  # all defaults
        return JxlHeader(width, height, 8)
    if bits.take(1):  # extra fields
        bits.take(3)  # orientation
        if bits.take(1):
            _size(bits)
        if bits.take(1):
            _skip_preview(bits)
        if bits.take(1):
            return JxlHeader(width, height, 8, True)
    if bits.take(1):  # floating point
        depth = bits.choose((32, 0), (16, 0), (24, 0), (1, 6))
        bits.take(4)
    else:
        depth = bits.choose((8, 0), (10, 0), (12, 0), (1, 6))
    bits.take(1)  # whether 16-bit buffers will do
    channels = bits.choose((0, 0), (1, 0), (2, 4), (1, 12))
    if channels == 1 and not bits.take(1):  # not the default, which is 8-bit alpha
        is_alpha = bits.choose((0, 0), (1, 0), (2, 4), (18, 6)) == 0
        # The flag for lossy colour lies beyond this channel's details. Lossless is the safe guess.
        return JxlHeader(width, height, depth, False, not is_alpha, True)
    return JxlHeader(width, height, depth, False, channels > 1, not bits.take(1))


def _codestream(file: BinaryIO) -> bytes:
    file.seek(0)
    if file.read(2) == b"\xff\x0a":
        return b"\xff\x0a" + file.read(64)
    start, found = 0, b""
    while len(found) < 64:
        file.seek(start)
        if len(box := file.read(8)) < 8:
            break
        length, kind = struct.unpack(">I4s", box)
        if length == 1:
            (length,) = struct.unpack(">Q", file.read(8))
        if kind in (b"jxlc", b"jxlp"):
            file.read(4 if kind == b"jxlp" else 0)  # the part's number
            found += file.read(max(0, min(64, start + length - file.tell())) if length else 64)
        if length < 8:
            break
        start += length
    return found


def _size(bits: _Bits) -> tuple[int, int]:
    small = bits.take(1)

    def side() -> int:
        return 8 * (bits.take(5) + 1) if small else bits.choose((1, 9), (1, 13), (1, 18), (1, 30))

    height = side()
    if ratio := bits.take(3):
        across, down = _RATIOS[ratio - 1]
        return height * across // down, height
    return side(), height


def _skip_preview(bits: _Bits) -> None:
    if bits.take(1):  # in eighths
        forms = ((16, 0), (32, 0), (1, 5), (33, 9))
    else:
        forms = ((1, 6), (65, 8), (321, 10), (1345, 12))
    bits.choose(*forms)
    if not bits.take(3):
        bits.choose(*forms)
