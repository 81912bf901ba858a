"""Stage 5, hash: `words/` in, `sketches/` out, shard by shard."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pmh_cli.base.settings import FEW_SKETCHES, MANY_SKETCHES, Settings
from pmh_cli.minhash import plan
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.sketches import entry_type, pack_entries, write_sketches
from pmh_cli.store.stage_file import stamp_of
from pmh_cli.store.words import WordShards, load_sketcher
from pmh_cli.workers.context import Context

if TYPE_CHECKING:
    from pmh_cli.minhash.sketcher import Sketches


def run(ctx: Context) -> None:
    plan.check(ctx.settings)
    stamps = _stamps(ctx.work, ctx.settings)
    stale = [(number, stamps[number]) for number in ctx.work.stale("sketches", stamps)]
    ctx.map(partial(_sketch, ctx.work, ctx.settings, ctx.task_memory), stale, "hash")
    ctx.work.keep_only("sketches", stamps)


def is_current(work: WorkFolder, settings: Settings) -> bool:
    """With either number, if that is left to each call. `pmh cluster` then makes its own."""
    counts = [settings.sketches] if settings.sketches else [FEW_SKETCHES, MANY_SKETCHES]
    return any(work.holds("sketches", _stamps(work, replace(settings, sketches=n))) for n in counts)


def _stamps(work: WorkFolder, settings: Settings) -> dict[int, str]:
    shaping = plan.shaping(settings)
    return {n: stamp_of("sketches", s.stamp, shaping) for n, s in work.opened("words").items()}


def _sketch(work: WorkFolder, settings: Settings, memory: int, task: tuple[int, str]) -> None:
    number, stamp = task
    bags = WordShards(work).shard(number)
    found = load_sketcher(work, settings).sketch(bags, memory // 2)
    entries = _entries(found, len(bags), entry_type(settings))
    write_sketches(work.shard("sketches", number), stamp, bags.ids, entries, plan.shaping(settings))


def _entries(found: "Sketches", images: int, kind: np.dtype) -> dict[str, np.ndarray]:
    done, left = ~found.pending, found.pending
    entries = pack_entries(found.keys[done], found.rows[done], found.signatures[done], images, kind)
    if left.any():
        waiting = (found.keys[left], found.rows[left], found.tables[left])
        entries |= pack_entries(*waiting, images, kind, pending=True)
    return entries
