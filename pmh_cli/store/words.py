"""Word shards: each feature shard's images as bags of words."""

from pathlib import Path
from typing import Any

import numpy as np

from pmh_cli.store.folder import WorkFolder, shard_of
from pmh_cli.store.stage_file import StoredFile, open_file, write_file
from pmh_cli.words.bags import Bags


def write_bags(path: Path, stamp: str, bags: Bags, meta: dict[str, Any] | None = None) -> None:
    # Half precision is enough to sketch and screen; verification reads the feature shards.
    arrays = {**vars(bags), "points": bags.points.astype(np.float16)}
    write_file(path, "words", stamp, arrays, meta)


def read_bags(file: StoredFile, start: int = 0, stop: int | None = None) -> Bags:
    """The images in rows `start:stop`."""
    stop = file.length("ids") if stop is None else stop
    with file.reader() as read:
        offsets = read("offsets", start, stop + 1)
        first, last = int(offsets[0]), int(offsets[-1])
        return Bags(
            read("ids", start, stop),
            read("frames", start, stop),
            offsets - first,
            read("words", first, last),
            read("flips", first, last),
            read("signatures", first, last),
            read("points", first, last).astype(np.float32),
        )


class WordShards:
    """Any image's words by its id. A shard is opened when it is first needed."""

    def __init__(self, work: WorkFolder) -> None:
        self._work = work
        self._opened: dict[int, tuple[StoredFile, np.ndarray]] = {}

    def bags(self, image: int) -> Bags:
        number = int(shard_of(image))
        if number not in self._opened:
            file = open_file(self._work.shard("words", number))
            self._opened[number] = file, file.read("ids")
        file, ids = self._opened[number]
        row = int(ids.searchsorted(image))
        return read_bags(file, row, row + 1)
