"""Completion (Chum, Perďoch and Matas): the inverted file gives the pairs that sketches missed.

Each image asks once: with its matched region, or whole if it has none, since it may be the member
that an earlier run's group is missing.
"""

from functools import cache, partial

import numpy as np

from pmh_cli.records.pairs import ORDINARY, REFERENCE, pair_keys
from pmh_cli.records.verdicts import GRID, OVERLAP
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.index import Searcher
from pmh_cli.store.stage_file import StoredFile, open_file, stamp_of, try_open, write_file
from pmh_cli.store.words import WordShards
from pmh_cli.tasks.context import Context
from pmh_cli.verify.masks import unpack_mask

_POSTINGS = 200_000  # read for one query, whatever the size of the collection
_ANSWERS = 4  # from outside the asking image's group


def complete(
    ctx: Context, collection: Collection, verdicts: np.ndarray, groups: np.ndarray, linking: str
) -> np.ndarray:
    """Pair keys. The answers follow from the links so far, so they last as long as `linking`."""
    work, usable, sides = ctx.work, collection.usable, collection.sides
    stamp = stamp_of(open_file(work.file("vocabulary")).stamp, linking, sides)
    held = dict.fromkeys(("asked", "answers"), np.empty(0, np.int64))
    if file := try_open(work.file("completion"), stamp):
        held = {name: file.read(name) for name in held}
    asking = np.setdiff1d(np.flatnonzero(usable), held["asked"])
    if len(asking):
        regions = np.zeros((len(usable), GRID * GRID // 8), np.uint8)
        links = verdicts[verdicts["relation"] <= OVERLAP]
        for end, name in enumerate("ab"):
            np.bitwise_or.at(regions, links[name], links["mask"][:, end])
        sides = np.zeros(len(usable), np.uint8) if sides is None else sides
        arrays = {"groups": groups, "usable": usable, "sides": sides}
        write_file(work.scratch(0), "context", "", arrays, durable=False)
        ask = partial(_ask, work, ctx.settings.max_candidates, open_file(work.scratch(0)))
        tasks = [(some, regions[some]) for some in ctx.split(asking, 2000)]
        found = ctx.map(ask, tasks, "completing")
        held["asked"] = np.union1d(held["asked"], asking)
        held["answers"] = np.unique(np.concatenate([held["answers"], *found]))
        write_file(work.file("completion"), "completion", stamp, held)
    return held["answers"]


def _ask(
    work: WorkFolder, most: int, context: StoredFile, task: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    words, searcher = WordShards(work), Searcher(work)
    groups, usable, sides = map(context.mapped, ("groups", "usable", "sides"))
    live = cache(lambda side: usable & (sides != side) if side in (ORDINARY, REFERENCE) else usable)
    found = [np.empty(0, np.int64)]
    for image, region in zip(task[0].tolist(), task[1], strict=True):
        bags = words.bags(image)
        if region.any():
            x, y = np.minimum((bags.points[:, :2] / bags.frames * GRID).astype(int), GRID - 1).T
            bags = bags.only(unpack_mask(region)[y, x])
        ids = searcher.search(bags, live=live(sides[image]), top=64, budget=_POSTINGS)
        ids = ids[groups[ids] != groups[image]][: min(_ANSWERS, most)]
        found.append(pair_keys(np.full(len(ids), image), ids))
    return np.concatenate(found)
