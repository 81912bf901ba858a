"""Stage 5, hash: `words/` in, `sketches/` out, shard by shard."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pmh_cli.base.settings import Settings
from pmh_cli.minhash import plan
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.sketches import pack_entries, write_sketches
from pmh_cli.store.stage_file import open_file, stamp_of
from pmh_cli.store.words import load_sketcher, read_bags
from pmh_cli.workers.context import Context, batched

if TYPE_CHECKING:
    from pmh_cli.minhash.sketcher import Sketches

_SHARDS = 8  # in a task


def run(ctx: Context) -> None:
    plan.check(ctx.settings)
    stamps = _stamps(ctx.work, ctx.settings)
    stale = [(number, stamps[number]) for number in ctx.work.stale("sketches", stamps)]
    tasks = batched(stale, min(len(stale) // (8 * ctx.executor.workers) + 1, _SHARDS))
    ctx.map(partial(_sketch, ctx.work, ctx.settings, ctx.task_memory), tasks, "hash")
    ctx.work.keep_only("sketches", stamps)


def is_current(work: WorkFolder, settings: Settings) -> bool:
    return work.holds("sketches", _stamps(work, settings))


def _stamps(work: WorkFolder, settings: Settings) -> dict[int, str]:
    shaping = plan.shaping(settings)
    return {n: stamp_of("sketches", s.stamp, shaping) for n, s in work.opened("words").items()}


def _sketch(
    work: WorkFolder, settings: Settings, memory: int, shards: Sequence[tuple[int, str]]
) -> None:
    """One shard is written while the next is hashed, since writing mostly waits for the disk."""
    sketcher, meta = load_sketcher(work, settings), settings.of_stage("hash")
    with ThreadPoolExecutor(1) as writer:
        written = writer.submit(lambda: None)
        for number, stamp in shards:
            bags = read_bags(open_file(work.shard("words", number)))
            content = (stamp, bags.ids, _entries(sketcher.sketch(bags, memory // 2)), meta)
            written.result()
            written = writer.submit(write_sketches, work.shard("sketches", number), *content)
        written.result()


def _entries(found: "Sketches") -> dict[str, np.ndarray]:
    if not found.pending.any():
        return pack_entries(found.keys, found.rows, found.signatures)
    done, left = ~found.pending, found.pending
    waiting = pack_entries(found.keys[left], found.rows[left], found.tables[left], pending=True)
    return pack_entries(found.keys[done], found.rows[done], found.signatures[done]) | waiting
