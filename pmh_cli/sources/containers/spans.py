"""A span of a container's bytes, decompressed a bounded piece at a time."""

import bz2
import lzma
import struct
import zlib
from collections.abc import Iterator
from typing import Any

from pmh_cli.records.locations import BZIP2, DEFLATED, STORED
from pmh_cli.sources.streams import CHUNK, Source


def expanded(span: Source, way: int, size: int) -> Iterator[bytes]:
    """Exactly `size` bytes, whatever the data would expand to. Raises EOFError for fewer."""
    pieces = _pieces(span, 0) if way == STORED else _decompressed(span, way)
    while size:
        if (piece := next(pieces, None)) is None:
            raise EOFError("it is cut short")
        yield piece[:size]
        size -= min(len(piece), size)


def _pieces(span: Source, start: int) -> Iterator[bytes]:
    return (span.read_at(at, CHUNK) for at in range(start, span.size, CHUNK))


def _decompressed(span: Source, way: int) -> Iterator[bytes]:
    engine: Any
    if way == DEFLATED:
        engine, start = zlib.decompressobj(-zlib.MAX_WBITS), 0
    elif way == BZIP2:
        engine, start = bz2.BZ2Decompressor(), 0
    else:  # zip's LZMA starts with a version, the length of its properties, and those
        bits, window = struct.unpack("<4xBI", span.read_at(0, 9))
        shape = {"lc": bits % 9, "lp": bits // 9 % 5, "pb": bits // 45, "dict_size": window}
        engine = lzma.LZMADecompressor(lzma.FORMAT_RAW, None, [{"id": lzma.FILTER_LZMA1, **shape}])
        start = 9
    for data in _pieces(span, start):
        while not engine.eof and (piece := engine.decompress(data, CHUNK)):
            yield piece
            data = getattr(engine, "unconsumed_tail", b"")  # the others keep their own
