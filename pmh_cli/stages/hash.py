"""The hash stage: a sketch shard for each word shard."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pmh_cli.minhash import plan
from pmh_cli.settings import Settings
from pmh_cli.store.files import StoredFile, open_file, stamp_of, try_open
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.sketches import pack_entries, write_sketches
from pmh_cli.store.words import read_bags
from pmh_cli.tasks.context import Context

if TYPE_CHECKING:
    from pmh_cli.minhash.sketcher import Sketcher


@dataclass(frozen=True)
class _Task:
    work: WorkFolder
    settings: Settings
    number: int
    words: StoredFile
    memory: int

    @property
    def stamp(self) -> str:
        return stamp_of("sketches", self.words.stamp, _shaping(self.settings))

    def is_done(self) -> bool:
        return try_open(self.work.shard("sketches", self.number), self.stamp) is not None


def _shaping(settings: Settings) -> dict[str, Any]:
    """The settings that change the sketches. Engines that give the same ones count as one."""
    idle = set()
    if settings.engine not in ("partial", "lazy"):
        idle |= {"engine", "lists", "max_loss"}
    if not plan.is_partitioned(settings):
        idle |= {"windows", "overlap", "scales"}
    return {name: value for name, value in settings.of_stage("hash").items() if name not in idle}


def _tasks(work: WorkFolder, settings: Settings, memory: int = 0) -> dict[int, _Task]:
    shards = work.shards("words").items()
    return {n: _Task(work, settings, n, open_file(path), memory) for n, path in shards}


def is_current(work: WorkFolder, settings: Settings) -> bool:
    tasks = _tasks(work, settings)
    same = tasks.keys() == work.shards("sketches").keys()
    return same and all(task.is_done() for task in tasks.values())


def stamp(work: WorkFolder) -> str:
    """Of all the sketch shards."""
    return stamp_of([open_file(path).stamp for path in work.shards("sketches").values()])


def sketch(ctx: Context) -> None:
    """Write the sketch shards that are missing or stale."""
    plan.check(ctx.settings)
    tasks = _tasks(ctx.work, ctx.settings, ctx.task_memory)
    ctx.map(_sketch_shard, [task for task in tasks.values() if not task.is_done()], "hash")
    ctx.work.keep_only("sketches", tasks)


def load_sketcher(work: WorkFolder, settings: Settings) -> "Sketcher":
    """For tasks only: this loads numba."""
    from pmh_cli.minhash.sketcher import Sketcher

    vocabulary = open_file(work.file("vocabulary"))
    return Sketcher(settings, vocabulary.read("idf"), vocabulary.meta["mean_words"])


def _sketch_shard(task: _Task) -> None:
    path, ids = task.work.shard("sketches", task.number), task.words.read("ids")
    write_sketches(path, task.stamp, ids, _entries(task), task.settings.of_stage("hash"))


def _entries(task: _Task) -> dict[str, np.ndarray]:
    found = load_sketcher(task.work, task.settings).sketch(read_bags(task.words), task.memory // 2)
    if not found.pending.any():
        return pack_entries(found.keys, found.rows, found.signatures)
    done, left = ~found.pending, found.pending
    entries = pack_entries(found.keys[done], found.rows[done], found.signatures[done])
    return entries | pack_entries(
        found.keys[left], found.rows[left], found.tables[left], pending=True
    )
