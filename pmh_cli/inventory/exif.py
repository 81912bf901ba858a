"""EXIF blocks and TIFF files, which are one format.

Pillow and tifffile pass over the tags whose type they do not know, and neither tells which bytes
it has read. So the directories are walked here.
"""

import io
import re
import struct
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from PIL.ExifTags import GPSTAGS, IFD, TAGS
from PIL.ExifTags import Base as Tag

from pmh_cli.base import members as held
from pmh_cli.inventory import fields, iptc, xmp
from pmh_cli.inventory.contents import Contents, Ledger, fingerprint, is_padding

# Each type's struct format. 129 is the UTF-8 of Exif 3.0.
_TYPES = {1: "B", 2: "s", 3: "H", 4: "I", 5: "II", 6: "b", 7: "B", 8: "h", 9: "i", 10: "ii"}
_TYPES |= {11: "f", 12: "d", 13: "I", 16: "Q", 17: "q", 18: "Q", 129: "s"}
_DIRECTORIES = (IFD.Exif, IFD.GPSInfo, IFD.Interop, Tag.SubIFDs)
_BLOCKS = {700: xmp.add_xmp, 33723: iptc.add_iptc, 34377: iptc.add_resources}
_LAYERS = 37724
_LONGEST = 1 << 16  # bytes of a value that is spelt out
_HEADER = re.compile(rb"(?:\0\0\0[\0\6])?(?:Exif\0.|\0)*(?=II\*\0|MM\0\*)", re.DOTALL)


class _Entry(NamedTuple):
    code: int
    form: str  # empty if its value cannot be found. `data` then is the entry itself
    data: bytes


def add_exif(contents: Contents, block: bytes) -> None:
    """A block that begins with a TIFF header, or with a name and an offset before it."""
    if header := _HEADER.match(block):
        ledger = Ledger(io.BytesIO(block[header.end() :]))
        add_directories(contents, ledger)
        block = ledger.rest(alignment=2)
    contents.add_part(block, held.OTHER_METADATA)


def add_directories(contents: Contents, ledger: Ledger, *, every_page: bool = True) -> None:
    """Whatever no directory points at is left in the ledger."""
    head = ledger.take(0, 4)
    order = "<" if head[:2] == b"II" else ">"
    is_big = b"+" in head  # BigTIFF
    pointer = "Q" if is_big else "I"
    first = ledger.take(4, 12)[4:] if is_big else ledger.take(4, 4)
    waiting = [(offset, 0) for offset in _numbers(order, pointer, first)]  # with the parent's tag
    seen, found = {0}, []
    for offset, parent in waiting:
        if offset in seen:
            continue
        seen.add(offset)
        entries, following = _directory(ledger, offset, order, pointer)
        if every_page and parent in (0, Tag.SubIFDs):
            waiting += [(one, parent) for one in following]
        names: Mapping[int, str] = GPSTAGS if parent == IFD.GPSInfo else TAGS
        for code, form, data in entries:
            name = names.get(code, f"GPS{code}" if parent == IFD.GPSInfo else str(code))
            if not form:
                contents.add_part(data, held.OTHER_METADATA)
            elif code in _DIRECTORIES and form in ("I", "Q"):
                waiting += [(one, code) for one in _numbers(order, form, data)]
            elif code in _BLOCKS:
                _BLOCKS[code](contents, data)
            elif code == Tag.InterColorProfile:
                contents.profiles.append(data)
            elif code == _LAYERS:
                contents.add_part(data, held.LAYERS)
            else:
                found.append((name, text(name, data, form, order)))
                if form == "s" and not data.isascii():  # as ImageMagick and Pillow garble it
                    for mark in (b".", b"?"):
                        garbled = re.sub(rb"[\x80-\xff]", mark, data).decode()
                        contents.spare.update(fields.tag_items(name, garbled))
        places = {c: _numbers(order, f, data[:4]) for c, f, data in entries if f in ("H", "I")}
        if (start := places.get(Tag.JpegIFOffset)) and (size := places.get(Tag.JpegIFByteCount)):
            contents.previews.append(ledger.take(start[0], size[0]))
    fields.add_tags(contents, found)


def _directory(
    ledger: Ledger, offset: int, order: str, pointer: str
) -> tuple[list[_Entry], list[int]]:
    """Its entries, and the offset of the next. Nothing is claimed if no directory is there."""
    width = struct.calcsize(pointer)
    counter = "Q" if width == 8 else "H"
    layout = struct.Struct(f"{order}HH{pointer}{width}s")
    first = offset + struct.calcsize(counter)
    end = first + layout.size * sum(_numbers(order, counter, ledger.read(offset, first - offset)))
    table = list(layout.iter_unpack(ledger.read(first, end - first))) if end <= ledger.size else []
    if 2 * sum(kind in _TYPES for _, kind, _, _ in table) <= len(table):
        return [], []
    ledger.claim(offset, end - offset)
    entries = []
    for code, kind, length, data in table:
        form = _TYPES.get(kind, "")
        size = length * struct.calcsize(form)
        (start,) = _numbers(order, pointer, data)
        if not form or (size > width and start + size > ledger.size):
            entries.append(_Entry(code, "", layout.pack(code, kind, length, data)))
        else:
            value = ledger.take(start, size) if size > width else data[:size]
            entries.append(_Entry(code, form, value))
    return entries, _numbers(order, pointer, ledger.take(end, width))


def _unpacked(order: str, form: str, data: bytes) -> Iterator[tuple]:
    return struct.iter_unpack(order + form, data[: len(data) - len(data) % struct.calcsize(form)])


def _numbers(order: str, form: str, data: bytes) -> list[int]:
    return [number for (number,) in _unpacked(order, form, data)]


def text(name: str, data: bytes, form: str, order: str) -> str:
    """A tag's value, spelt alike whichever type and byte order its writer chose."""
    if name.startswith("XP"):
        return data.decode("utf-16-le", "backslashreplace")
    if name == "UserComment" and data.startswith(b"UNICODE\0"):
        coding = "utf-16-le" if order == "<" else "utf-16-be"
        return data[8:].decode(coding, "backslashreplace").lstrip("\ufeff")
    if name == "UserComment":
        return fields.text_of(re.sub(rb"^(ASCII[\0 ]{3}|\0{8})", b"", data))
    if form == "s" or (form == "B" and name in fields.SHARED):
        return fields.text_of(data)
    if len(data) > _LONGEST:
        return "" if is_padding(data) else fingerprint(data)
    if len(form) == 2:
        return " ".join(fields.ratio(*pair) for pair in _unpacked(order, form, data))
    return " ".join(str(number).removesuffix(".0") for number in _numbers(order, form, data))
