"""Index segments on disk."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from pmh_cli.store import migrations
from pmh_cli.store.folder import SEGMENT_IMAGES, WorkFolder
from pmh_cli.store.stage_file import StoredFile, open_file, write_file
from pmh_cli.store.words import read_bags
from pmh_cli.words.inverted import Segment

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


def map_segment(work: WorkFolder, first: int) -> Segment:
    file = open_file(work.shard("index", first))
    if migrations.lacks_poses(file):
        return build_segment(work, first, segment_shards(work)[first])
    return Segment(first, *map(file.mapped, _ARRAYS))


def prefetch_lists(work: WorkFolder, segment: Segment, first: int, last: int) -> None:
    """Those of these words, and all between. Page by page, a disk is several times slower."""
    file = open_file(work.shard("index", segment.first))
    starts = range(segment.offsets[first], segment.offsets[last + 1], 1 << 15)
    for name in file.layout.keys() & _ARRAYS[1:]:  # the system cuts a long request short
        file.prefetch(name, (range(start, start + starts.step) for start in starts))
