"""A short cut for whole JPEGs without metadata, which is what crawls and training sets mostly hold.

For a small one, Pillow's reading of the header and copying of the pixels cost half as much as the
decoding itself. OpenCV has the same decoder and gives the same pixels.
"""

import os
from typing import BinaryIO, NamedTuple

import numpy as np

_JFIF, _FRAMES, _SCAN = 0xE0, (0xC0, 0xC1, 0xC2), 0xDA  # frames that are Huffman-coded
_TABLES = (0xC4, 0xDB, 0xDD)
_HEADER_BYTES = 2048  # a bare header is far shorter
_MOST_BYTES = 16 << 20  # it is held in memory, and a large one gains nothing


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
        at += 2 + int.from_bytes(head[at + 2 : at + 4])
    if not (size and min(size) and head[at : at + 2] == b"\xff\xda"):
        return None
    if file.seek(0, os.SEEK_END) > _MOST_BYTES:
        return None
    file.seek(0)
    data = file.read()
    return BareJpeg(data, size) if data.endswith(b"\xff\xd9") else None


def decode_bare(
    jpeg: BareJpeg, least: tuple[int, int], colour: bool
) -> tuple[np.ndarray, int] | None:
    """RGB or grey pixels, at least `least` in size, and by how much they are reduced."""
    room = min(jpeg.size[0] // least[0], jpeg.size[1] // least[1])
    reduction = min(1 << room.bit_length() - 1, 8)
    array = _whole(jpeg, colour) if reduction == 1 else _reduced(jpeg, reduction, colour)
    return None if array is None else (array, reduction)


def _whole(jpeg: BareJpeg, colour: bool) -> np.ndarray | None:
    """It writes straight into the array, which OpenCV does not, but it cannot reduce."""
    import imagecodecs

    try:
        return imagecodecs.jpeg8_decode(jpeg.data, outcolorspace="RGB" if colour else "GRAYSCALE")
    except imagecodecs.Jpeg8Error:
        return None


def _reduced(jpeg: BareJpeg, reduction: int, colour: bool) -> np.ndarray | None:
    import cv2

    flags = getattr(cv2, f"IMREAD_REDUCED_GRAYSCALE_{reduction}")
    if colour:
        flags |= cv2.IMREAD_COLOR_RGB
    try:
        return cv2.imdecode(np.frombuffer(jpeg.data, np.uint8), flags)
    except cv2.error:
        return None
