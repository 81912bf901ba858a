"""Reading all shards' sketches for one range of keys, on a worker."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pmh_cli.store.sketches import (
    KEY_BITS,
    find_entries,
    pack_entries,
    read_entries,
    write_sketches,
)
from pmh_cli.store.stage_file import StoredFile, open_file

if TYPE_CHECKING:
    from pmh_cli.minhash.buckets import Sketches

_BITS_A_KEY = 64  # of the filter, which then lets about one other key in as many through
_MOST_BITS = 27
_STRETCH = 1 << 16  # entries at a time, which stay in the processor's cache


@dataclass(frozen=True)
class KeyRange:
    shards: list[StoredFile]  # by ascending ids
    low: int
    high: int

    def read(
        self, wanted: np.ndarray, *, among: np.ndarray | None = None, pending: bool = False
    ) -> "Sketches":
        """Of the images that are `wanted`, by id. With `among`, hardly any but those keys."""
        from pmh_cli.minhash.buckets import Sketches
        from pmh_cli.minhash.entries import mark, take_entries

        marks, shift = np.empty(0, np.uint64), 0
        bounds = (np.uint64(self.low), np.uint64(self.high))
        if among is not None:
            bits = min((len(among) * _BITS_A_KEY).bit_length(), _MOST_BITS)
            shift = max((self.high - self.low).bit_length() - bits, 0)
            marks = np.zeros((self.high - self.low >> shift >> 6) + 1, np.uint64)
            mark(among, bounds[0], np.uint64(shift), marks)
        spans = [find_entries(one, self.low, self.high, pending=pending) for one in self.shards]
        room, count = sum(map(len, spans)) if among is None else 0, 0
        found = tuple(np.empty(room, kind) for kind in (np.uint64, np.uint32, np.uint64))
        for shard, rows in zip(self.shards, spans, strict=True):
            for start in range(0, len(rows), _STRETCH):
                entries, values, ids = read_entries(shard, rows[start:][:_STRETCH], pending=pending)
                if (needed := count + len(entries)) > len(found[0]):
                    found = tuple(np.resize(array, 2 * needed) for array in found)
                ids = np.where(wanted[ids], ids, -1)
                filters = (bounds, marks, np.uint64(shift))
                count = take_entries(entries, values, ids, *filters, found, count)
        return Sketches(*(array[:count] for array in found))

    def gather(self, wanted: np.ndarray, path: Path) -> StoredFile:
        """Writes them as one shard. Its rows are of 16 bits, which limits the number of shards."""
        found, part = self.read(wanted), (1 << KEY_BITS) // (self.high - self.low)
        ids = np.unique(np.concatenate([shard.read("ids") for shard in self.shards]))
        rows = ids.searchsorted(found.ids)
        entries = pack_entries(found.keys << 64 - KEY_BITS, rows, found.signatures, part=part)
        write_sketches(path, "", ids, entries, durable=False)
        return open_file(path)


def cut(total: int, parts: int) -> list[tuple[int, int]]:
    parts = min(parts, total)
    return [(total * i // parts, total * (i + 1) // parts) for i in range(parts)]
