"""tar, plain or compressed. It is read once, from its start to its end.

A compressed file that is no tar counts as an archive with one member.
"""

import tarfile
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

from pmh_cli.base import container_kinds, formats
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.locations import STORED, STREAMED
from pmh_cli.sources import contents
from pmh_cli.sources.containers import Allowance, Doubt, Entry, Fault, Item
from pmh_cli.sources.containers.decompression import decompressing
from pmh_cli.sources.streams import CHUNK, Source, chunks

_MOST_SEARCHED = 1 << 17  # blocks of 512 bytes, of zeros or of garbage, before the next header


def entries(
    source: Source, allowance: Allowance, decompressed: BinaryIO | None = None
) -> Iterator[Item]:
    metered: Any = _Metered(decompressed or source.stream(), allowance)
    plain, end = not decompressed, 0
    try:
        archive = _Archive(fileobj=metered, encoding="utf-8")
    except tarfile.ReadError:
        raise Unreadable("not an archive in a format that pmh reads") from None
    while archive.started and (member := archive.next()):
        archive.members.clear()  # type: ignore[attr-defined]
        end = archive.offset
        if member.isreg() or member.type not in tarfile.SUPPORTED_TYPES:
            if plain and end > source.size:
                break
            access = STORED if plain and not member.issparse() else STREAMED
            content, place = partial(_content, archive, member), (member.offset_data, member.size)
            yield Entry(
                member.name, member.size, content, access, *place, counted=not member.sparse
            )
    if not archive.started and (archive.garbage or not archive.ended):
        raise Unreadable("not an archive in a format that pmh reads")
    if not archive.ended:
        yield Fault("", "truncated: only the members before the cut were read")
    elif metered.filled > end or archive.searched > _MOST_SEARCHED:
        yield Doubt("", "there is data after the archive's end")
    if archive.damaged:
        yield Fault("", "damaged: the members whose headers are whole were read")


def _content(archive: tarfile.TarFile, member: tarfile.TarInfo) -> Iterator[bytes]:
    stream: Any = archive.extractfile(member)
    return chunks(stream)


def compressed_entries(
    source: Source, allowance: Allowance, compression: str, name: str
) -> Iterator[Item]:
    opened = partial(decompressing, source, compression)
    name = container_kinds.uncompressed(name)
    if _is_tar(opened().read(container_kinds.HEAD_BYTES), name):
        yield from entries(source, allowance, opened())
        return
    size = 0
    for piece in chunks(opened()):  # nothing states its size
        allowance.spend(len(piece))
        size += len(piece)
    yield Entry(name or "data", size, lambda: chunks(opened()), STREAMED, counted=True)


def _is_tar(head: bytes, name: str) -> bool:
    """A tar that is empty, or damaged at its start, is known only by its name."""
    if contents.declared_by(head):
        return container_kinds.sniff(head)[0] == "tar" and not formats.sniff(head)
    return container_kinds.by_name(name) == container_kinds.ARCHIVES


class _Metered:
    """The bytes that tarfile reads or skips come out of the allowance first."""

    def __init__(self, stream: Any, allowance: Allowance) -> None:
        self._stream, self._allowance, self._at = stream, allowance, 0
        self.filled = 0  # the end of the last read that gave more than zeros

    def tell(self) -> int:
        return self._at

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int) -> int:
        if offset < self._at:  # a negative size, which would go round for ever
            raise tarfile.ReadError("a header points backwards")
        self._allowance.spend(offset - self._at)
        if self._stream.seekable():
            self._at = self._stream.seek(offset)
        while skipped := len(self._stream.read(min(offset - self._at, CHUNK))):
            self._at += skipped
        return self._at

    def read(self, count: int) -> bytes:
        if not 0 <= count <= 2 * CHUNK:  # tarfile would take a header of any length into memory
            raise tarfile.ReadError("a header is too long")
        self._allowance.spend(count)
        data = self._stream.read(count)
        self._at += len(data)
        if data.lstrip(b"\0"):
            self.filled = self._at
        return data


class _Header(tarfile.TarInfo):
    @classmethod
    def fromtarfile(cls, archive: Any) -> Any:
        archive.searched += 1
        if archive.searched > _MOST_SEARCHED:
            raise tarfile.ReadError("no header is left")
        try:
            header = super().fromtarfile(archive)
        except tarfile.EOFHeaderError:  # type: ignore[attr-defined]
            archive.ended = True
            raise
        except tarfile.InvalidHeaderError:  # type: ignore[attr-defined]
            archive.garbage = True
            raise
        archive.damaged |= archive.garbage
        archive.started, archive.searched = True, 0
        archive.ended = archive.garbage = False
        return header


class _Archive(tarfile.TarFile):
    """It reads on past a damaged header or an end marker, and notes what tarfile would hide."""

    tarinfo = _Header
    ignore_zeros = True
    started = False  # a header has been read
    ended = garbage = False  # an end marker, or an invalid block, has followed the last header
    damaged = False  # a header has followed an invalid block
    searched = 0  # blocks since the last header
