"""A short cut for whole JPEGs without metadata, which is what crawls and training sets mostly hold.

For a small one, Pillow's reading of the header and copying of the pixels cost half as much as the
decoding itself. OpenCV and imagecodecs have the same decoder and give the same pixels.
"""

import os
from contextlib import suppress
from typing import BinaryIO, NamedTuple

import numpy as np

_JFIF, _FRAMES, _SCAN = 0xE0, (0xC0, 0xC1, 0xC2), 0xDA  # frames that are Huffman-coded
_TABLES = (0xC4, 0xDB, 0xDD)
_HEADER_BYTES = 2048  # a bare header is far shorter
_MOST_BYTES = 32 << 20  # it is held in memory


class BareJpeg(NamedTuple):
    data: bytes
    size: tuple[int, int]


def read_bare(file: BinaryIO) -> BareJpeg | None:
    """None unless it is a grey or colour JPEG of 8 bits that has only a picture, and all of it."""
    file.seek(0)
    head, at, size = file.read(_HEADER_BYTES), 2, None
    if not head.startswith(b"\xff\xd8"):
        return None
    while len(head) >= at + 10 and head[at] == 0xFF and (marker := head[at + 1]) != _SCAN:
        if marker in _FRAMES and head[at + 4] == 8 and head[at + 9] in (1, 3):
            size = int.from_bytes(head[at + 7 : at + 9]), int.from_bytes(head[at + 5 : at + 7])
        elif marker not in _TABLES and (marker, at, head[at + 3]) != (_JFIF, 2, 16):
            return None
        at += 2 + (head[at + 2] << 8 | head[at + 3])
    if not (size and min(size) and head[at : at + 2] == b"\xff\xda"):
        return None
    data = read_whole(file)
    return BareJpeg(data, size) if data else None


def read_whole(file: BinaryIO) -> bytes | None:
    """A JPEG's bytes, if they end where it does."""
    if (length := file.seek(0, os.SEEK_END)) > _MOST_BYTES:
        return None
    file.seek(0)
    data = file.read(length)
    return data if data.endswith(b"\xff\xd9") else None


def reduction_to(size: tuple[int, int], least: tuple[int, int]) -> int:
    """The most by which the decoder can reduce, and keep this size."""
    room = min(size[0] // least[0], size[1] // least[1])
    return next(step for step in (8, 4, 2, 1) if step <= room)


def decode_directly(data: bytes, reduction: int, colour: bool) -> np.ndarray | None:
    """RGB or grey pixels as they are stored, whatever the metadata says."""
    import cv2

    if reduction == 1:  # it writes straight into the array, which OpenCV does not
        import imagecodecs

        with suppress(imagecodecs.Jpeg8Error):
            return imagecodecs.jpeg8_decode(data, outcolorspace="RGB" if colour else "GRAYSCALE")
        return None
    flags = getattr(cv2, f"IMREAD_REDUCED_GRAYSCALE_{reduction}") | cv2.IMREAD_IGNORE_ORIENTATION
    if colour:
        flags |= cv2.IMREAD_COLOR_RGB
    with suppress(cv2.error):
        return cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    return None
