"""The containers that are made of boxes: JPEG XL, JPEG 2000, and HEIF, which is HEIC and AVIF.

A HEIF file holds a table of items: pictures, tiles, maps and metadata.
"""

import io
import re
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator

import imagecodecs

from pmh_cli.base import members as held
from pmh_cli.images.headers import boxes, inside, read_jxl
from pmh_cli.inventory import exif, fields, iptc, jpeg, xmp
from pmh_cli.inventory.contents import Contents, Ledger, fingerprint, name_of

_PARTS = {b"mpvd": held.VIDEO, b"moov": held.VIDEO, b"jhgm": held.GAIN_MAP}
_UUIDS = {
    bytes.fromhex("be7acfcb97a942e89c71999491e3afac"): xmp.add_xmp,
    b"JpgTiffExif->JP2": exif.add_exif,
    bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38"): iptc.add_iptc,
}
_MOST_UNPACKED = 32 << 20

# JPEG 2000's.
_JP2_HEADER = (b"ihdr", b"bpcc", b"pclr", b"cmap", b"cdef", b"res ")
_JP2_USUAL_COLOURS = [number.to_bytes(4) for number in (12, 16, 17, 18)]  # CMYK, sRGB, grey, sYCC
_STYLE, _REMARK, _TILE, _DATA, _END = 0xFF52, 0xFF64, 0xFF90, 0xFF93, 0xFFD9
_CODING = range(0xFF50, 0xFF64)

# HEIF's.
_ALPHA = re.compile(rb"auxiliary:alpha|auxid:1\0")
_METADATA = {b"Exif": exif.add_exif, b"mime": xmp.add_xmp, b"iptc": iptc.add_iptc}
_TABLES = (b"hdlr", b"dinf", b"pitm", b"iinf", b"iref", b"iloc", b"iprp", b"idat")
# How an item is coded, and how it is to be shown.
_PROPERTIES = b"ispe pixi pasp hvcC av1C a1op a1lx lsel auxC colr irot imir clap".split()
# The names that libraries give to items, and the types that pmh reads.
_LABELS = re.compile(rb"(Color|Alpha|GMap|Exif|XMP|(HEVC )?Image)?\0*(application/rdf\+xml)?\0*")
_CODING_BLOCK = 64  # pixels. Encoders fill the last block, and crop the filling off again


def _add_boxes(
    contents: Contents, data: bytes, once: Iterable[bytes], repeated: Iterable[bytes] = ()
) -> bytes:
    """All but the boxes that the caller reads, which may occur `once` or be `repeated`.

    Returns the data without any file that was simply appended to it, such as a video.
    """
    expected = [b"ftyp", *once]
    for kind, body, start in boxes(data):
        if kind in expected:
            expected.remove(kind)
        elif kind == b"ftyp":
            contents.add_part(data[start - 8 :])
            return data[: start - 8]
        elif kind not in repeated:
            _add_box(contents, kind, body)
    return data


def _add_box(contents: Contents, kind: bytes, body: bytes) -> None:
    """One that is no part of the picture."""
    if kind == b"brob":
        kind, body = body[:4], bytes(imagecodecs.brotli_decode(body[4:], out=_MOST_UNPACKED))
        if len(body) == _MOST_UNPACKED:
            raise ValueError("a box is too large")
    if kind == b"Exif":
        exif.add_exif(contents, body)
    elif kind == b"xml ":
        xmp.add_xmp(contents, body)
    elif kind == b"uuid" and body[:16] in _UUIDS:
        _UUIDS[body[:16]](contents, body[16:])
    elif kind in (b"free", b"skip", b"wide", *_PARTS):
        contents.add_part(body, _PARTS.get(kind, ""))
    else:
        contents.add_part(kind + body)


def add_jxl(contents: Contents, data: bytes) -> None:
    if found := _jxl_boxes(data):
        data = _add_boxes(contents, data, (b"JXL ", b"jxll", b"jxli", b"jxlc", b"jbrd"), [b"jxlp"])
    contents.coded = fingerprint(_jxl_stream(data))
    if any(kind == b"jbrd" for kind, _, _ in found):  # the segments and the trailer of a JPEG
        jpeg.add_jpeg(contents, bytes(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1)))
    else:
        contents.lossless = read_jxl(io.BytesIO(data)).lossless


