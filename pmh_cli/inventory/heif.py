"""HEIC and AVIF files, which hold a table of items: pictures, tiles, maps and metadata."""

import re
import struct
from collections import defaultdict
from collections.abc import Iterator

from pmh_cli.inventory import exif, iptc, xmp
from pmh_cli.inventory.boxes import add_boxes, boxes
from pmh_cli.inventory.contents import Contents, fingerprint, name_of
from pmh_cli.records import inventory as held

_ALPHA = re.compile(rb"auxiliary:alpha|auxid:1\0")


def add_heif(contents: Contents, data: bytes) -> None:
    """Every item but the picture, its tiles, its alpha, its thumbnails and their metadata."""
    items = _Items(add_boxes(contents, data))
    picture = items.with_tiles(items.primary)
    contents.coded = fingerprint(b"".join(map(items.data, picture)))
    _add_colours(contents, [body for item in picture for body in items.having(item, b"colr")])
    incidental = set(picture)
    for item in items.kinds:
        purpose = b"".join(items.having(item, b"auxC"))
        if items.references[item, b"thmb"] or _ALPHA.search(purpose):
            incidental.update(items.with_tiles(item))
    tiles = {tile for item in items.kinds for tile in items.references[item, b"dimg"]}
    for item, kind in items.kinds.items():
        about = items.references[item, b"cdsc"]
        of_picture = not about or items.primary in about
        if (
            item in incidental
            or item in tiles
            or (about and incidental >= set(about) and not of_picture)
        ):
            continue
        body = b"".join(map(items.data, items.with_tiles(item)))
        if kind == b"Exif" and of_picture:
            exif.add_exif(contents, body)
        elif kind == b"mime" and of_picture and b":RDF" in body:
            xmp.add_xmp(contents, body)
        elif kind == b"iptc":
            iptc.add_iptc(contents, body)
        elif about and not of_picture:  # such as a gain map's range
            contents.add_part(body, _name(items, about[0]))
        elif kind == b"uri ":  # a maker's own notes
            contents.add_part(body, held.CAMERA)
        else:
            contents.add_part(body, _name(items, item))
    contents.add_part(items.unlisted())


def _name(items: "_Items", item: int) -> str:
    if items.kinds.get(item) == b"tmap":
        return held.GAIN_MAP
    purpose = b"".join(items.having(item, b"auxC"))
    name = name_of(purpose)
    return held.DEPTH_MAP if b"matte" in purpose else "" if name == held.UNKNOWN else name


def _add_colours(contents: Contents, notes: list[bytes]) -> None:
    has_profile = any(not body.startswith(b"nclx") for body in notes)
    for body in notes:
        if body.startswith(b"nclx"):
            primaries, transfer, matrix = struct.unpack_from(">3H", body, 4)
            contents.add_colour_code(primaries, transfer, has_profile=has_profile)
            contents.lossless |= matrix == 0  # red, green and blue as they are


class _Numbers:
    """Big-endian numbers of any width, one after another. The first four bytes hold a version."""

    def __init__(self, data: bytes) -> None:
        self._data, self.start = data, 0
        self.version, self.flags = self.take(1), self.take(3)

    def take(self, width: int) -> int:
        self.start += width
        if self.start > len(self._data):
            raise ValueError("a box is cut short")
        return int.from_bytes(self._data[self.start - width : self.start])


class _Items:
    """The table of contents of a HEIF file (ISO/IEC 23008-12)."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        meta = next(body for kind, body, _ in boxes(data) if kind == b"meta")
        tables = {kind: body for kind, body, _ in boxes(meta, 4)}
        self._inline = tables.get(b"idat", b"")
        self.primary = int.from_bytes(tables[b"pitm"][4:])
        self.kinds: dict[int, bytes] = {}
        for _, entry, _ in boxes(tables[b"iinf"], 8 if tables[b"iinf"][0] else 6):
            end = 8 if entry[0] > 2 else 6
            self.kinds[int.from_bytes(entry[4:end])] = entry[end + 2 : end + 6]
        self.references: dict[tuple[int, bytes], list[int]] = defaultdict(list)
        if references := tables.get(b"iref"):
            width = 4 if references[0] else 2
            for kind, body, _ in boxes(references, 4):
                numbers = _Numbers(bytes(4) + body)
                targets = self.references[numbers.take(width), kind]
                targets += [numbers.take(width) for _ in range(numbers.take(2))]
        self._extents = dict(self._locations(_Numbers(tables[b"iloc"])))
        self._properties = dict(self._associations(tables[b"iprp"]))

    @staticmethod
    def _locations(numbers: _Numbers) -> Iterator[tuple[int, list[tuple[bool, int, int]]]]:
        """Each item's extents: whether it lies in the table itself, its start and its length."""
        offset, length = divmod(numbers.take(1), 16)
        base, index = divmod(numbers.take(1), 16)
        width = 4 if numbers.version > 1 else 2
        for _ in range(numbers.take(width)):
            item, inline = numbers.take(width), bool(numbers.take(2 if numbers.version else 0) & 15)
            numbers.take(2)
            start, extents = numbers.take(base), []
            for _ in range(numbers.take(2)):
                numbers.take(index if numbers.version else 0)
                extents.append((inline, start + numbers.take(offset), numbers.take(length)))
            yield item, extents

    @staticmethod
    def _associations(table: bytes) -> Iterator[tuple[int, list[tuple[bytes, bytes]]]]:
        properties = [(b"", b"")]  # they are counted from 1
        for kind, body, _ in boxes(table):
            if kind == b"ipco":
                properties += [box[:2] for box in boxes(body)]
            elif kind == b"ipma":
                numbers = _Numbers(body)
                width = 1 + (numbers.flags & 1)
                for _ in range(numbers.take(4)):
                    item = numbers.take(4 if numbers.version else 2)
                    places = [numbers.take(width) for _ in range(numbers.take(1))]
                    yield item, [properties[place % (1 << 8 * width - 1)] for place in places]

    def having(self, item: int, kind: bytes) -> list[bytes]:
        return [body for found, body in self._properties.get(item, ()) if found == kind]

    def with_tiles(self, item: int) -> list[int]:
        found = [item]
        for one in found:
            found += [tile for tile in self.references[one, b"dimg"] if tile not in found]
        return found

    def data(self, item: int) -> bytes:
        """A length of 0 means "the rest", but is also how ExifTool deletes an item from the file.

        Outside the table it is taken as empty, since `unlisted` has whatever is there.
        """
        return b"".join(
            self._inline[start:][: length or None] if inline else self._data[start : start + length]
            for inline, start, length in self._extents.get(item, ())
        )

    def unlisted(self) -> bytes:
        """The data that belongs to no item."""
        spans = [extent for extents in self._extents.values() for extent in extents]
        rest = bytearray(len(self._data))
        for kind, body, start in boxes(self._data):
            if kind == b"mdat":
                rest[start : start + len(body)] = body
        for inline, start, length in spans:
            if not inline:
                span = slice(start, start + length)
                rest[span] = bytes(len(rest[span]))
        return bytes(rest).strip(b"\0")
