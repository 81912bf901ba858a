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
    import cv2

    room = min(side // wanted for side, wanted in zip(jpeg.size, least, strict=True))
    reduction = next(step for step in (8, 4, 2, 1) if step <= room)
    flags = getattr(cv2, f"IMREAD_REDUCED_GRAYSCALE_{reduction}", cv2.IMREAD_GRAYSCALE)
    if colour:
        flags |= cv2.IMREAD_COLOR_RGB
    try:
        array = cv2.imdecode(np.frombuffer(jpeg.data, np.uint8), flags)
    except cv2.error:
        return None
    return None if array is None else (array, reduction)
