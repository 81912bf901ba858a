"""One range of keys: reading all shards' sketches for it, and the sorted run that it gives."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pmh_cli.store.sketches import KEY_BITS, array_name, find_entries, pack_entries, write_sketches
from pmh_cli.store.stage_file import StoredFile, open_file, write_file

if TYPE_CHECKING:
    from pmh_cli.minhash.buckets import Entries

_STEP = 11  # a run says where the records of each 2,048 ids start
_CHUNK = 1 << 16  # entries at a time, which stay in the processor's cache


@dataclass(frozen=True)
class KeyRange:
    shards: list[StoredFile]  # by ascending ids
    low: int
    high: int

    def read(self, wanted: np.ndarray, *, pending: bool = False) -> "Entries":
        """Of the images that are `wanted`, by id."""
        from pmh_cli.minhash.buckets import Entries, take_entries

        names = [array_name(name, pending) for name in ("entries", "values")]
        spans, count = self._fetch(names, pending), 0
        found = [np.empty(sum(map(len, spans)), kind) for kind in (np.uint64, np.uint32, np.uint64)]
        for shard, rows in zip(self.shards, spans, strict=True):
            with shard.reader() as read:
                ids = np.where(wanted[ids := read("ids", 0, None)], ids, -1)
                for start in rows[::_CHUNK]:
                    stop = min(start + _CHUNK, rows.stop)
                    entries, values = (read(name, start, stop) for name in names)
                    count = take_entries(entries, values, ids, self._bounds, tuple(found), count)
        return Entries(*(array[:count] for array in found))

    def look_up(self, keys: np.ndarray, wanted: np.ndarray) -> "Entries":
        """As `read`, but only those with one of these keys. Few other signatures are read."""
        from pmh_cli.minhash.buckets import Entries, KeySet

        known, found = KeySet(keys, *self._bounds), []
        for shard, rows in zip(self.shards, self._fetch(["entries"]), strict=True):
            hits, entries = [np.empty(0, np.int64)], [np.empty(0, np.uint64)]
            with shard.reader() as read:
                for start in rows[::_CHUNK]:
                    some = read("entries", start, min(start + _CHUNK, rows.stop))
                    hits.append(start + (at := known.find(some)))
                    entries.append(some[at])
            held = np.concatenate(entries)
            ids = shard.read("ids").astype(np.uint32)[held.astype(np.uint16)]
            kept = wanted[ids] > 0
            signatures = shard.take("values", np.concatenate(hits)[kept])
            found.append((held[kept] >> 64 - KEY_BITS, ids[kept], signatures))
        return Entries(*map(np.concatenate, zip(*found, strict=True)))

    @property
    def _bounds(self) -> tuple[np.uint64, np.uint64]:
        return np.uint64(self.low), np.uint64(self.high)

    def _fetch(self, names: list[str], pending: bool = False) -> list[range]:
        """Each shard's rows. The disk starts on these arrays of theirs."""
        spans = [find_entries(one, self.low, self.high, pending=pending) for one in self.shards]
        for (shard, rows), name in product(zip(self.shards, spans, strict=True), names):
            shard.prefetch(name, [rows])
        return spans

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
