"""Stage 4, index: `words/` in, the inverted file out, as segments in `index/`."""

from functools import partial

from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.index import build_segment, segment_shards, write_segment
from pmh_cli.store.stage_file import StoredFile, stamp_of
from pmh_cli.workers.context import Context


def run(ctx: Context) -> None:
    stamps, shards = _plan(ctx.work)
    stale = ctx.work.stale("index", stamps)
    ctx.map(partial(_build, ctx.work), [(n, stamps[n], shards[n]) for n in stale], "index")
    ctx.work.keep_only("index", stamps)


def is_current(work: WorkFolder) -> bool:
    return work.holds("index", _plan(work)[0])


def _plan(work: WorkFolder) -> tuple[dict[int, str], dict[int, dict[int, StoredFile]]]:
    """Each segment's stamp and word shards, by its first image id."""
    shards = segment_shards(work)
    return {
        n: stamp_of("index", [s.stamp for s in some.values()]) for n, some in shards.items()
    }, shards


def _build(work: WorkFolder, task: tuple[int, str, dict[int, StoredFile]]) -> None:
    first, stamp, shards = task
    write_segment(work.shard("index", first), stamp, build_segment(work, first, shards))
