"""Index segments on disk, and searching them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from pmh_cli.store.folder import SEGMENT_IMAGES, WorkFolder
from pmh_cli.store.stage_file import StoredFile, open_file, write_file
from pmh_cli.store.words import read_bags
from pmh_cli.words.bags import Bags
from pmh_cli.words.inverted import Segment, best_answers

_ARRAYS = ("offsets", "images", "signatures", "poses")


def segment_shards(work: WorkFolder) -> dict[int, list[StoredFile]]:
    """Each segment's word shards, by its first image id."""
    shards = defaultdict(list)
    for number, shard in work.opened("words").items():
        shards[number // SEGMENT_IMAGES * SEGMENT_IMAGES].append(shard)
    return shards


def build_segment(work: WorkFolder, first: int, shards: list[StoredFile]) -> Segment:
    from pmh_cli.words.inverting import invert  # loads numba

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


def prefetch_segment(work: WorkFolder, first: int) -> None:
    """For searches that will touch most of it. Page by page, a disk is several times slower."""
    file = open_file(work.shard("index", first))
    for name in _ARRAYS[1:]:
        starts = range(0, file.length(name), 1 << 15)  # the system cuts a long request short
        file.prefetch(name, (range(start, start + starts.step) for start in starts))


def list_lengths(segments: Iterable[Segment], words: int) -> np.ndarray:
    """For each word, over all segments."""
    return sum((np.diff(segment.offsets) for segment in segments), np.zeros(words, np.int64))


class Searcher:
    """Keeps the index mapped for queries that come one by one. Only their lists are read."""

    def __init__(self, work: WorkFolder) -> None:
        self._segments = [map_segment(work, first) for first in work.shards("index")]
        self._idf = open_file(work.file("vocabulary")).read("idf")
        self._lengths = list_lengths(self._segments, len(self._idf))

    def search(
        self, queries: Bags, *, live: np.ndarray, top: int, budget: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each query, the `top` images that are `live`, best first, and their evidence.

        A query reads `budget` postings for each of its words, on average.
        """
        from pmh_cli.words import voting  # loads numba, which the main process does not need

        questions = voting.questions_of(queries, self._idf, self._lengths, budget)
        each = (np.ones(len(queries), np.uint8), np.zeros(len(queries), np.int64))
        audience = voting.Audience(live.view(np.uint8), np.empty(0, np.int64), *each)
        found = (voting.vote(segment, questions, audience) for segment in self._segments)
        answers = best_answers(np.vstack([np.empty((0, 4), np.int32), *found]), top)
        for query in range(len(queries)):
            own = answers[answers[:, 0] == query]
            yield own[:, 1].astype(np.int64), own[:, 2:]
