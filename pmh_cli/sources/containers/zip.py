"""zip and cbz. Without its directory, which is at its end, a zip is read by its members' headers.

zipfile reads only the directory. It has no bound on what a piece of bzip2 or LZMA expands to.
"""

import stat
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from pmh_cli.base.errors import Unreadable
from pmh_cli.base.locations import BZIP2, DEFLATED, LZMA, STORED
from pmh_cli.sources.containers import Doubt, Entry, Fault, Item
from pmh_cli.sources.containers.decompression import expanded
from pmh_cli.sources.streams import Source

_ACCESS = {0: STORED, 8: DEFLATED, 12: BZIP2, 14: LZMA}  # by zip's number for the method
_HEADER = struct.Struct("<4s2xHH4xIIIHH")
_MAGIC, _DESCRIPTOR = b"PK\x03\x04", b"PK\x07\x08"
_ENCRYPTED, _SIZES_FOLLOW, _UTF8 = 1, 8, 0x800  # flags
_ZIP64 = 0xFFFFFFFF  # in place of a size that is in the extra field
_WIDE_SIZES, _UNICODE_PATH = 1, 0x7075  # kinds of extra field
_END, _END_BYTES, _DESCRIPTOR_BYTES = b"PK\x05\x06", 22, 24


class _Member(NamedTuple):
    name: str
    flags: int
    method: int
    checksum: int
    length: int  # compressed
    size: int
    offset: int  # of its data; negative if its header is damaged


def entries(source: Source) -> Iterator[Item]:
    try:
        archive = zipfile.ZipFile(source.stream())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        source.check()
        yield Fault("", "truncated or damaged: the members that are whole were read")
        yield from (_entry(source, member) for member in _salvaged(source))
        return
    files = [one for one in archive.infolist() if not _is_folder_or_link(one)]
    if files and all(one.flag_bits & _ENCRYPTED for one in files):
        raise Unreadable("the archive is encrypted")
    end = gap = 0
    for one in sorted(archive.infolist(), key=lambda one: one.header_offset):
        member = _listed(source, one)
        gap = max(gap, one.header_offset - end)
        end = member.offset + member.length
        if not _is_folder_or_link(one):
            yield _entry(source, member)
    last = source.read_at(source.size - len(archive.comment) - _END_BYTES, len(_END))
    if last != _END or max(gap, archive.start_dir - end) > _DESCRIPTOR_BYTES:
        yield Doubt("", "there is data that the archive's directory does not list")


def _entry(source: Source, member: _Member) -> Entry:
    access, content = _ACCESS.get(member.method, STORED), partial(_content, source, member)
    return Entry(member.name, member.size, content, access, member.offset, member.length)


def _is_folder_or_link(member: zipfile.ZipInfo) -> bool:
    is_folder = member.filename.endswith("/") and not member.file_size
    return is_folder or stat.S_ISLNK(member.external_attr >> 16)


def _fields(extra: bytes) -> dict[int, bytes]:
    found = {}
    while len(extra) >= 4:
        kind, taken = struct.unpack_from("<HH", extra)
        found[kind], extra = extra[4 : 4 + taken], extra[4 + taken :]
    return found


def _name(raw: bytes, extra: bytes) -> str:
    """Many programs write UTF-8 without setting the flag that says so.

    Info-ZIP's Unicode Path holds unless the member was renamed since, which its checksum shows.
    """
    field = _fields(extra).get(_UNICODE_PATH, b"")
    if field.startswith(struct.pack("<BI", 1, zlib.crc32(raw))):
        raw = field[5:] or raw
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp437")


def _listed(source: Source, one: zipfile.ZipInfo) -> _Member:
    name = _name(one.orig_filename.encode("utf-8" if one.flag_bits & _UTF8 else "cp437"), one.extra)
    header, offset = source.read_at(max(one.header_offset, 0), _HEADER.size), -1
    if len(header) == _HEADER.size and header.startswith(_MAGIC):
        offset = one.header_offset + _HEADER.size + sum(_HEADER.unpack(header)[-2:])
    facts = (one.flag_bits, one.compress_type, one.CRC, one.compress_size, one.file_size)
    return _Member(name, *facts, offset)


def _content(source: Source, member: _Member) -> Iterator[bytes]:
    if member.flags & _ENCRYPTED:
        raise Unreadable("it is encrypted")
    if member.method not in _ACCESS:
        method = zipfile.compressor_names.get(member.method, member.method)  # type: ignore[attr-defined]
        raise Unreadable(f"pmh does not read zip's compression method {method}")
    if member.offset < 0:
        raise ValueError("its header is gone")
    span, checksum = source.part(member.offset, member.length), 0
    for piece in expanded(span, _ACCESS[member.method], member.size):
        checksum = zlib.crc32(piece, checksum)
        yield piece
    if checksum != member.checksum:
        raise ValueError("its checksum is wrong")


def _salvaged(source: Source) -> Iterator[_Member]:
    at = 0
    with suppress(struct.error, StopIteration):  # it ends in the middle of something
        while True:
            at = next(source.positions(_MAGIC, at))
            member = _from_header(source, at)
            if member.offset + member.length > source.size:
                return
            at = member.offset + member.length
            if not member.name.endswith("/"):
                yield member


def _from_header(source: Source, at: int) -> _Member:
    fields = _HEADER.unpack(source.read_at(at, _HEADER.size))
    _, flags, method, checksum, length, size, named, extras = fields
    rest = source.read_at(at + _HEADER.size, named + extras)
    name, extra = rest[:named], rest[named:]
    offset = at + _HEADER.size + named + extras
    if (wide := _fields(extra).get(_WIDE_SIZES)) and size == _ZIP64:
        size, length = struct.unpack_from("<QQ", wide)
    if flags & _SIZES_FOLLOW:  # the true descriptor is the one that gives its own distance
        layout = struct.Struct("<4xIII" if wide is None else "<4xIQQ")
        ends = source.positions(_DESCRIPTOR, offset)
        found = ((end, layout.unpack(source.read_at(end, layout.size))) for end in ends)
        checksum, length, size = next(facts for end, facts in found if facts[1] == end - offset)
    return _Member(_name(name, extra), flags, method, checksum, length, size, offset)
