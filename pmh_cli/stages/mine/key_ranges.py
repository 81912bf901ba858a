"""One range of keys: reading all shards' sketches for it, and the sorted run that it gives."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pmh_cli.store.sketches import (
    KEY_BITS,
    array_name,
    find_entries,
    pack_entries,
    read_entries,
    write_sketches,
)
from pmh_cli.store.stage_file import StoredFile, open_file, write_file

if TYPE_CHECKING:
    from pmh_cli.minhash.buckets import Entries

_STEP = 11  # a run says where the records of each 2,048 ids start


@dataclass(frozen=True)
class KeyRange:
    shards: list[StoredFile]  # by ascending ids
    low: int
    high: int

    def read(self, wanted: np.ndarray, *, pending: bool = False) -> "Entries":
        """Of the images that are `wanted`, by id."""
        from pmh_cli.minhash.buckets import Entries, take_entries

        groups, count = self._fetch(["entries", "values"], pending), 0
        room = sum(starts[-1] - starts[0] for starts in groups)
        found = tuple(np.empty(room, kind) for kind in (np.uint64, np.uint32, np.uint32))
        for shard, starts in zip(self.shards, groups, strict=True):
            entries = read_entries(shard, self.low, starts, pending=pending)
            values = shard.read(array_name("values", pending), starts[0], starts[-1])
            ids = shard.read("ids")
            ids = np.where(wanted[ids], ids, -1)
            count = take_entries(entries, values, ids, self._bounds, found, count)
        return Entries(*(array[:count] for array in found))

    def look_up(self, keys: np.ndarray, wanted: np.ndarray) -> "Entries":
        """As `read`, but only those with one of these keys. Few other signatures are read."""
        from pmh_cli.minhash.buckets import Entries, KeySet

        known, found = KeySet(keys, *self._bounds), []
        for shard, starts in zip(self.shards, self._fetch(["entries"]), strict=True):
            entries = read_entries(shard, self.low, starts)
            hits = known.find(entries)
            ids = shard.read("ids").astype(np.uint32)[entries[hits].astype(np.uint16)]
            kept = wanted[ids] > 0
            signatures = shard.take("values", starts[0] + hits[kept])
            found.append((entries[hits[kept]] >> 64 - KEY_BITS, ids[kept], signatures))
        return Entries(*map(np.concatenate, zip(*found, strict=True)))

    @property
    def _bounds(self) -> tuple[np.uint64, np.uint64]:
        return np.uint64(self.low), np.uint64(self.high)

    def _fetch(self, names: list[str], pending: bool = False) -> list[np.ndarray]:
        """Where each shard's groups of entries start. The disk starts on these arrays of theirs."""
        groups = [find_entries(one, self.low, self.high, pending=pending) for one in self.shards]
        for (shard, starts), name in product(zip(self.shards, groups, strict=True), names):
            shard.prefetch(array_name(name, pending), [range(starts[0], starts[-1])])
        return groups

    def gather(self, wanted: np.ndarray, path: Path) -> StoredFile:
        """Writes them as one shard. Its rows are of 16 bits, which limits the number of shards."""
        found, kind = self.read(wanted), self.shards[0].layout["entries"][1]
        ids = np.unique(np.concatenate([shard.read("ids") for shard in self.shards]))
        keys, rows = found.keys << 64 - KEY_BITS, ids.searchsorted(found.ids)
        entries = pack_entries(keys, rows, found.signatures, len(ids), kind)
        write_sketches(path, "", ids, entries, durable=False)
        return open_file(path)


def cut(total: int, parts: int) -> list[tuple[int, int]]:
    parts = min(parts, total)
    return [(total * i // parts, total * (i + 1) // parts) for i in range(parts)]


def write_run(path: Path, stamp: str, records: np.ndarray) -> StoredFile:
    """The records are sorted by their field "key", whose upper 32 bits are an image id."""
    images, starts = np.unique(records["key"] >> 32 >> _STEP, return_index=True)
    arrays = {"records": records, "steps": images, "starts": np.append(starts, len(records))}
    write_file(path, "run", stamp, arrays)
    return open_file(path)


def records_an_image(file: StoredFile) -> float:
    return file.length("records") / max(file.length("steps") << _STEP, 1)


def read_run(file: StoredFile, first: int, end: int) -> np.ndarray:
    """The records of the images `first` to `end - 1`."""
    with file.reader() as read:
        steps = np.array([first >> _STEP, (end - 1 >> _STEP) + 1], np.uint64)
        start, stop = read("starts", 0, None)[read("steps", 0, None).searchsorted(steps)]
        records = read("records", start, stop)
    return records[slice(*(records["key"] >> 32).searchsorted(np.array([first, end], np.uint64)))]
