"""Stage 6, mine: `sketches/` in, each image's list of candidates in `candidates/` out.

A candidate is a pair whose sketches collide, or whose global descriptors are near.
`candidates.h5` holds the second kind, and marks the images that the lists cover. Only the others
are mined, against all. `screening.py` is how the later stages read the lists: it gives each pair
its evidence.
"""

from functools import partial

import numpy as np

from pmh_cli.base.graph import ORDINARY, REFERENCE
from pmh_cli.base.settings import Settings
from pmh_cli.base.version import __version__
from pmh_cli.minhash import collisions, plan
from pmh_cli.stages.mine.candidate_lists import (
    Filters,
    Lists,
    pair_up,
    ranked,
    read_lists,
    write_lists,
)
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import SEGMENT_IMAGES, WorkFolder
from pmh_cli.store.stage_file import StoredFile, open_file, stamp_of, try_open, write_file
from pmh_cli.workers.context import Context

_SIDES = ORDINARY | REFERENCE  # the lowest bits of a mark
_UNFINISHED = 4  # the mark of an image that some lists may hold, and others not


def run(ctx: Context, collection: Collection) -> None:
    work, settings = ctx.work, ctx.settings
    if is_current(work, settings, collection):
        return
    from pmh_cli.features.global_descriptor import lookalikes  # loads OpenCV

    usable, near, marks = collection.usable, np.empty(0, np.int64), _marks(collection)
    videos = collection.catalog.videos
    meta = update_lists(ctx, marks, videos if videos.any() else None)
    if settings.verify or not settings.features:
        sides = collection.sides
        near = lookalikes(
            np.flatnonzero(usable), collection.global_descriptors, collection.sizes, sides
        )
    stamp = _stamp(work, settings, marks)
    write_file(work.file("candidates"), "candidates", stamp, {"marks": marks, "near": near}, meta)


def is_current(work: WorkFolder, settings: Settings, collection: Collection) -> bool:
    file = try_open(work.file("candidates"), _stamp(work, settings, _marks(collection)))
    return file is not None and len(_sound_lists(work, file)) == len(file.meta["lists"])


def _marks(collection: Collection) -> np.ndarray:
    """By image id: a few bits of its content above those of its side, or 0 if it takes no part."""
    contents = collection.contents(np.arange(len(collection.usable))).astype(np.uint32)
    return np.where(collection.usable, contents << 3 | collection.usable_sides, 0)


def _basis(work: WorkFolder, settings: Settings) -> str:
    """All that an image's list follows from, apart from the images."""
    sketches = (open_file(work.file("vocabulary")).stamp, settings.of_stage("extract"))
    filters = (settings.verify, settings.min_collisions, settings.max_candidates)
    return stamp_of(sketches, plan.shaping(settings), filters, __version__)


def _stamp(work: WorkFolder, settings: Settings, marks: np.ndarray) -> str:
    return stamp_of(_basis(work, settings), marks)


def _sound_lists(work: WorkFolder, state: StoredFile) -> dict[int, StoredFile]:
    firsts = state.meta["lists"]
    files = {n: try_open(work.shard("candidates", n), state.meta["basis"]) for n in firsts}
    return {first: file for first, file in files.items() if file}


def update_lists(ctx: Context, marks: np.ndarray, videos: np.ndarray | None = None) -> dict:
    """Returns what `candidates.h5` must say of them."""
    work, basis, old = ctx.work, _basis(ctx.work, ctx.settings), np.zeros_like(marks)
    sampling, lists = collisions.sampling_for(int(np.count_nonzero(marks))), {}
    state, firsts = try_open(work.file("candidates")), range(0, len(marks), SEGMENT_IMAGES)
    usable = state and state.meta.get("basis") == basis and state.length("marks") <= len(marks)
    if state and usable and (sampling or not state.meta["sampling"]):
        sampling, lists = max(sampling, state.meta["sampling"]), _sound_lists(work, state)
        old[: state.length("marks")] = state.read("marks")
        for first in state.meta["lists"] - lists.keys():
            old[first : first + SEGMENT_IMAGES] = _UNFINISHED
    work.keep_only("candidates", lists)
    filters, changed = Filters.of(ctx.settings, sampling), old != marks
    meta = {"basis": basis, "sampling": sampling, "lists": list(firsts)}
    with ctx.scratch():
        if (changed & (old > 0)).any():
            bereft = partial(_bereft, ctx.share(changed=changed), filters.top)
            for images in ctx.map(bereft, list(lists.values()), "mine"):
                changed[images] = True
        runs = pair_up(ctx, marks & _SIDES, changed & (marks > 0), filters, videos)
        arrays = {"marks": np.where(changed, _UNFINISHED, marks)}
        write_file(work.file("candidates"), "candidates", "", arrays, meta)
        update = partial(_update, work, basis, ctx.share(changed=changed), runs, filters)
        tasks = [(first, lists.get(first), ctx.task_memory) for first in firsts]
        sampled = sum(ctx.map(update, tasks, "rank"))
    work.keep_only("runs")
    return meta | {"colliding": sampled << sampling}


def _bereft(shared: StoredFile, top: int | None, file: StoredFile) -> np.ndarray:
    """The images that lose a candidate which may have kept another out."""
    pairs = file.read("pairs")
    own, other = collisions.ends(pairs)
    keeps_out = (collisions.list_lengths(own) == top) | (pairs["crowded"] > 0)
    return np.unique(own[keeps_out & shared.mapped("changed")[other]])


def _update(
    work: WorkFolder,
    basis: str,
    shared: StoredFile,
    runs: list[StoredFile],
    filters: Filters,
    task: tuple[int, StoredFile | None, int],
) -> int:
    """Returns the size of the segment's sample."""
    (first, had, memory), changed = task, shared.mapped("changed")
    path = work.shard("candidates", first)
    before = read_lists(open_file(path)) if had else Lists()  # anew, since a task may be repeated

    def holds(keys: np.ndarray) -> np.ndarray:
        return ~(changed[keys >> 32] | changed[keys & 0xFFFFFFFF])

    old = Lists(before.pairs[holds(before.pairs["key"])], before.sample[holds(before.sample)])
    lists = ranked(runs, filters, memory, old, first)
    if not (had and all(map(np.array_equal, before, lists))):
        own, floors = collisions.ends(lists.pairs)[0], np.full(SEGMENT_IMAGES, 2**31 - 1, np.int32)
        np.minimum.at(floors, own - first, lists.pairs["score"].astype(np.int32))
        floors[np.bincount(own - first, minlength=len(floors)) != filters.top] = -1
        write_lists(path, basis, lists, floors[: len(changed) - first])
    return len(lists.sample)
