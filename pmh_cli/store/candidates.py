"""Colliding pairs, and the sorted runs of records that mining passes between its steps."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pmh_cli.store.stage_file import StoredFile, open_file, write_file

_INLINE_BYTES = 1 << 16  # fewer bytes travel with a task's result, and need no file


@dataclass(frozen=True)
class Candidates:
    """Pairs of image ids with `a < b`, sorted by `(a, b)`."""

    a: np.ndarray  # int64
    b: np.ndarray  # int64
    collisions: np.ndarray  # int64: colliding sketches
    score: np.ndarray  # int64: how far the collisions' signatures agree beyond chance
    colliding: int  # distinct pairs that collide, before any filter

    def __len__(self) -> int:
        return len(self.a)


@dataclass(frozen=True)
class Run:
    """Records sorted by their field "key", whose upper 32 bits are an image id."""

    length: int
    source: np.ndarray | StoredFile

    def read(self, first_id: int, end_id: int) -> np.ndarray:
        """The records of the images `first_id` to `end_id - 1`."""
        bounds = np.array([first_id, end_id], np.uint64) << 32
        if isinstance(self.source, np.ndarray):
            return self.source[slice(*np.searchsorted(self.source["key"], bounds))]
        return self.source.read("records", *np.searchsorted(self.source.mapped("keys"), bounds))


def keep_run(records: np.ndarray, scratch: Path) -> Run:
    """In memory if the records are few, else in the scratch file."""
    if records.nbytes <= _INLINE_BYTES:
        return Run(len(records), records)
    arrays = {"records": records, "keys": np.ascontiguousarray(records["key"])}
    write_file(scratch, "run", "", arrays, durable=False)
    return Run(len(records), open_file(scratch))
