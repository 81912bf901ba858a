"""Copying the images that are slow to reach into the work folder, before the workers need them.

Those are objects and members behind a URL, and members that only their container's reader can
find. The copies have a budget of disk. Work that needs more is done in parts.
"""

import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from pmh_cli.base.errors import PmhError
from pmh_cli.base.locations import PICKED, STREAMED, Located
from pmh_cli.base.text import byte_size, printable
from pmh_cli.sources import packed
from pmh_cli.sources.copies import Copies
from pmh_cli.store.catalog import Catalog
from pmh_cli.workers.context import Context, batched
from pmh_cli.workers.worker import time_limit

_BYTES_A_WORKER, _MOST_BYTES = 2 * 10**9, 32 * 10**9
BLOCK = 16_000  # bytes that a small copy counts as, which bounds their number
PASSES = 8  # over one container, in one step of the work. Beyond that the budget gives way
_BATCH = 128  # objects or spans in a task


def budget(ctx: Context) -> int:
    free = shutil.disk_usage(ctx.work.root).free
    return max(min(_BYTES_A_WORKER * ctx.executor.workers, _MOST_BYTES, free // 4), BLOCK)


def patience(ctx: Context) -> int:
    """Seconds from one member to the next. Gigabytes of other members may lie between."""
    return 5 * ctx.settings.time_limit


def in_parts(
    ctx: Context,
    catalog: Catalog,
    rows: np.ndarray,
    expected: Callable[[], np.ndarray] | None = None,
) -> Iterator[slice]:
    """Cuts the work into parts, and yields each when its images are at hand.

    `rows` has, for each item of work, the catalog's rows of the files that it reads, or -1.
    A compressed tar that must be read also gives the `expected` rows, which later steps may need.
    """
    if not len(catalog.locations) or not len(rows):
        yield slice(None)
        return
    rows = rows.reshape(len(rows), -1)
    rows = np.where((rows >= 0) & catalog.is_slow(rows), rows, -1)
    for start, stop in pairwise(_cuts(catalog, rows, budget(ctx))):
        fetch(ctx, catalog, rows[start:stop], expected)
        yield slice(start, stop)


def _costs(catalog: Catalog, rows: np.ndarray) -> np.ndarray:
    return np.where(rows >= 0, np.maximum(catalog.files["size"][rows], BLOCK), 0)


def _cuts(catalog: Catalog, rows: np.ndarray, room: int) -> list[int]:
    if _costs(catalog, np.unique(rows)).sum() <= room:
        return [0, len(rows)]
    costs = _costs(catalog, rows).sum(axis=1)
    items, ends = np.nonzero((rows >= 0) & (catalog.locations["access"][rows] >= PICKED))
    containers = catalog.containers(rows[items, ends])
    while True:
        parts = (np.cumsum(costs) - costs) // room
        passes = np.bincount(np.unique(containers << 32 | parts[items]) >> 32, minlength=1)
        if passes.max() <= PASSES:
            return [0, *(np.flatnonzero(np.diff(parts)) + 1).tolist(), len(rows)]
        room += room // 2


def fetch(
    ctx: Context,
    catalog: Catalog,
    rows: np.ndarray,
    expected: Callable[[], np.ndarray] | None = None,
) -> None:
    """Afterwards each of these rows that is slow to reach has a copy, or a note of why not."""
    copies, rows = ctx.copies, np.unique(rows[rows >= 0])
    needed = _distinct(catalog, rows[catalog.is_slow(rows)] if len(catalog.locations) else rows[:0])
    if not (new := [image for image in needed.values() if not copies.settles(image)]):
        return
    copies.create()
    held, size = copies.sizes(), sum(max(image.size, BLOCK) for image in new)
    room = budget(ctx) - size - sum(max(one, BLOCK) for one in held.values())
    if room < 0:
        copies.remove(held.keys() - needed.keys())
        room += sum(max(held[digest], BLOCK) for digest in held.keys() - needed.keys())
    if (free := shutil.disk_usage(ctx.work.root).free) < sum(image.size for image in new):
        raise PmhError(
            f"reading {printable(new[0].file)} needs {byte_size(size)} of scratch files, and "
            f"{byte_size(free)} is free. Free some space, or choose another folder with --work"
        )
    if expected and (streamed := {image.file for image in new if image.access == STREAMED}):
        later = expected()
        for image in map(catalog.located, later[catalog.locations["access"][later] == STREAMED]):
            if image.file in streamed and not (image.digest in needed or image.digest in held):
                if (room := room - max(image.size, BLOCK)) < 0:
                    break
                new.append(image)
    tasks = _tasks(new)
    with ctx.progress("fetching", len(tasks)) as bar:
        _, killers = ctx.map_batches(partial(_copy, copies, patience(ctx)), tasks, 1, bar)
    for images, _ in killers:
        for image in images:
            copies.note(image.path, "reading its container killed a worker")


def _distinct(catalog: Catalog, rows: np.ndarray) -> dict[bytes, Located]:
    return {image.digest: image for image in map(catalog.located, rows[::-1].tolist())}


def _tasks(images: list[Located]) -> list[Sequence[Located]]:
    """One for each container that must be read through, and several for the rest."""
    together = defaultdict(list)
    for image in sorted(images, key=lambda image: (image.offset, image.path)):
        together[packed.origin(image), image.access >= PICKED].append(image)
    sized = ((some, len(some) if walked else _BATCH) for (_, walked), some in together.items())
    return [task for some, size in sized for task in batched(some, size)]


def _copy(copies: Copies, seconds: int, tasks: Sequence[Sequence[Located]]) -> list[None]:
    for images in tasks:
        with time_limit(seconds if images[0].access >= PICKED else 0) as alive:
            packed.make_copies(images, copies, alive)
    return []
