"""The bytes of an HDF5 file with plain arrays, without a copy of those.

HDF5 does not recover from a full disk, so it only lays the file out, in memory. Behind the HDF5
data its contents are repeated as JSON, because a run opens every file.
"""

import io
import json
import os
import struct
import zlib
from collections.abc import Mapping
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

_END = struct.Struct("<QI")  # the length and the CRC-32 of the contents before it
_LONGEST = 1 << 24


class _Sparse(io.RawIOBase):
    """A file that remembers what was written where, and has zeros elsewhere."""

    def __init__(self) -> None:
        self._writes: list[tuple[int, bytes]] = []
        self._at = self.size = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self.size)[whence]
        return self._at

    def truncate(self, size: Any = None) -> int:
        self.size = size
        return size

    def write(self, data: Any) -> int:
        self._writes.append((self._at, bytes(data)))
        self.size = max(self.size, self.seek(len(data), 1))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        memoryview(buffer)[:] = self.between(self._at, self.seek(len(buffer), 1))
        return len(buffer)

    def between(self, start: int, stop: int) -> bytearray:
        found = bytearray(stop - start)
        for at, data in self._writes:
            if (low := max(at, start)) < (high := min(at + len(data), stop)):
                found[low - start : high - start] = data[low - at : high - at]
        return found


class Contents(NamedTuple):
    version: int
    kind: str
    stamp: str
    meta: dict[str, Any]
    layout: dict[str, tuple[int, Any, tuple[int, ...]]]  # offset, type, shape


def pieces(contents: Contents, arrays: Mapping[str, np.ndarray], block: int) -> list[Any]:
    """In order: all that follows a user block of this size. The layout is filled in here."""
    image, layout, found = _Sparse(), {}, list[Any]()
    with h5py.File(image, "w", userblock_size=block, libver=("v110", "v110")) as file:
        file.attrs["format_version"] = contents.version
        texts = {"kind": contents.kind, "stamp": contents.stamp, "meta": json.dumps(contents.meta)}
        file.attrs.update({name: np.bytes_(text or " ") for name, text in texts.items()})
        for name, array in arrays.items():
            offset = _reserve(file, name, array) or 0
            layout[name] = (offset, dtype_to_descr(array.dtype), array.shape)
    for offset, name in sorted((layout[name][0], name) for name in arrays if arrays[name].size):
        data = np.ascontiguousarray(arrays[name]).reshape(-1).view(np.uint8).data
        found += [image.between(block, offset), data]
        block = offset + len(data)
    text = json.dumps(contents._replace(layout=layout)).encode()
    return [*found, image.between(block, image.size), text, _END.pack(len(text), zlib.crc32(text))]


def _reserve(file: h5py.File, name: str, array: np.ndarray) -> int | None:
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    options.set_obj_track_times(False)
    kind, space = h5py.h5t.py_create(array.dtype, logical=True), h5py.h5s.create_simple(array.shape)
    return h5py.h5d.create(file.id, name.encode(), kind, space, dcpl=options).get_offset()


def version_of(raw: BinaryIO) -> int:
    with h5py.File(raw, "r") as file:
        return int(file.attrs["format_version"])


def read_contents(raw: BinaryIO) -> Contents:
    with h5py.File(raw, "r") as file:
        kind, stamp, meta = (file.attrs[key].decode() for key in ("kind", "stamp", "meta"))
        arrays = {name.decode(): h5py.h5d.open(file.id, name) for name in file.id}
        layout = {n: (a.get_offset() or 0, a.dtype, a.shape) for n, a in arrays.items()}
        version = int(file.attrs["format_version"])
    return Contents(version, kind, stamp.strip(), json.loads(meta), layout)


def contents_at_end(raw: BinaryIO) -> Contents | None:
    """The same, twenty times faster. None before format version 4, and after damage."""
    end = raw.seek(-_END.size, os.SEEK_END)
    length, checksum = _END.unpack(raw.read())
    if not 0 < length < min(end, _LONGEST):
        return None
    raw.seek(end - length)
    if zlib.crc32(text := raw.read(length)) != checksum:
        return None
    found = Contents(*json.loads(text))
    layout = {
        n: (at, descr_to_dtype(d), tuple(shape)) for n, (at, d, shape) in found.layout.items()
    }
    return found._replace(layout=layout)
