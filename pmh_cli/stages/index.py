"""Stage 4, index: `words/` in, the inverted file out, as segments in `index/`."""

from collections import defaultdict
from functools import partial

import numpy as np

from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.index import SEGMENT_IMAGES, write_segment
from pmh_cli.store.stage_file import StoredFile, open_file, stamp_of
from pmh_cli.store.words import read_bags
from pmh_cli.tasks.context import Context
from pmh_cli.words.inverted import invert


def run(ctx: Context) -> None:
    stamps, shards = _plan(ctx.work)
    stale = [(first, stamps[first], shards[first]) for first in ctx.work.stale("index", stamps)]
    ctx.map(partial(_build, ctx.work), stale, "index")
    ctx.work.keep_only("index", stamps)


def is_current(work: WorkFolder) -> bool:
    return work.holds("index", _plan(work)[0])


def _plan(work: WorkFolder) -> tuple[dict[int, str], dict[int, list[StoredFile]]]:
    """Each segment's stamp and word shards, by its first image id."""
    shards = defaultdict(list)
    for number, shard in work.opened("words").items():
        shards[number // SEGMENT_IMAGES * SEGMENT_IMAGES].append(shard)
    return {n: stamp_of("index", [s.stamp for s in some]) for n, some in shards.items()}, shards


def _build(work: WorkFolder, task: tuple[int, str, list[StoredFile]]) -> None:
    first, stamp, shards = task
    idf = open_file(work.file("vocabulary")).read("idf")
    counts = np.zeros(len(idf), np.int64)
    for shard in shards:
        counts += np.bincount(shard.read("words"), minlength=len(idf))
    segment = invert(first, counts, map(read_bags, shards), idf)
    write_segment(work.shard("index", first), stamp, segment)
