"""The head of a JPEG XL file.

The decoder reads all the pixels on opening and does not tell of animation, so the pixel limit,
the depth and what else it holds have to come from here.
"""

import struct
from typing import BinaryIO, NamedTuple

_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))


class Header(NamedTuple):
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


def read_header(file: BinaryIO) -> Header:
    bits = _Bits(_codestream(file)[2:])
    width, height = _size(bits)
    if bits.take(1):  # all defaults
        return Header(width, height, 8)
    if bits.take(1):  # extra fields
        bits.take(3)  # orientation
        if bits.take(1):
            _size(bits)
        if bits.take(1):
            _skip_preview(bits)
        if bits.take(1):
            return Header(width, height, 8, True)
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
        return Header(width, height, depth, False, not is_alpha, True)
    return Header(width, height, depth, False, channels > 1, not bits.take(1))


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
    eighths = bits.take(1)
    forms = (
        ((16, 0), (32, 0), (1, 5), (33, 9)) if eighths else ((1, 6), (65, 8), (321, 10), (1345, 12))
    )
    bits.choose(*forms)
    if not bits.take(3):
        bits.choose(*forms)
