"""Index segments on disk."""

from collections import defaultdict
from functools import cache
from pathlib import Path

from pmh_cli.store.features import has_histograms
from pmh_cli.store.folder import SEGMENT_IMAGES, WorkFolder
from pmh_cli.store.stage_file import StoredFile, open_file, write_file
from pmh_cli.store.words import WordShards
from pmh_cli.words.inverted import Segment

_ARRAYS = ("offsets", "images", "signatures", "poses")


def segment_shards(work: WorkFolder) -> dict[int, dict[int, StoredFile]]:
    """Each segment's word shards, by its first image id."""
    shards: dict[int, dict[int, StoredFile]] = defaultdict(dict)
    for number, shard in work.opened("words").items():
        shards[number // SEGMENT_IMAGES * SEGMENT_IMAGES][number] = shard
    return shards


def build_segment(work: WorkFolder, first: int, shards: dict[int, StoredFile]) -> Segment:
    from pmh_cli.words.inverting import invert  # loads numba

    words = WordShards(work)
    return invert(first, len(words.vocabulary.idf), map(words.shard, shards))


def write_segment(path: Path, stamp: str, segment: Segment) -> None:
    arrays = {name: getattr(segment, name) for name in _ARRAYS}
    write_file(path, "index", stamp, arrays, {"first": segment.first})


def map_segment(work: WorkFolder, first: int) -> Segment:
    file = open_file(work.shard("index", first))
    if has_histograms(file):
        return _in_memory(work, first, file.stamp)
    return Segment(first, *map(file.mapped, _ARRAYS))


@cache
def _in_memory(work: WorkFolder, first: int, _stamp: str) -> Segment:
    return build_segment(work, first, segment_shards(work)[first])


def prefetch_lists(work: WorkFolder, segment: Segment, first: int, last: int) -> None:
    """Those of these words, and all between. Page by page, a disk is several times slower."""
    file = open_file(work.shard("index", segment.first))
    starts = range(segment.offsets[first], segment.offsets[last + 1], 1 << 15)
    for name in file.layout.keys() & _ARRAYS[1:]:  # the system cuts a long request short
        file.prefetch(name, (range(start, start + starts.step) for start in starts))
