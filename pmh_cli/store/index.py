"""Index segments on disk, and searching them."""

from pathlib import Path

import numpy as np

from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file, write_file
from pmh_cli.words.bags import Bags
from pmh_cli.words.inverted import Segment

SEGMENT_IMAGES = 16_384  # new images rewrite one segment; a query touches every one
_ARRAYS = ("offsets", "images", "signatures", "norms")


def write_segment(path: Path, stamp: str, segment: Segment) -> None:
    arrays = {name: getattr(segment, name) for name in _ARRAYS}
    write_file(path, "index", stamp, arrays, {"first": segment.first})


def map_segment(path: Path) -> Segment:
    file = open_file(path)
    return Segment(file.meta["first"], *(file.mapped(name) for name in _ARRAYS))


class Searcher:
    """Keeps the index mapped for many queries. Only the lists that they use are read."""

    def __init__(self, work: WorkFolder) -> None:
        self._segments = [map_segment(path) for path in work.shards("index").values()]
        self._idf = open_file(work.file("vocabulary")).read("idf")

    def search(self, query: Bags, *, live: np.ndarray, top: int, budget: int) -> np.ndarray:
        """The ids of the `top` live images, best first, from about `budget` postings."""
        from pmh_cli.words.voting import vote  # loads numba, which the index stage does not need

        ids, scores = vote(self._segments, self._idf, query, budget)
        wanted = np.flatnonzero(ids < len(live))
        wanted = wanted[live[ids[wanted]]]
        if len(wanted) > top > 0:
            wanted = wanted[scores[wanted] >= np.partition(scores[wanted], -top)[-top]]
        return ids[wanted[np.argsort(-scores[wanted], kind="stable")[:top]]]