def add_jxl_trailer(contents: Contents, data: bytes) -> None:
    """Nothing marks the end of the picture. If it decodes without the last byte, more follows."""
    stream = _jxl_stream(data)
    try:
        imagecodecs.jpegxl_decode(stream.rstrip(b"\0")[:-1], numthreads=1)
    except (RuntimeError, ValueError):
        return
    contents.add_part(stream, name_of(stream, whole=True))


def _jxl_boxes(data: bytes) -> list[tuple[bytes, bytes, int]]:
    return [] if data.startswith(b"\xff\x0a") else list(boxes(data))


def _jxl_stream(data: bytes) -> bytes:
    stream = []
    for kind, body, _ in _jxl_boxes(data):
        if kind in (b"jxlc", b"jxlp"):
            stream.append(body[4:] if kind == b"jxlp" else body)  # a part starts with its number
    return b"".join(stream) or data


def add_jpeg2000(contents: Contents, data: bytes) -> None:
    if not data.startswith(b"\xff\x4f"):
        data = _add_boxes(contents, data, (b"jP  ", b"rreq", b"jp2h", b"jp2c"))
        for kind, body, _ in boxes(inside(data, b"jp2h")[0]):
            if kind == b"colr" and body[0] > 1:
                contents.profiles.append(body[3:])
            elif kind == b"colr" and body[3:] not in _JP2_USUAL_COLOURS:
                contents.add_part(body, held.COLOUR_SPACE)
            elif kind not in (b"colr", *_JP2_HEADER):
                _add_box(contents, kind, body)
        data = inside(data, b"jp2c")[0]
    contents.coded = fingerprint(data)
    _add_codestream(contents, data)


def _add_codestream(contents: Contents, data: bytes) -> None:
    start = tile_end = 2
    while (marker := int.from_bytes(data[start : start + 2])) != _END:
        if marker == _DATA:
            start = tile_end if tile_end > start else data.index(_END.to_bytes(2), start)
            continue
        (length,) = struct.unpack_from(">H", data, start + 2)
        body = data[start + 4 : start + 2 + length]
        if marker == _TILE:
            tile_end = start + int.from_bytes(body[2:6])
        elif marker == _STYLE:
            contents.lossless |= body[9] == 1  # the 5/3 wavelet
        elif marker == _REMARK:
            contents.items.update(fields.comment(fields.text_of(body[2:])))
        elif marker not in _CODING:
            contents.add_part(data[start : start + 2 + length])
        start += 2 + length
    contents.add_part(data[start + 2 :])


def add_heif(contents: Contents, data: bytes) -> None:
    """Everything but the picture, its tiles, its alpha and its thumbnails."""
    items = _Items(_add_boxes(contents, data, [b"meta"], [b"mdat"]))
    picture = items.with_tiles(items.primary)
    contents.coded = fingerprint(b"".join(map(items.data, picture)))
    _add_colours(contents, [body for item in picture for body in items.having(item, b"colr")])
    if _is_cropped(items):
        contents.items.add((held.UNKNOWN, contents.coded))
    shown = set(picture)
    for item in items.kinds:
        purpose = b"".join(items.having(item, b"auxC"))
        if items.references[item, b"thmb"] or _ALPHA.search(purpose):
            shown.update(items.with_tiles(item))
    for item, kind in items.kinds.items():
        body, about = items.data(item), items.references[item, b"cdsc"]
        if item in shown:
            name = ""
        elif about and shown.isdisjoint(about):  # such as a gain map's range
            name = _name(items, about[0])
            contents.add_part(body, name)
        elif kind in _METADATA:
            name = held.OTHER_METADATA
            _METADATA[kind](contents, body)
        else:  # a maker's own notes are named by a URI
            name = held.CAMERA if kind == b"uri " else _name(items, item)
            contents.add_part(body, name)
        if not _LABELS.fullmatch(items.labels[item]):
            contents.add_part(items.labels[item], name)
    for kind, body in items.others:
        _add_box(contents, kind, body)
    contents.add_part(items.unlisted())


def _is_cropped(items: "_Items") -> bool:
    """Whether it holds more of the picture than it shows."""
    for size in items.having(items.primary, b"ispe"):
        for crop in items.having(items.primary, b"clap"):
            width, across, height, down = struct.unpack_from(">4I", crop)
            full_width, full_height = struct.unpack_from(">2I", size, 4)
            if max(full_width - width / across, full_height - height / down) >= _CODING_BLOCK:
                return True
    return False


