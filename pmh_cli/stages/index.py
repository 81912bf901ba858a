"""The index stage: word shards in, inverted-file segments out."""

from dataclasses import dataclass

import numpy as np

from pmh_cli.store.files import StoredFile, open_file, stamp_of, try_open
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.index import SEGMENT_IMAGES, write_segment
from pmh_cli.store.words import read_bags
from pmh_cli.tasks.context import Context
from pmh_cli.words.inverted import invert


@dataclass(frozen=True)
class _Task:
    work: WorkFolder
    first: int
    shards: list[StoredFile]

    @property
    def stamp(self) -> str:
        return stamp_of("index", [shard.stamp for shard in self.shards])

    def is_done(self) -> bool:
        return try_open(self.work.shard("index", self.first), self.stamp) is not None


def _tasks(work: WorkFolder) -> dict[int, _Task]:
    tasks: dict[int, _Task] = {}
    for number, path in work.shards("words").items():
        first = number // SEGMENT_IMAGES * SEGMENT_IMAGES
        tasks.setdefault(first, _Task(work, first, [])).shards.append(open_file(path))
    return tasks


def is_current(work: WorkFolder) -> bool:
    tasks = _tasks(work)
    return tasks.keys() == work.shards("index").keys() and all(t.is_done() for t in tasks.values())


def index(ctx: Context) -> None:
    """Write the segments that are missing or stale."""
    tasks = _tasks(ctx.work)
    ctx.map(_build, [task for task in tasks.values() if not task.is_done()], "index")
    ctx.work.keep_only("index", tasks)


def _build(task: _Task) -> None:
    idf = open_file(task.work.file("vocabulary")).read("idf")
    counts = np.zeros(len(idf), np.int64)
    for shard in task.shards:
        counts += np.bincount(shard.read("words"), minlength=len(idf))
    segment = invert(task.first, counts, map(read_bags, task.shards), idf)
    write_segment(task.work.shard("index", task.first), task.stamp, segment)
