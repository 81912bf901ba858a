"""What every stage is given: the work folder, the settings, and workers to run tasks on."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from pmh_cli import sources
from pmh_cli.base.errors import PmhError, Unreadable
from pmh_cli.base.settings import Settings
from pmh_cli.base.text import warn_about
from pmh_cli.sources.copies import Copies
from pmh_cli.store.cache import Cache
from pmh_cli.store.catalog import Directory
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import StoredFile, open_file, write_file
from pmh_cli.workers import Executor, Lost, R, T
from pmh_cli.workers.worker import time_limit

_ATTEMPTS = 3
_ENOUGH = 256 * 2**20  # bytes
_READS = 16  # items in a task
Bar = Callable[[int], object]  # call it with the number of units just done


@dataclass(frozen=True)
class Context:
    work: WorkFolder
    settings: Settings
    executor: Executor
    memory: int  # bytes of data that one task may hold. Results must not depend on it
    bars: bool = False
    home: WorkFolder | None = None  # the user's work folder, if `work` is one inside it
    read_only: bool = False  # the work folder is not locked, so caches learn nothing
    _numbers: Iterator[int] = field(default_factory=count)  # of scratch files

    @property
    def task_memory(self) -> int:
        """As much of it as is of use, to any task but a search."""
        return min(self.memory, _ENOUGH)

    @property
    def copies(self) -> Copies:
        return Copies(str((self.home or self.work).copies))

    @property
    def directory(self) -> Directory:
        """With it a task can read any image of the catalog by its path."""
        return Directory(self.home or self.work, self.copies)

    @contextmanager
    def scratch(self) -> Iterator[None]:
        """Scratch files that are written in this block are deleted at its end."""
        others = self.work.shards("scratch").keys()
        try:
            yield
        finally:
            self.work.keep_only("scratch", others)

    def with_scratch(self, tasks: Iterable[T]) -> list[tuple[T, Path]]:
        """Each task with a scratch file of its own."""
        return [(task, self.work.scratch(next(self._numbers))) for task in tasks]

    def share(self, **arrays: np.ndarray) -> StoredFile:
        """A scratch file for what many tasks need, and is too large to send to each."""
        path = self.work.scratch(next(self._numbers))
        write_file(path, "shared", "", arrays, durable=False)
        return open_file(path)

    @contextmanager
    def progress(self, label: str, total: int, unit: str = "task") -> Iterator[Bar]:
        if not (self.bars and total and sys.stderr.isatty()):
            yield lambda _: None
            return
        from tqdm import tqdm  # slow to import

        with tqdm(desc=label, total=total, unit=unit, leave=False, delay=0.3) as bar:
            yield bar.update

    def cache(self, name: str, stamp: Any, dtype: np.dtype, **options: Any) -> Cache:
        return Cache(self.work, name, stamp, dtype, read_only=self.read_only, **options)

    def map(self, function: Callable[[T], R], tasks: Sequence[T], label: str) -> list[R]:
        """Each task's result, in order. A task whose worker dies is tried again."""
        numbered = list(enumerate(tasks))
        with self.progress(label, len(tasks)) as bar:
            done, killers = self.map_batches(partial(_numbered, function), numbered, 1, bar)
        if killers:
            raise PmhError(
                f"{label}: a worker died {_ATTEMPTS} times on one task. If memory ran out, lower "
                "--jobs or --memory; -v shows what the workers print"
            )
        return [result for _, result in sorted(done, key=itemgetter(0))]

    def map_reads(
        self, function: Callable[[T], R], items: Sequence[T], most: int, bar: Bar = int
    ) -> list[R | Unreadable]:
        """For work that reads images: each item's result in order, or why it has none.

        A task has at `most` so many items.
        """
        size = int(np.clip(len(items) // (16 * self.executor.workers), 1, most))
        task = partial(_numbered, partial(_or_unreadable, function))
        done = dict(self.map_batches(task, list(enumerate(items)), size, bar)[0])
        return [done.get(n, Unreadable("reading it killed a worker")) for n in range(len(items))]

    def map_batches(
        self, function: Callable[[Sequence[T]], list[R]], items: Sequence[T], size: int, bar: Bar
    ) -> tuple[list[R], list[tuple[T, Lost]]]:
        """Results in no fixed order, and the items that kill workers.

        A batch that is lost is run again item by item, so one bad file costs only itself.
        """
        # The last batches are smaller, so that the workers finish together.
        last = max(len(items) - size * self.executor.workers, 0)
        batches = batched(items[:last], size) + batched(items[last:], -(-size // 3))
        results, killers = [], []
        for attempt in range(_ATTEMPTS):
            if not batches:
                break
            again: list[Sequence[T]] = []
            for position, result in self._try(function, batches, attempt):
                batch = batches[position]
                if not isinstance(result, Lost):
                    results += result
                elif len(batch) == 1 and (result.timed_out or attempt == _ATTEMPTS - 1):
                    killers.append((batch[0], result))
                else:
                    again += batched(batch, 1)
                    continue
                bar(len(batch))
            batches = again
        return results, killers

    def _try(
        self, function: Callable[[T], R], tasks: Sequence[T], attempt: int
    ) -> Iterator[tuple[int, R | Lost]]:
        """On its last attempt each task runs alone, in case memory was short."""
        function = partial(_with_directory, self.directory, function)
        if attempt < _ATTEMPTS - 1:
            yield from self.executor.run(function, tasks)
            return
        for position, task in enumerate(tasks):
            self.executor.rest()
            [(_, result)] = self.executor.run(function, [task])
            yield position, result

    def split(self, items: np.ndarray, most: int) -> list[np.ndarray]:
        """Parts of up to `most` items, and enough of them to keep every worker busy."""
        parts = max(len(items) // most + 1, min(2 * self.executor.workers, len(items) // 64))
        return np.array_split(items, parts)


class Reader:
    """For work that reads images, and whose answers are cached by their contents."""

    def __init__(self, ctx: Context) -> None:
        self.problems: dict[str, str] = {}  # files that could not be read, and why
        self._ctx = ctx

    def read(
        self,
        cache: Cache,
        keys: np.ndarray,
        function: Callable,
        items: Sequence[tuple],
        bar: Bar = int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which items gave an answer, and those answers, which are added to the cache.

        An item has the arguments of `function`. The first of them has a `path`.
        """
        # A file may be decoded several times, and kernels may have to be compiled.
        task = partial(_on_worker, function, 4 * self._ctx.settings.time_limit + 120)
        done, answers = np.zeros(len(items), bool), np.zeros(len(items), cache.dtype)
        for row, answer in enumerate(self._ctx.map_reads(task, items, _READS, bar)):
            if isinstance(answer, Unreadable):
                self.problems[answer.path or items[row][0].path] = str(answer)
            else:
                done[row], answers[row] = True, answer
        cache.add(keys[done], answers[done])
        return done, answers

    def warn(self) -> None:
        warn_about([(path, f"not compared: {why}") for path, why in self.problems.items()])


def _on_worker(function: Callable, seconds: int, item: tuple) -> Any:
    import cv2

    cv2.setNumThreads(1)
    with time_limit(seconds):
        return function(*item)


def _numbered(function: Callable[[T], R], batch: Sequence[tuple[int, T]]) -> list[tuple[int, R]]:
    return [(number, function(item)) for number, item in batch]


def _or_unreadable(function: Callable[[T], R], item: T) -> R | Unreadable:
    try:
        return function(item)
    except Unreadable as error:
        return error


def _with_directory(directory: Directory, function: Callable[[T], R], task: T) -> R:
    with sources.using(directory):
        return function(task)


def batched(items: Sequence[T], size: int) -> list[Sequence[T]]:
    return [items[start : start + size] for start in range(0, len(items), size)]
