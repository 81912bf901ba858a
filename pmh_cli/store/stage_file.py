"""Stage files: plain arrays in HDF5, with a format version, a stamp and a checksum.

A stamp is a hash of everything that a file was made from, so a stage is up to date exactly when
its files carry the stamps that it would write now.

The user block in front of the HDF5 data holds a CRC-32 of the rest and the modification time that
the writer gave the file. A file whose time has changed is read whole before it is trusted.
"""

import hashlib
import io
import json
import os
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pmh_cli.base.errors import DamagedError, NewerFormatError, PmhError
from pmh_cli.base.files import replacing
from pmh_cli.base.text import printable
from pmh_cli.sources.local import head_of
from pmh_cli.store import hdf5

FORMAT_VERSION = 9
_BLOCK = 512
_FAR = 1 << 15  # bytes that take as long to read as to skip
_MAGIC = b"pmh-file"


def stamp_of(*parts: Any) -> str:
    """A hash of arrays and of anything that JSON can hold."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            data = np.ascontiguousarray(part).reshape(-1).view(np.uint8).data
        else:
            data = memoryview(json.dumps(part, sort_keys=True).encode())
        digest.update(len(data).to_bytes(8, "little"))
        digest.update(data)
    return digest.hexdigest()[:32]


def write_file(
    path: Path,
    kind: str,
    stamp: str,
    arrays: Mapping[str, np.ndarray],
    meta: Mapping[str, Any] | None = None,
    *,
    durable: bool = True,
) -> None:
    """`meta` is small and holds the settings. Scratch files need not be `durable`."""
    contents, checksum = hdf5.Contents(FORMAT_VERSION, kind, stamp, dict(meta or {}), {}), 0
    body = hdf5.pieces(contents, arrays, _BLOCK)
    for piece in body:
        checksum = zlib.crc32(piece, checksum)
    # In the past, so that any later write shows; even, because FAT counts in steps of two seconds.
    mtime = int(time.time()) // 2 * 2 - 2
    with replacing(path, mtime=mtime, durable=durable) as out:
        out.write(_user_block(checksum, mtime))
        out.writelines(body)


def _user_block(checksum: int, mtime: int) -> bytes:
    return (b"%s %d %d\n" % (_MAGIC, checksum, mtime)).ljust(_BLOCK, b"\0")


@dataclass(frozen=True)
class StoredFile:
    """Where a file's arrays lie. It holds nothing open, and can be sent to a worker."""

    path: Path
    size: int
    version: int
    kind: str
    stamp: str
    meta: dict[str, Any]
    layout: dict[str, tuple[int, np.dtype, tuple[int, ...]]]  # offset, type, shape

    def length(self, name: str) -> int:
        return self.layout[name][2][0]

    def read(self, name: str, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Rows `start:stop` of one array. Only these are read."""
        with self.reader() as read:
            return read(name, start, stop)

    @contextmanager
    def reader(self) -> Iterator[Callable[[str, int, int | None], np.ndarray]]:
        """`read` for several small reads, which cost less than opening the file."""
        with open(self.path, "rb", buffering=0) as file:
            self._require_size(os.fstat(file.fileno()).st_size)
            yield partial(self._read, file)

    def _require_size(self, size: int) -> None:
        if size != self.size:
            raise PmhError(f"{printable(self.path)} changed while it was read: try again")

    def _read(self, file: io.FileIO, name: str, start: int, stop: int | None) -> np.ndarray:
        offset, dtype, shape = self.layout[name]
        stop = shape[0] if stop is None else stop
        rows = np.empty((stop - start, *shape[1:]), dtype)
        if rows.size:
            file.seek(offset + int(start) * rows[:1].nbytes)
            rest = rows.reshape(-1).view(np.uint8).data
            while rest:
                if not (taken := file.readinto(rest)):
                    raise _damaged(self.path, "it is cut short")
                rest = rest[taken:]
        return rows

    def prefetch(self, name: str, spans: Iterable[range]) -> None:
        """Ask the system for these rows, so that many reads can be waited for at once."""
        offset, size = self.layout[name][0], self.layout[name][1].itemsize
        if not hasattr(os, "posix_fadvise"):
            return
        with open(self.path, "rb", buffering=0) as file:
            for rows in filter(None, spans):
                where = (offset + rows.start * size, len(rows) * size)
                os.posix_fadvise(file.fileno(), *where, os.POSIX_FADV_WILLNEED)

    def take(self, name: str, rows: np.ndarray) -> np.ndarray:
        """Ascending rows of a flat array. If they lie far apart, nothing between is read."""
        if not len(rows):
            return np.empty(0, self.layout[name][1])
        if (rows[-1] - rows[0]) * self.layout[name][1].itemsize < _FAR * len(rows):
            return self.read(name, rows[0], rows[-1] + 1)[rows - rows[0]]
        self.prefetch(name, (range(row, row + 1) for row in rows.tolist()))
        with self.reader() as read:
            return np.concatenate([read(name, row, row + 1) for row in rows.tolist()])

    def mapped(self, name: str) -> np.ndarray:
        """One array, paged in as it is touched. Changes to it do not reach the file."""
        offset, dtype, shape = self.layout[name]
        if not all(shape):
            return np.empty(shape, dtype)
        return np.asarray(np.memmap(str(self.path), dtype, "c", offset, shape))  # a Path is slower

    def all_mapped(self) -> dict[str, np.ndarray]:
        """As `mapped`, but together they hold only one file descriptor."""
        whole = np.memmap(str(self.path), np.uint8, "c")
        self._require_size(len(whole))
        return {
            name: np.ndarray(shape, dtype, whole, offset)
            for name, (offset, dtype, shape) in self.layout.items()
        }


def _damaged(path: Path, why: str) -> DamagedError:
    return DamagedError(f"{printable(path)} is damaged: {why}. `pmh run` rebuilds it")


def refuse_newer(path: Path, version: int, known: int = FORMAT_VERSION) -> None:
    if version > known:
        raise NewerFormatError(
            f"{printable(path)} has format version {version}, newer than the {known} that this "
            "pmh reads. It was left untouched: upgrade pmh"
        )


def open_file(path: Path, *, check: bool = False) -> StoredFile:
    """Raises FileNotFoundError, NewerFormatError or DamagedError. `check` reads every byte."""
    if check:
        return _open(path, check)
    with open(path, "rb", buffering=0) as raw:  # on NFS, only opening gives fresh attributes
        now = os.fstat(raw.fileno())
    return _open_unchanged(path, now.st_ino, now.st_size, now.st_mtime_ns, now.st_ctime_ns)


@lru_cache(maxsize=1 << 16)
def _open_unchanged(path: Path, *identity: int) -> StoredFile:
    return _open(path, check=False)


def _open(path: Path, check: bool) -> StoredFile:
    with open(path, "rb") as raw:
        found = os.fstat(raw.fileno())
        try:
            block = raw.read(_BLOCK)
            mtime = int(block.split()[2]) if block.startswith(_MAGIC) else 0
            contents = hdf5.contents_at_end(raw) if found.st_mtime == mtime else None
            refuse_newer(path, contents.version if contents else hdf5.version_of(raw))
            stored = StoredFile(path, found.st_size, *contents or hdf5.read_contents(raw))
            raw.seek(_BLOCK)
        except (NewerFormatError, MemoryError):
            raise
        except Exception as error:  # damage shows as nearly any type
            raise _damaged(path, "it is not a whole pmh file") from error
        touched = found.st_mtime != mtime
        if check or touched:
            actual = 0
            while chunk := raw.read(1 << 22):
                actual = zlib.crc32(chunk, actual)
            whole = block == _user_block(actual, mtime)
            # Leave the verdict in the file's time: a copy is read whole only once, and silent
            # damage found by a check is found again by the next run.
            if whole == touched:
                with suppress(OSError):
                    os.utime(path, (mtime, mtime) if whole else None)
            if not whole:
                raise _damaged(path, "its checksum is wrong")
    return stored


def try_open(path: Path, stamp: str | None = None) -> StoredFile | None:
    """None if the file must be made again: it is missing, damaged or has another stamp."""
    try:
        stored = open_file(path)
    except (FileNotFoundError, DamagedError):
        return None
    return stored if stamp in (None, stored.stamp) else None


def is_ours(path: Path) -> bool:
    """Whether pmh wrote this file, and so may delete it."""
    return head_of(path, len(_MAGIC)) == _MAGIC
