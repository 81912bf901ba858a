"""Finishing those sketches of the lazy engine whose stand-in keys collide."""

from functools import partial
from pathlib import Path

import numpy as np

from pmh_cli.base.settings import Settings
from pmh_cli.minhash.collisions import maybe_repeated
from pmh_cli.stages.mine.key_ranges import KeyRange, cut, read_run, write_run
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.sketches import KEY_BITS, entry_count, entry_type, pack_entries, write_sketches
from pmh_cli.store.stage_file import StoredFile, open_file
from pmh_cli.store.words import WordShards, load_sketcher
from pmh_cli.workers.context import Context

_ENTRY_BYTES = 128
_WAITING = np.dtype([("key", "u8")])  # image << 32 | table


def resolve_pending(ctx: Context, shards: list[StoredFile], roles: StoredFile) -> list[StoredFile]:
    """Scratch shards with their true keys."""
    lazy = [shard for shard in shards if entry_count(shard, pending=True)]
    if not lazy:
        return []
    entries = sum(entry_count(shard, pending=True) for shard in lazy)
    ranges = cut(1 << KEY_BITS, -(-entries * _ENTRY_BYTES // ctx.task_memory))
    tasks = ctx.with_scratch([KeyRange(lazy, *bounds) for bounds in ranges])
    runs = ctx.map(partial(_find_waiting, roles), tasks, "mine")
    numbers = [int(shard.path.stem) for shard in lazy]
    resolve = partial(_resolve, ctx.work, Settings(**lazy[0].meta), runs)
    return ctx.map(resolve, ctx.with_scratch(numbers), "resolve")


def _find_waiting(roles: StoredFile, task: tuple[KeyRange, Path]) -> StoredFile:
    keys, ids, tables = task[0].read(roles.mapped("roles"), pending=True)
    repeated = maybe_repeated(keys)
    waiting = np.sort(ids[repeated].astype(np.uint64) << 32 | tables[repeated])
    return write_run(task[1], "", waiting.view(_WAITING))


def _resolve(
    work: WorkFolder, settings: Settings, runs: list[StoredFile], task: tuple[int, Path]
) -> StoredFile:
    bags, path = WordShards(work).shard(task[0]), task[1]
    waiting = np.concatenate([read_run(run, bags.ids[0], bags.ids[-1] + 1)["key"] for run in runs])
    rows = np.searchsorted(bags.ids, (waiting >> 32).astype(np.int64))
    found = load_sketcher(work, settings).resolve(bags, rows, waiting.astype(np.int32))
    entries = pack_entries(
        found.keys, found.rows, found.signatures, len(bags), entry_type(settings)
    )
    write_sketches(path, "", bags.ids, entries, durable=False)
    return open_file(path)
