"""A JPEG's segments, and what phones put after its end: gain maps, depth maps and videos."""

import io
import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from PIL import Image

from pmh_cli.inventory import exif, fields, iptc, xmp
from pmh_cli.inventory.contents import Contents, name_of
from pmh_cli.records import inventory as held

_START = b"\xff\xd8\xff"
_MARKER = re.compile(rb"\xff[^\0\x01\xd0-\xd8\xff]")
_END, _COMMENT, _APPLICATION = 0xD9, 0xFE, range(0xE0, 0xF0)
_XMP, _MORE_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_PHOTOSHOP, _INDEX = b"Photoshop 3.0\0", b"MPF\0"
# The coding of the picture, its thumbnails, its profile, and notes on a gain map that follows.
_INCIDENTAL = (b"JFIF\0", b"JFXX\0", b"Adobe", b"ICC_PROFILE\0", b"AROT", b"urn:iso:std:iso:ts:")
_ENTRIES, _THUMBNAIL = 0xB002, 1  # the index's tag, and the class of its previews
_SAME_LOOK = 6  # levels by which a preview differs from its picture, when both are tiny


def _segments(data: bytes, start: int) -> tuple[list[tuple[int, bytes]], int | None]:
    """The segments of the JPEG at `start`, and where it ends: None if it is cut short."""
    found, start = list[tuple[int, bytes]](), start + 2
    while marker := _MARKER.search(data, start):
        code, start = marker[0][1], marker.end()
        if code == _END:
            return found, start
        length = int.from_bytes(data[start : start + 2])
        found.append((code, data[start + 2 : start + length]))
        start += length
    return found, None


def add_jpeg(contents: Contents, data: bytes) -> None:
    segments, end = _segments(data, 0)
    joined: dict[bytes, bytes] = defaultdict(bytes)  # blocks that may span several segments
    previews, declared = set[int](), held.UNKNOWN
    for code, body in segments:
        if code == _COMMENT:
            contents.items.update(fields.comment(fields.text_of(body)))
        elif code not in _APPLICATION or body.startswith(_INCIDENTAL):
            continue
        elif body.startswith(b"Exif\0"):
            exif.add_exif(contents, body[5:])
        elif body.startswith(_XMP):
            xmp.add_xmp(contents, body[len(_XMP) :])
            declared = name_of(body) if declared == held.UNKNOWN else declared
        elif body.startswith(_MORE_XMP):  # after the name come a hash, a length and an offset
            joined[_MORE_XMP] += body[len(_MORE_XMP) + 40 :]
        elif body.startswith(_PHOTOSHOP):
            joined[_PHOTOSHOP] += body[len(_PHOTOSHOP) :]
        elif body.startswith(_INDEX):
            with suppress(Exception):  # then its pictures are judged by their look
                previews.update(_preview_lengths(body[len(_INDEX) :]))
        else:
            joined[bytes([code])] += body
    xmp.add_xmp(contents, joined.pop(_MORE_XMP, b""))
    iptc.add_resources(contents, joined.pop(_PHOTOSHOP, b""))
    for body in joined.values():
        contents.add_part(body)
    if end is not None:
        _add_trailer(contents, data, end, previews, declared)


def _preview_lengths(index: bytes) -> Iterator[int]:
    entries = exif.directory(io.BytesIO(index))[_ENTRIES]
    for kind, length in struct.iter_unpack(("<" if index[0:1] == b"I" else ">") + "II8x", entries):
        if kind >> 16 & 0xFF == _THUMBNAIL:
            yield length


def _add_trailer(
    contents: Contents, data: bytes, start: int, previews: set[int], declared: str
) -> None:
    """`declared` is the kind of map that the picture's own XMP announces."""
    rest = b""
    while (inner := data.find(_START, start)) >= 0 and name_of(data[start:inner]) != held.VIDEO:
        if (end := _segments(data, inner)[1]) is None:
            break
        rest, picture, start = rest + data[start:inner], data[inner:end], end
        name = name_of(picture)
        name = declared if name == held.UNKNOWN else name
        listed = any(0 <= length - len(picture) < 1024 for length in previews)  # with its padding
        if not listed and not (name == held.UNKNOWN and _is_preview(picture, data)):
            contents.add_part(picture, name)
    contents.add_part(rest + data[start:])


def _is_preview(inner: bytes, outer: bytes) -> bool:
    try:
        small, large = (Image.open(io.BytesIO(data), formats=["JPEG"]) for data in (inner, outer))
        if small.mode != large.mode or small.width >= large.width:
            return False
        tiny = []
        for image in (small, large):
            image.draft(None, (64, 64))
            tiny.append(np.asarray(image.resize((16, 16), Image.Resampling.BOX), np.float32))
    except (OSError, ValueError, SyntaxError):
        return False
    return bool(np.abs(tiny[0] - tiny[1]).mean() < _SAME_LOOK)
