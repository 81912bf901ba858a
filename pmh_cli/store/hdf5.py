"""The bytes of an HDF5 file with plain arrays, without a copy of those.

HDF5 does not recover from a full disk, so it only lays the file out, in memory.
"""

import io
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np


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


def pieces(
    arrays: Mapping[str, np.ndarray], attributes: Mapping[str, Any], block: int
) -> list[Any]:
    """In order: all that follows a user block of this size."""
    image, places, found = _Sparse(), [], list[Any]()
    with h5py.File(image, "w", userblock_size=block, libver=("v110", "v110")) as file:
        file.attrs.update(attributes)
        for name, array in arrays.items():
            options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            options.set_obj_track_times(False)
            kind, space = (
                h5py.h5t.py_create(array.dtype, logical=True),
                h5py.h5s.create_simple(array.shape),
            )
            made = h5py.h5d.create(file.id, name.encode(), kind, space, dcpl=options)
            if array.size:
                places.append((made.get_offset(), name))
    for offset, name in sorted(places):
        data = np.ascontiguousarray(arrays[name]).reshape(-1).view(np.uint8).data
        found += [image.between(block, offset), data]
        block = offset + len(data)
    return [*found, image.between(block, image.size)]
