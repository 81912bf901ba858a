"""EXIF blocks and TIFF tags, which are one format."""

import io
import math
import re
import struct
import warnings
from collections.abc import Iterator
from numbers import Real
from typing import Any, BinaryIO

from PIL import TiffImagePlugin
from PIL.ExifTags import GPSTAGS, IFD, TAGS

from pmh_cli.inventory import fields, iptc, xmp
from pmh_cli.inventory.contents import Contents, fingerprint
from pmh_cli.inventory.tags import tag_items, tags_items
from pmh_cli.records import inventory as held
from pmh_cli.records.inventory import Item

_XMP, _IPTC, _PHOTOSHOP, _LAYERS = 700, 33723, 34377, 37724
_ARRAY_SHAPE = re.compile(r'\{"shape": \[[\d, ]*\](, "axes": "\w*")?\}')  # as tifffile notes it


def add_exif(contents: Contents, block: bytes) -> None:
    """A block that begins with a TIFF header, or with a few bytes before it."""
    if not block.strip(b"\0"):
        return
    try:
        start = next(re.finditer(rb"II\*\0|MM\0\*", block[:64])).start()
        add_tags(contents, io.BytesIO(block[start:]))
    except Exception:  # other programs may still make sense of it
        contents.items.add((held.OTHER_METADATA, fingerprint(block)))


def directory(file: BinaryIO, offset: int | None = None) -> dict[int, Any]:
    """The tags at this offset of a TIFF structure; by default its first. Raises on damage."""
    file.seek(0)
    head = file.read(16)
    big, order = b"+" in head[2:4], "<" if head[:2] == b"II" else ">"
    if offset is None:
        (offset,) = struct.unpack_from(order + ("8xQ" if big else "4xI"), head)
    blank = b"II+\0" + bytes(12) if big else b"II*\0" + bytes(4)
    tags = TiffImagePlugin.ImageFileDirectory_v2(blank, prefix=head[:2])
    file.seek(offset)
    with warnings.catch_warnings(action="error"):  # Pillow only warns when it stops early
        tags.load(file)
    with warnings.catch_warnings(action="ignore"):
        return dict(tags)


def add_tags(contents: Contents, file: BinaryIO, offset: int | None = None) -> None:
    tags = directory(file, offset)
    for pointer in (IFD.Exif, IFD.GPSInfo, IFD.Interop):
        if inner := tags.pop(pointer, None):
            found = directory(file, inner)
            if pointer == IFD.Exif:
                tags.update(found)
            elif pointer == IFD.GPSInfo:
                contents.items.update(_gps(found))
            elif found.get(1) == "R03":
                contents.items.add((held.COLOUR_SPACE, "Adobe RGB"))
    if packet := tags.pop(_XMP, None):
        xmp.add_xmp(contents, _bytes(packet))
    if records := tags.pop(_IPTC, None):
        iptc.add_iptc(contents, _bytes(records, file))
    if resources := tags.pop(_PHOTOSHOP, None):
        iptc.add_resources(contents, _bytes(resources))
    if layers := tags.pop(_LAYERS, None):
        contents.add_part(_bytes(layers), held.LAYERS)
    named = {TAGS.get(code, str(code)): _text(code, value) for code, value in tags.items()}
    if _ARRAY_SHAPE.fullmatch(named.get("ImageDescription", "")):
        del named["ImageDescription"]
    contents.items.update(tags_items(named))


def _gps(tags: dict[int, Any]) -> Iterator[Item]:
    def degrees(code: int, negative: str) -> float:
        parts = tags.pop(code, ())
        parts = parts if isinstance(parts, tuple) else (parts,)
        total = sum(float(part) / 60**i for i, part in enumerate(parts) if _is_number(part))
        return -total if str(tags.get(code - 1, "")).startswith(negative) else total

    yield from fields.position(degrees(2, "S"), degrees(4, "W"))
    for code, value in tags.items():
        yield from tag_items(GPSTAGS.get(code, f"GPS{code}"), _text(code, value))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(float(value))


def _bytes(value: Any, file: BinaryIO | None = None) -> bytes:
    """Writers declare blocks as bytes, text or, for IPTC, 32-bit numbers."""
    parts = value if isinstance(value, tuple) else (value,)
    if file is not None and isinstance(parts[0], int):
        file.seek(0)
        return struct.pack(f"{'<' if file.read(1) == b'I' else '>'}{len(parts)}I", *parts)
    return b"".join(p.encode("latin-1", "replace") if isinstance(p, str) else p for p in parts)


def _text(code: int, value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(_text(code, part) for part in value)
    if isinstance(value, Real):
        return f"{float(value):.12g}" if _is_number(value) else "0"
    data, name = _bytes(value), TAGS.get(code, "")
    if name.startswith("XP"):
        return data.decode("utf-16-le", "replace")
    if name == "UserComment" and data.startswith(b"UNICODE\0"):
        big = data[8::2].count(0) >= data[9::2].count(0)
        return data[8:].decode("utf-16-be" if big else "utf-16-le", "replace").lstrip("\ufeff")
    if name == "UserComment":
        data = data.removeprefix(b"ASCII\0")
    return fields.text_of(data)
