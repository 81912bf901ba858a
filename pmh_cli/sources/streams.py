"""Streams over a part of a file or of an object."""

import errno
import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, BinaryIO

from pmh_cli.sources import local, remote, urls
from pmh_cli.sources.web import Download

CHUNK = 1 << 20
_LEAST_AHEAD, _MOST_AHEAD = 1 << 18, 16 << 20  # bytes in one request
ONE_REQUEST = 4 << 20  # where many are in flight, so that they all fit in memory

ReadAt = Callable[[int, int], bytes]  # from an offset, up to a number of bytes


class Source:
    """The bytes of one file or object, at any offset.

    Readers turn any error into their own. `check` tells a failure to get the bytes from damage.
    """

    def __init__(self, read_at: ReadAt, size: int) -> None:
        self._read_at, self.size = read_at, size
        self._failure: BaseException | None = None

    @classmethod
    def of(cls, file: Any) -> "Source":
        descriptor = file.fileno()
        return cls(lambda at, count: os.pread(descriptor, count, at), os.fstat(descriptor).st_size)

    def read_at(self, offset: int, count: int) -> bytes:
        self.check()
        count = min(count, self.size - offset)
        data = b""
        try:
            while len(data) < count:
                if not (more := self._read_at(offset + len(data), count - len(data))):
                    break
                data += more
        except BaseException as error:
            self._failure = error
            raise
        return data

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def part(self, offset: int, length: int) -> "Source":
        length = max(min(length, self.size - offset), 0)
        return Source(lambda at, count: self.read_at(offset + at, count), length)

    def positions(self, magic: bytes, start: int = 0) -> Iterator[int]:
        step = 1 << 12  # the next one is usually near
        while len(block := self.read_at(start, step + len(magic) - 1)) >= len(magic):
            at = -1
            while (at := block.find(magic, at + 1)) >= 0:
                yield start + at
            start, step = start + step, min(4 * step, CHUNK)

    def stream(self) -> BinaryIO:
        return io.BufferedReader(_Cursor(self), 1 << 16)


class _Cursor(io.RawIOBase):
    def __init__(self, source: Source) -> None:
        self._source, self._at = source, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._at, os.SEEK_END: self._source.size}[whence]
        self._at = max(origin + offset, 0)
        return self._at

    def readinto(self, buffer: Any) -> int:
        data = self._source.read_at(self._at, min(len(buffer), CHUNK))
        memoryview(buffer).cast("B")[: len(data)] = data
        self._at += len(data)
        return len(data)


class _Whole:
    """Holds what a server that ignores ranges has sent at the first request."""

    download: Download | None = None


@lru_cache(maxsize=1)
def _last_whole(url: str, size: int, version: int) -> _Whole:
    return _Whole()


class _ReadAhead:
    """Ranged requests, which grow for as long as the reader goes straight on."""

    def __init__(self, url: str, size: int, stop: int | None, whole: _Whole) -> None:
        self._url, self._size, self._stop, self._whole = url, size, stop, whole
        self._start, self._block, self._ahead = 0, b"", _LEAST_AHEAD // 4

    def __call__(self, offset: int, count: int) -> bytes:
        if not (self._whole.download or 0 <= offset - self._start < len(self._block)):
            self._fetch(offset, count)
        if self._whole.download:
            return self._whole.download.read_at(offset, count)
        return self._block[offset - self._start : offset - self._start + count]

    def _fetch(self, offset: int, count: int) -> None:
        onward = 0 <= offset - self._start - len(self._block) < _LEAST_AHEAD
        self._ahead = min(4 * self._ahead, _MOST_AHEAD) if onward else _LEAST_AHEAD
        stop = min(offset + max(min(count, _MOST_AHEAD), self._ahead), self._size)
        if self._stop is not None:
            stop = min(offset + ONE_REQUEST, self._stop)
        self._start, self._block = offset, b""  # or two would be held at once
        found = remote.span(self._url, offset, stop)
        if not found or (isinstance(found, Download) and found.size != self._size):
            raise OSError(errno.ESTALE, "its size has changed since it was listed")
        if isinstance(found, Download):
            self._whole.download = found
        else:
            self._block = found


@contextmanager
def opened(
    file: str, size: int, stop: int | None = None, version: int | None = None
) -> Iterator[Source]:
    """A path or a URL. `size` is the listing's. `stop` is where reading will end, if known.

    With the listing's `version`, an object that came whole is kept for the next call.
    """
    if urls.is_url(file):
        whole = _Whole() if version is None else _last_whole(file, size, version)
        yield Source(_ReadAhead(file, size, stop, whole), size)
        return
    with local.open_image(file) as handle:
        yield Source.of(handle)


def chunks(stream: BinaryIO) -> Iterator[bytes]:
    while data := stream.read(CHUNK):
        yield data
