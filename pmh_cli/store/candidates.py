"""Each image's list of candidates, and the sorted runs that mining passes between its steps."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pmh_cli.minhash.collisions import PAIR
from pmh_cli.store.stage_file import StoredFile, open_file, stamp_of, write_file

_STEP = 11  # a run says where the records of each 2,048 ids start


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


class Lists(NamedTuple):
    """Of the images of one segment."""

    pairs: np.ndarray = np.empty(0, PAIR)  # by key
    sample: np.ndarray = np.empty(0, np.uint64)  # keys that stand for all colliding pairs


def write_lists(path: Path, stamp: str, lists: Lists, floors: np.ndarray) -> None:
    """`floors` has the lowest score of each image whose list is full, and -1 for the others."""
    arrays = {**lists._asdict(), "floors": floors}
    write_file(path, "lists", stamp, arrays, {"content": stamp_of(*lists)})


def read_lists(file: StoredFile) -> Lists:
    return Lists(*map(file.read, Lists._fields))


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