def _name(items: "_Items", item: int) -> str:
    """A tile has the name of the map that it is part of."""
    wholes = (one for one in items.kinds if item in items.references[one, b"dimg"])
    item = item if items.having(item, b"auxC") else next(wholes, item)
    if items.kinds.get(item) == b"tmap":
        return held.GAIN_MAP
    purpose = b"".join(items.having(item, b"auxC"))
    name = held.DEPTH_MAP if b"matte" in purpose else name_of(purpose)
    return "" if name == held.UNKNOWN else name


def _add_colours(contents: Contents, notes: list[bytes]) -> None:
    for body in notes:
        if body.startswith(b"nclx"):
            primaries, transfer, matrix = struct.unpack_from(">3H", body, 4)
            contents.add_colour_code(primaries, transfer)
            contents.lossless |= matrix == 0  # red, green and blue as they are
        else:
            contents.profiles.append(body[4:])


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
        tables: dict[bytes, bytes] = {}
        self.others: list[tuple[bytes, bytes]] = []  # tables and properties that are not structure
        for kind, body, _ in boxes(inside(data, b"meta")[0]):
            if kind in _TABLES and kind not in tables:
                tables[kind] = body
            elif kind == b"grpl":  # `altr` only says which of its pictures to prefer
                self.others += [box[:2] for box in boxes(body) if box[0] != b"altr"]
            else:
                self.others.append((kind, body))
        self._ledgers = Ledger(io.BytesIO(data)), Ledger(io.BytesIO(tables.get(b"idat", b"")))
        self.primary = int.from_bytes(tables[b"pitm"][4:])
        self.kinds: dict[int, bytes] = {}
        self.labels: dict[int, bytes] = {}
        for _, entry, _ in boxes(tables[b"iinf"], 8 if tables[b"iinf"][0] else 6):
            end = 8 if entry[0] > 2 else 6
            item = int.from_bytes(entry[4:end])
            self.kinds[item], self.labels[item] = entry[end + 2 : end + 6], entry[end + 6 :]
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
            item = numbers.take(width)
            inline = bool(numbers.take(2 if numbers.version else 0) & 15)
            numbers.take(2)
            start, extents = numbers.take(base), []
            for _ in range(numbers.take(2)):
                numbers.take(index if numbers.version else 0)
                extents.append((inline, start + numbers.take(offset), numbers.take(length)))
            yield item, extents

    def _associations(self, table: bytes) -> Iterator[tuple[int, list[tuple[bytes, bytes]]]]:
        properties = [(b"", b"")]  # they are counted from 1
        for kind, body, _ in boxes(table):
            if kind == b"ipco":
                properties += [box[:2] for box in boxes(body)]
                self.others += [box for box in properties if box[0] not in _PROPERTIES]
            elif kind == b"ipma":
                numbers = _Numbers(body)
                width = 2 if numbers.flags & 1 else 1
                for _ in range(numbers.take(4)):
                    item = numbers.take(4 if numbers.version else 2)
                    places = [numbers.take(width) for _ in range(numbers.take(1))]
                    yield item, [properties[place % (1 << 8 * width - 1)] for place in places]
            else:
                self.others.append((kind, body))

    def having(self, item: int, kind: bytes) -> list[bytes]:
        return [body for found, body in self._properties.get(item, ()) if found == kind]

    def with_tiles(self, item: int) -> list[int]:
        found = [item]
        for one in found:
            found += [tile for tile in self.references[one, b"dimg"] if tile not in found]
        return found

    def data(self, item: int) -> bytes:
        """A length of 0 means "the rest", but is also how ExifTool deletes an item.

        It is taken as empty, since `unlisted` has whatever is there.
        """
        extents = self._extents.get(item, ())
        return b"".join(self._ledgers[inline].take(*span) for inline, *span in extents)

    def unlisted(self) -> bytes:
        """The data that no item has been read from."""
        reached = 0
        for kind, body, start in boxes(self._data):
            end = start + len(body)
            self._ledgers[0].claim(reached, (start if kind == b"mdat" else end) - reached)
            reached = end
        return b"".join(ledger.rest() for ledger in self._ledgers)
