"""tar, plain or compressed. It is read once, from its start to its end."""

import tarfile
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

from pmh_cli.base.errors import Unreadable
from pmh_cli.base.locations import STORED, STREAMED
from pmh_cli.sources.containers import Allowance, Doubt, Entry, Fault, Item, Wanted
from pmh_cli.sources.streams import CHUNK, Source, chunks

_MOST_SEARCHED = 1 << 17  # blocks of 512 bytes, of zeros or of garbage, before the next header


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
        archive.started, archive.ended, archive.garbage, archive.searched = True, False, False, 0
        return header


class _Archive(tarfile.TarFile):
    """It reads on past a damaged header or an end marker, and notes what tarfile would hide."""

    tarinfo = _Header
    ignore_zeros = True
    started = ended = damaged = garbage = False
    searched = 0


def entries(
    source: Source, allowance: Allowance, _: Wanted, decompressed: BinaryIO | None = None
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
