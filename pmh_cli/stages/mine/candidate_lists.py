"""Each image's list of the images whose sketches collide with its own.

First each range of keys gives a run of its scored pairs. Then each segment of images sums its own
and keeps the best. Neither result depends on where the ranges are cut.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pmh_cli.base.graph import in_one_video
from pmh_cli.base.settings import Settings
from pmh_cli.minhash import collisions
from pmh_cli.minhash.collisions import PAIR
from pmh_cli.stages.mine.key_ranges import KeyRange, cut, read_run, records_an_image, write_run
from pmh_cli.stages.mine.lazy_sketches import resolve_pending
from pmh_cli.store.folder import SEGMENT_IMAGES, shard_of
from pmh_cli.store.sketches import GATHERED, KEY_BITS, entry_count
from pmh_cli.store.stage_file import StoredFile, stamp_of, try_open, write_file
from pmh_cli.workers.context import Context, batched

_ENTRY_BYTES, _PAIR_BYTES = 32, 128  # of working memory
_FEWEST_ENTRIES = 1 << 18  # that are worth a task
_FEW = 32  # with fewer than one fresh image in this many, only their keys are looked up
# Above this many shards, a range's piece of each is too small to read fast. Then they are
# gathered, for one part of the keys at a time.
_MOST_SHARDS = 1024


@dataclass(frozen=True)
class Filters:
    top: int | None  # None: signatures and ranks are ignored
    least: int = 1  # collisions
    sampling: int = 0  # see `collisions.sampling_for`

    @classmethod
    def of(cls, settings: Settings, sampling: int) -> "Filters":
        top = settings.max_candidates if settings.verify else None
        return cls(top, settings.min_collisions, sampling)

    @property
    def need_all(self) -> bool:
        """Whether collisions without a score count too."""
        return self.top is None or self.least > 1


class Lists(NamedTuple):
    """Of the images of one segment."""

    pairs: np.ndarray = np.empty(0, PAIR)  # by key
    sample: np.ndarray = np.empty(0, np.uint64)  # keys that stand for all colliding pairs


def write_lists(path: Path, stamp: str, lists: Lists, floors: np.ndarray) -> None:
    """`floors` has the lowest score of each image whose list is full, and -1 for the others."""
    arrays = {**lists._asdict(), "floors": floors}
    write_file(path, "lists", stamp, arrays, {"content": stamp_of(*lists)})


def read_lists(file: StoredFile) -> Lists:
    return Lists(*map(file.read, Lists._fields))


def pair_up(
    ctx: Context,
    sides: np.ndarray,
    fresh: np.ndarray,
    filters: Filters,
    videos: np.ndarray | None = None,
) -> list[StoredFile]:
    """Runs with the pairs that have a `fresh` image. Those that a killed run finished are kept.

    Key frames of one of the `videos` are no pair, or they would fill each other's lists.
    """
    work, stored = ctx.work, ctx.work.opened("sketches")
    if not (fresh.any() and stored):
        return []
    end = max(len(sides), max(stored) + SEGMENT_IMAGES)  # a shard may still hold deleted images
    roles = collisions.roles_of(*(np.pad(ids, (0, end - len(ids))) for ids in (sides, fresh)))
    stamp = stamp_of([shard.stamp for shard in stored.values()], roles, vars(filters))
    with ctx.scratch():
        shared = ctx.share(roles=roles, **({"videos": videos} if videos is not None else {}))
        resolved = resolve_pending(ctx, list(stored.values()), shared)
        shards, newest = [*stored.values(), *resolved], None
        entries = held = sum(map(entry_count, shards))
        if _FEW * fresh.sum() < np.count_nonzero(sides):
            numbers = set(shard_of(np.flatnonzero(fresh)).tolist())
            newest = [shard for number, shard in stored.items() if number in numbers] + resolved
            held = entries // _FEW * 8
        parts = -(-held * (_PAIR_BYTES if filters.need_all else _ENTRY_BYTES) // ctx.task_memory)
        parts = max(parts, min(entries // _FEWEST_ENTRIES, 2 * ctx.executor.workers), 1)
        waves = GATHERED if len(shards) > _MOST_SHARDS and parts > GATHERED and not newest else 1
        ranges = cut(1 << KEY_BITS, -(-parts // waves) * waves)
        paths = {bounds: work.shard("runs", number) for number, bounds in enumerate(ranges)}
        runs = {bounds: try_open(paths[bounds], stamp_of(stamp, bounds)) for bounds in ranges}
        for wave in batched(ranges, len(ranges) // waves):
            if not (left := [bounds for bounds in wave if not runs[bounds]]):
                continue
            with ctx.scratch():
                sources = shards if waves == 1 else _gathered(ctx, shards, shared, wave)
                tasks = [(KeyRange(sources, *bounds), paths[bounds]) for bounds in left]
                found = ctx.map(partial(_pair_up, shared, newest, filters, stamp), tasks, "mine")
                runs.update(zip(left, found, strict=True))
    return [run for run in runs.values() if run]


def _gathered(
    ctx: Context, shards: list[StoredFile], roles: StoredFile, wave: Sequence[tuple[int, int]]
) -> list[StoredFile]:
    tasks = [KeyRange([*some], wave[0][0], wave[-1][1]) for some in batched(shards, GATHERED)]
    return ctx.map(partial(_gather, roles), ctx.with_scratch(tasks), "gather")


def _gather(roles: StoredFile, task: tuple[KeyRange, Path]) -> StoredFile:
    return task[0].gather(roles.mapped("roles"), task[1])


def _pair_up(
    shared: StoredFile,
    newest: list[StoredFile] | None,
    filters: Filters,
    stamp: str,
    task: tuple[KeyRange, Path],
) -> StoredFile:
    from pmh_cli.minhash.buckets import colliding_pairs

    (keys, path), roles = task, shared.mapped("roles")
    if newest is None:
        sketches = keys.read(roles)
    else:
        fresh = replace(keys, shards=newest).read(roles >= collisions.FRESH)
        sketches = keys.look_up(fresh.keys, roles)
    rules = (filters.top is not None, 0 if filters.need_all else filters.sampling)
    pairs = [np.empty(0, PAIR), *colliding_pairs(sketches, roles, *rules)]
    if "videos" in shared.layout:
        pairs = [some[~in_one_video(some["key"], shared.mapped("videos"))] for some in pairs]
    records = collisions.both_ways(np.concatenate(pairs))
    return write_run(path, stamp_of(stamp, (keys.low, keys.high)), records)


def tallied(runs: list[StoredFile], memory: int, first: int) -> Iterator[np.ndarray]:
    """The runs' pairs of the segment that starts at this id, summed, as many at a time as fit."""
    # Pairs are not spread evenly over the ids, so there is room for several times the mean.
    records = int(SEGMENT_IMAGES * sum(map(records_an_image, runs)))
    if runs:
        for start, stop in cut(SEGMENT_IMAGES, 1 + 4 * records * _PAIR_BYTES // memory):
            pieces = [read_run(run, first + start, first + stop) for run in runs]
            yield collisions.tally(np.concatenate(pieces))


def ranked(runs: list[StoredFile], filters: Filters, memory: int, old: Lists, first: int) -> Lists:
    """The lists of the segment that starts at this id. No pair of the runs is in the `old` ones."""
    kept, sample = [old.pairs], [old.sample]
    for pairs in tallied(runs, memory, first):
        sample.append(pairs["key"][np.less(*collisions.ends(pairs))])
        pairs = pairs[pairs["collisions"] >= filters.least]
        if filters.top is not None:
            pairs = collisions.best_of_each(pairs[pairs["score"] > 0], filters.top)
        kept.append(pairs)
    pairs, keys = np.concatenate(kept), np.concatenate(sample)
    if len(old.pairs):
        pairs = collisions.best_of_each(collisions.tally(pairs), filters.top or len(pairs))
    return Lists(pairs, np.sort(keys[collisions.is_sampled(keys, filters.sampling)]))
