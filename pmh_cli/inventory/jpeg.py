"""A JPEG's segments, and what phones put after its end: gain maps, depth maps and videos."""

import io
import os
import re
import warnings
from collections import defaultdict
from contextlib import suppress
from tempfile import TemporaryFile

import cv2
import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from pmh_cli.base import members as held
from pmh_cli.images.bare_jpeg import reduction_to
from pmh_cli.images.raster import Raster, reduced_size
from pmh_cli.images.readers import silenced
from pmh_cli.inventory import exif, fields, iptc, xmp
from pmh_cli.inventory.contents import Contents, name_of

_START = b"\xff\xd8\xff"
_MARKER = re.compile(rb"\xff[^\0\x01\xd0-\xd8\xff]")
_GAP, _END, _SCAN, _COMMENT = 0, 0xD9, 0xDA, 0xFE
_CODING = {*range(0xC0, 0xE0)} - {0xC8}  # frames, tables and scans
_XMP, _MORE_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_PHOTOSHOP, _PROFILE, _THUMBNAIL = b"Photoshop 3.0\0", b"ICC_PROFILE\0", b"JFXX\0\x10"
_INDEX = b"MPF\0"  # of the pictures that follow, in the form of EXIF
# Resolution, and the coding of colours.
_STRUCTURE = re.compile(rb"JFIF\0.{9}|Adobe_CM..|Adobe\0.{6}", re.DOTALL)
_UNUSED = re.compile(rb"(\d+) extraneous bytes before marker 0x(..)")


def _segments(data: bytes, start: int) -> tuple[list[tuple[int, bytes]], int | None]:
    """The segments and gaps of the JPEG at `start`, and where it ends: None if it is cut short."""
    found: list[tuple[int, bytes]] = []
    start, code = start + 2, _GAP
    while True:
        marker = _MARKER.search(data, start)
        if code != _SCAN:
            found.append((_GAP, data[start : marker.start() if marker else None]))
        if not marker:
            return found, None
        code, start = marker[0][1], marker.end()
        if code == _END:
            return found, start
        length = int.from_bytes(data[start : start + 2])
        found.append((code, data[start + 2 : start + length]))
        start += length


def add_jpeg(contents: Contents, data: bytes) -> None:
    if not data.startswith(_START):  # a preview may be anything
        return
    segments, end = _segments(data, 0)
    joined: dict[bytes, bytes] = defaultdict(bytes)  # blocks that may span several segments
    declared, more_xmp = held.UNKNOWN, []
    for code, body in segments:
        if code in _CODING:
            continue
        if code == _GAP:
            contents.add_part(body)
        elif code == _COMMENT:
            contents.items.update(fields.comment(fields.text_of(body)))
        elif known := _STRUCTURE.match(body):
            contents.add_part(body[known.end() :])
        elif body.startswith((b"Exif\0", _INDEX)):
            exif.add_exif(contents, body.removeprefix(_INDEX))
        elif body.startswith(_THUMBNAIL):
            contents.previews.append(body[len(_THUMBNAIL) :])
        elif body.startswith(_XMP):
            xmp.add_xmp(contents, body[len(_XMP) :])
            declared = name_of(body) if declared == held.UNKNOWN else declared
        elif body.startswith(_MORE_XMP):  # after the name come a hash, a length and an offset
            more_xmp.append(body[len(_MORE_XMP) :])
        elif body.startswith(_PROFILE):  # and here a number and a count
            joined[_PROFILE] += body[len(_PROFILE) + 2 :]
        elif body.startswith(_PHOTOSHOP):
            joined[_PHOTOSHOP] += body[len(_PHOTOSHOP) :]
        else:
            joined[bytes([code])] += body
    if more_xmp:
        xmp.add_xmp(contents, b"".join(piece[40:] for piece in sorted(more_xmp)))
    if _PROFILE in joined:
        contents.profiles.append(joined.pop(_PROFILE))
    iptc.add_resources(contents, joined.pop(_PHOTOSHOP, b""))
    for body in joined.values():
        contents.add_part(body)
    if end is not None:
        _add_trailer(contents, data, end, declared)


def decode_with_unused_bytes(contents: Contents, data: bytes, pixels: int) -> Raster | None:
    """Adds the bytes that no scan uses, which only decoding shows.

    For an ordinary file, it also gives what `read_raster` would give at `pixels`.
    """
    header, reduction, array = _ordinary_header(data), 8, None
    if header:
        reduction = reduction_to(header.size, reduced_size(header.size, pixels))
    flags = getattr(cv2, f"IMREAD_REDUCED_GRAYSCALE_{reduction}", cv2.IMREAD_GRAYSCALE)
    flags |= cv2.IMREAD_IGNORE_ORIENTATION
    if header and header.mode == "RGB":
        flags |= cv2.IMREAD_COLOR_RGB
    with TemporaryFile() as complaints:  # libjpeg tells of them only on standard error
        with silenced(), suppress(cv2.error):
            os.dup2(complaints.fileno(), 2)
            array = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
        complaints.seek(0)
        unused = _UNUSED.search(complaints.read())
    if unused and bytes(int(unused[1])) + bytes([0xFF, int(unused[2], 16)]) not in data:
        contents.add_part(data, held.UNKNOWN)
    if header is None or array is None:
        return None
    image = Image.fromarray(array)
    image.info = header.info
    return Raster(image, header.size, "JPEG", reduction=reduction)


def _ordinary_header(data: bytes) -> JpegImageFile | None:
    """Of one picture in grey or RGB, with 8 bits."""
    with suppress(Exception), warnings.catch_warnings(action="ignore"):  # damage raises any type
        header = JpegImageFile(io.BytesIO(data))
        if header.mode in ("L", "RGB") and header.bits == 8 and "mp" not in header.info:
            return header
    return None


def _add_trailer(contents: Contents, data: bytes, start: int, declared: str) -> None:
    """`declared` is the kind of map that the picture's own XMP announces."""
    while (inner := data.find(_START, start)) >= 0 and name_of(data[start:inner]) != held.VIDEO:
        if (end := _segments(data, inner)[1]) is None:
            break
        contents.add_part(data[start:inner])
        picture, start = data[inner:end], end
        name = name_of(picture)
        if name == declared == held.UNKNOWN:
            contents.previews.append(picture)
        else:
            contents.add_part(picture, declared if name == held.UNKNOWN else name)
    contents.add_part(data[start:])
