"""Index segments on disk, and searching them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import StoredFile, open_file, write_file
from pmh_cli.store.words import read_bags
from pmh_cli.words.bags import Bags
from pmh_cli.words.inverted import Segment, invert

SEGMENT_IMAGES = 16_384  # new images rewrite one segment; a query touches every one
_ARRAYS = ("offsets", "images", "signatures", "poses")


def segment_shards(work: WorkFolder) -> dict[int, list[StoredFile]]:
    """Each segment's word shards, by its first image id."""
    shards = defaultdict(list)
    for number, shard in work.opened("words").items():
        shards[number // SEGMENT_IMAGES * SEGMENT_IMAGES].append(shard)
    return shards


def build_segment(work: WorkFolder, first: int, shards: list[StoredFile]) -> Segment:
    counts = np.zeros(open_file(work.file("vocabulary")).length("idf"), np.int64)
    for shard in shards:
        counts += np.bincount(shard.read("words"), minlength=len(counts))
    return invert(first, counts, map(read_bags, shards))


def write_segment(path: Path, stamp: str, segment: Segment) -> None:
    arrays = {name: getattr(segment, name) for name in _ARRAYS}
    write_file(path, "index", stamp, arrays, {"first": segment.first})


def has_poses(path: Path) -> bool:
    """Format versions 1 and 2 have none. The index stage writes such a segment again."""
    return "poses" in open_file(path).layout


def map_segment(work: WorkFolder, first: int) -> Segment:
    if not has_poses(path := work.shard("index", first)):
        return build_segment(work, first, segment_shards(work)[first])
    return Segment(first, *map(open_file(path).mapped, _ARRAYS))


class Searcher:
    """Keeps the index mapped for many queries. Only the lists that they use are read."""

    def __init__(self, work: WorkFolder) -> None:
        self._segments = [map_segment(work, first) for first in work.shards("index")]
        self._idf = open_file(work.file("vocabulary")).read("idf")

    def search(
        self, queries: Bags, *, live: Sequence[np.ndarray], top: int, budget: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each query, the `top` images that are `live` for it, best first, and their evidence.

        A query reads `budget` postings for each of its words, on average.
        """
        from pmh_cli.words.voting import vote  # loads numba, which the index stage does not need

        answers = vote(self._segments, self._idf, queries, budget)
        for (ids, evidence), allowed in zip(answers, live, strict=True):
            wanted = np.flatnonzero(ids < len(allowed))
            wanted = wanted[allowed[ids[wanted]]]
            most = np.maximum(evidence[wanted, 0], evidence[wanted, 1])
            best = wanted[np.argsort(-most, kind="stable")[:top]]
            yield ids[best], evidence[best]
