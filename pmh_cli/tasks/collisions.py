"""The pairs of images whose sketches collide.

First each range of keys gives its pairs. Then each range of images sums its own and keeps the
best. Both steps read only their range, and neither result depends on where the ranges are cut.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pmh_cli.minhash import collisions
from pmh_cli.minhash.collisions import PAIR
from pmh_cli.records.pairs import pair_ends
from pmh_cli.settings import Settings
from pmh_cli.store.candidates import Candidates, Run, keep_run
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.sketches import KEY_BITS, entry_count, pack_entries, read_entries, write_sketches
from pmh_cli.store.stage_file import StoredFile, open_file
from pmh_cli.store.vocabulary import load_sketcher
from pmh_cli.store.words import read_bags
from pmh_cli.tasks.context import Context

_ENTRY_BYTES = 256  # working memory for a sketch, when most of them collide
_PAIR_BYTES = 128
_MOST_ENTRIES = 1 << 21  # larger sorts leave the processor's cache, and gain nothing
_WAITING = np.dtype([("key", "u8")])  # image << 32 | table


@dataclass(frozen=True)
class _KeyRange:
    work: WorkFolder
    scratch: int
    shards: list[StoredFile]
    low: int
    high: int
    live: np.ndarray
    side: np.ndarray | None
    mirror: bool = False  # also record scored pairs under their second image

    def read(self, *, pending: bool = False) -> list[np.ndarray]:
        parts = []
        for shard in self.shards:
            keys, ids, values = read_entries(shard, self.low, self.high, pending=pending)
            wanted = self.live[ids]
            part = (keys, ids, values)
            parts.append(part if wanted.all() else tuple(array[wanted] for array in part))
        return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]


@dataclass(frozen=True)
class _ImageRange:
    runs: list[Run]
    first: int
    end: int
    min_collisions: int
    top: int | None  # None: signatures and ranks are ignored


@dataclass(frozen=True)
class _Resolution:
    work: WorkFolder
    scratch: int
    settings: Settings
    words: StoredFile
    runs: list[Run]


def find_collisions(
    ctx: Context, live: np.ndarray, side: np.ndarray | None = None, *, everything: bool = False
) -> Candidates:
    """`live` and `side` are by image id. With `side`, a pair needs an image of each side.

    `everything` turns off every filter.
    """
    settings = ctx.settings
    shards = list(ctx.work.opened("sketches").values())
    end = max([len(live), *(int(shard.read("ids").max(initial=-1)) + 1 for shard in shards)])
    live = np.pad(live.astype(bool), (0, end - len(live)))
    top = settings.max_candidates if settings.verify and not everything else None
    least = 1 if everything else settings.min_collisions
    numbers = itertools.count(max(ctx.work.shards("scratch"), default=-1) + 1)
    others = ctx.work.shards("scratch").keys()
    try:
        shards += _resolve_pending(ctx, shards, live, numbers)
        tasks = [
            _KeyRange(ctx.work, next(numbers), shards, low, high, live, side, top is not None)
            for low, high in _key_ranges(ctx, sum(map(entry_count, shards)))
        ]
        runs = ctx.map(_pair_up, tasks, "mine")
        parts = -(-sum(run.length for run in runs) * _PAIR_BYTES // ctx.task_memory)
        # Twice as many as the mean asks for, because pairs are not spread evenly over the ids.
        cuts = _cut(end, 2 * parts if parts > 1 else parts)
        found = ctx.map(_select, [_ImageRange(runs, *cut, least, top) for cut in cuts], "rank")
    finally:
        ctx.work.keep_only("scratch", others)
    pairs = np.concatenate([np.empty(0, PAIR), *(kept for kept, _ in found)])
    pairs = pairs[np.unique(pairs["key"], return_index=True)[1]]
    columns = (*pair_ends(pairs["key"]), pairs["collisions"], pairs["score"])
    a, b, counts, score = (column.astype(np.int64) for column in columns)
    return Candidates(a, b, counts, score, sum(colliding for _, colliding in found))


def _cut(total: int, parts: int) -> list[tuple[int, int]]:
    parts = min(parts, total)
    return [(total * i // parts, total * (i + 1) // parts) for i in range(parts)]


def _key_ranges(ctx: Context, entries: int) -> list[tuple[int, int]]:
    each = min(max(ctx.task_memory // _ENTRY_BYTES, 1), _MOST_ENTRIES)
    return _cut(1 << KEY_BITS, -(-entries // each))


def _pair_up(task: _KeyRange) -> Run:
    keys, ids, signatures = task.read()
    side = None if task.side is None else task.side[ids]
    pairs = collisions.colliding_pairs(keys, ids, signatures, side)
    if task.mirror:
        # A pair with no score here may have one in another range, so all of them are mirrored.
        mirrored = pairs.copy()
        mirrored["key"] = collisions.swapped(pairs["key"])
        pairs = collisions.tally(np.concatenate((pairs, mirrored)))
    return keep_run(pairs, task.work.scratch(task.scratch))


def _select(task: _ImageRange) -> tuple[np.ndarray, int]:
    """The pairs that these images keep, and how many collide with one of them as `a`."""
    pairs = collisions.tally(np.concatenate([run.read(task.first, task.end) for run in task.runs]))
    colliding = int(np.count_nonzero(pairs["key"] < collisions.swapped(pairs["key"])))
    pairs = pairs[pairs["collisions"] >= task.min_collisions]
    if task.top is not None:
        pairs = collisions.best_of_each(pairs[pairs["score"] > 0], task.top)
        pairs["key"] = np.minimum(pairs["key"], collisions.swapped(pairs["key"]))
    return pairs, colliding


def _resolve_pending(
    ctx: Context, shards: list[StoredFile], live: np.ndarray, numbers: Iterator[int]
) -> list[StoredFile]:
    """Scratch shards with the true keys of those lazy sketches whose stand-in keys collide."""
    lazy = [shard for shard in shards if entry_count(shard, pending=True)]
    if not lazy:
        return []
    ranges = _key_ranges(ctx, sum(entry_count(shard, pending=True) for shard in lazy))
    tasks = [_KeyRange(ctx.work, next(numbers), lazy, *bounds, live, None) for bounds in ranges]
    runs = ctx.map(_find_waiting, tasks, "mine")
    settings = Settings(**lazy[0].meta)
    words = [open_file(ctx.work.shard("words", int(shard.path.stem))) for shard in lazy]
    work = [_Resolution(ctx.work, next(numbers), settings, shard, runs) for shard in words]
    return ctx.map(_resolve, work, "resolve")


def _find_waiting(task: _KeyRange) -> Run:
    keys, ids, tables = task.read(pending=True)
    repeated = collisions.maybe_repeated(keys)
    waiting = np.sort(ids[repeated].astype(np.uint64) << 32 | tables[repeated])
    return keep_run(waiting.view(_WAITING), task.work.scratch(task.scratch))


def _resolve(task: _Resolution) -> StoredFile:
    bags = read_bags(task.words)
    waiting = np.concatenate([run.read(bags.ids[0], bags.ids[-1] + 1)["key"] for run in task.runs])
    rows = np.searchsorted(bags.ids, (waiting >> 32).astype(np.int64))
    found = load_sketcher(task.work, task.settings).resolve(bags, rows, waiting.astype(np.int32))
    path = task.work.scratch(task.scratch)
    entries = pack_entries(found.keys, found.rows, found.signatures)
    write_sketches(path, "", bags.ids, entries, durable=False)
    return open_file(path)
