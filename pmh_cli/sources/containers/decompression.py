"""A span of a container's bytes, or a compressed file, decompressed a bounded piece at a time."""

import bz2
import io
import lzma
import struct
import sys
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

from pmh_cli.base.locations import BZIP2, DEFLATED, STORED
from pmh_cli.sources.streams import CHUNK, Source

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_LONG_RANGE: dict[int, int] = {zstd.DecompressionParameter.window_log_max: 31}  # for `zstd --long`
_ENGINES: dict[str, Any] = {
    "gzip": partial(zlib.decompressobj, 16 + zlib.MAX_WBITS),
    "bzip2": bz2.BZ2Decompressor,
    "xz": lzma.LZMADecompressor,
    "Zstandard": partial(zstd.ZstdDecompressor, options=_LONG_RANGE),
}
_STEP = 1 << 16  # bytes. Damage costs the piece in which it shows


def expanded(span: Source, access: int, size: int) -> Iterator[bytes]:
    """Exactly `size` bytes, whatever the data would expand to. Raises EOFError for fewer."""
    pieces = _pieces(span, 0) if access == STORED else _decompressed(span, access)
    while size:
        if (piece := next(pieces, None)) is None:
            raise EOFError("it is cut short")
        yield piece[:size]
        size -= min(len(piece), size)


def _pieces(span: Source, start: int) -> Iterator[bytes]:
    return (span.read_at(at, CHUNK) for at in range(start, span.size, CHUNK))


def _decompressed(span: Source, access: int) -> Iterator[bytes]:
    engine: Any
    if access == DEFLATED:
        engine, start = zlib.decompressobj(-zlib.MAX_WBITS), 0
    elif access == BZIP2:
        engine, start = bz2.BZ2Decompressor(), 0
    else:  # zip's LZMA starts with a version, the length of its properties, and those
        bits, dict_size = struct.unpack("<4xBI", span.read_at(0, 9))
        shape = {"lc": bits % 9, "lp": bits // 9 % 5, "pb": bits // 45, "dict_size": dict_size}
        engine = lzma.LZMADecompressor(lzma.FORMAT_RAW, None, [{"id": lzma.FILTER_LZMA1, **shape}])
        start = 9
    for data in _pieces(span, start):
        yield from _fed(engine, data, CHUNK)


def _fed(engine: Any, data: bytes, most: int) -> Iterator[bytes]:
    while not engine.eof and (piece := engine.decompress(data, most)):
        yield piece
        data = getattr(engine, "unconsumed_tail", b"")  # the others keep their own


def decompressing(source: Source, compression: str) -> BinaryIO:
    """A stream that cannot seek. `bz2.open` and `lzma.open` would hide what follows damage."""
    return io.BufferedReader(_Reader(_frames(source, compression)), _STEP)


def _frames(source: Source, compression: str) -> Iterator[bytes]:
    """The data of compressed streams one after another, perhaps with zeros between them."""
    engine = None
    for at in range(0, source.size, _STEP):
        data = source.read_at(at, _STEP)
        while data:
            if not engine:
                if not (data := data.lstrip(b"\0")):
                    break
                engine = _ENGINES[compression]()
            yield from _fed(engine, data, _STEP)
            if not engine.eof:
                break
            data, engine = engine.unused_data, None
    if engine:
        raise EOFError("it is cut short")


class _Reader(io.RawIOBase):
    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._left = pieces, b""
        self._failure: Exception | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._failure:  # a generator that has failed would seem to have ended
            raise self._failure
        try:
            data = self._left or next(self._pieces, b"")
        except Exception as error:
            self._failure = error
            raise
        count = min(len(data), len(buffer))
        buffer[:count], self._left = data[:count], data[count:]
        return count
