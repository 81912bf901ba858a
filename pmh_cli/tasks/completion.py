"""Completion (Chum, Perďoch and Matas): the inverted file gives the pairs that sketches missed.

Each image asks once: with its matched region, or whole if it has none, since it may be the member
that an earlier run's group is missing. An image that has a window asks with finer features of that.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pmh_cli.errors import Unreadable
from pmh_cli.executors.worker import time_limit
from pmh_cli.groups.templates import Holes
from pmh_cli.records import RULES_VERSION
from pmh_cli.records.pairs import ORDINARY, REFERENCE, pair_keys
from pmh_cli.records.verdicts import CANDIDATE, EVERYWHERE, GRID, OVERLAP, Window
from pmh_cli.settings import Settings
from pmh_cli.store.collection import Collection, Subject
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.index import Searcher
from pmh_cli.store.stage_file import StoredFile, open_file, stamp_of, try_open, write_file
from pmh_cli.store.vocabulary import read_vocabulary
from pmh_cli.tasks.context import Context, batched
from pmh_cli.tasks.pictures import load, stored_features
from pmh_cli.verify.masks import unpack_mask
from pmh_cli.verify.schedule import ENOUGH_EVIDENCE

if TYPE_CHECKING:
    from pmh_cli.features.extraction import Features

_STRONGEST = 0.36  # share of the stored features that ask. The rest add little for their time
_POSTINGS = 120  # read for each word of a query, whatever the size of the collection
_FEATURES = 200_000  # stored for the images of one task. A closer look takes ten times as many
_WORDS = 100_000  # of the queries that go through the index together
_ANSWERS = 4  # from outside the asking image's group
# An answer must have this many times the evidence that chance gives the next ones, or plenty.
_ABOVE_CHANCE, _PLENTY = 1.3, 3 * ENOUGH_EVIDENCE


class Query(NamedTuple):
    subject: Subject
    region: np.ndarray | None  # a packed mask
    window: Window | None


def complete(
    ctx: Context,
    collection: Collection,
    verdicts: np.ndarray,
    groups: np.ndarray,
    holes: Holes,
    windows: dict[int, Window],
    linking: str,
) -> np.ndarray:
    """A CANDIDATE for each answer. They follow from the links, so they last as `linking` does."""
    work, usable, sides = ctx.work, collection.usable, collection.sides
    vocabulary, details = open_file(work.file("vocabulary")), ctx.settings.level == "any"
    stamp = stamp_of(vocabulary.stamp, linking, sides, details, RULES_VERSION)
    held = {"asked": np.empty(0, np.int64), "answers": np.empty(0, CANDIDATE)}
    if file := try_open(work.file("completion"), stamp):
        held = {name: file.read(name) for name in held}
    # Once more when it turns out to have a window, which a negative number stands for.
    windowed = np.array(list(windows), np.int64)
    questions = np.r_[np.setdiff1d(np.flatnonzero(usable), windowed), ~windowed]
    if len(new := np.setdiff1d(questions, held["asked"])):
        sides = np.zeros(len(usable), np.uint8) if sides is None else sides
        arrays = {"groups": groups, "usable": usable, "sides": sides}
        write_file(work.scratch(0), "context", "", arrays, durable=False)
        ask = partial(_ask, work, ctx.settings, open_file(work.scratch(0)))
        regions, elsewhere = _regions(verdicts, holes), EVERYWHERE if details else None
        queries = [
            Query(collection.subject(image), regions.get(image), windows.get(image, elsewhere))
            for image in np.sort(np.maximum(new, ~new)).tolist()
        ]
        size = len(ctx.split(new, _FEATURES // ctx.settings.features // (1 + 9 * details) + 1)[0])
        with ctx.progress("completing", len(queries), "image") as bar:
            found, _ = ctx.map_batches(ask, queries, size, bar)
        held["asked"] = np.union1d(held["asked"], new)
        held["answers"] = _strongest(np.concatenate([held["answers"], *found]))
        write_file(work.file("completion"), "completion", stamp, held)
    return held["answers"]


def _regions(verdicts: np.ndarray, holes: Holes) -> dict[int, np.ndarray]:
    """What an image is linked by; else all of it but what it shares with different pictures."""
    links = verdicts[verdicts["relation"] <= OVERLAP]
    images, rows = np.unique(np.c_[links["a"], links["b"]].ravel(), return_inverse=True)
    linked = np.zeros((len(images), GRID * GRID // 8), np.uint8)
    np.bitwise_or.at(linked, rows, links["mask"].reshape(-1, linked.shape[1]))
    return dict(
        zip(np.r_[holes.images, images].tolist(), np.r_[~holes.around, linked], strict=True)
    )


def _strongest(answers: np.ndarray) -> np.ndarray:
    """One for each pair, by key. Both of its images may have found it."""
    less = -answers["evidence"]
    answers = answers[np.lexsort((less[:, 1], less[:, 0], less.min(axis=1)))]
    return answers[np.unique(answers["key"], return_index=True)[1]]


def _features(query: Query, settings: Settings) -> list["Features"]:
    """Each set is a search of its own."""
    from pmh_cli.verify.closer import searches

    if query.window:
        try:
            with time_limit(settings.time_limit + 60):
                return searches(load(query.subject), query.window, settings)
        except Unreadable:
            pass  # verification reports that, if the file has a match
    features = stored_features(query.subject)
    most = round(_STRONGEST * settings.features)
    if query.region is None:
        return [features.only(slice(most))]
    x, y = np.clip((features.points[:, :2] / features.frame * GRID).astype(int), 0, GRID - 1).T
    return [features.only(np.flatnonzero(unpack_mask(query.region)[y, x])[:most])]


def _ask(
    work: WorkFolder, settings: Settings, context: StoredFile, queries: Sequence[Query]
) -> list[np.ndarray]:
    from pmh_cli.words.quantising import queries_of

    searcher, vocabulary = Searcher(work), read_vocabulary(open_file(work.file("vocabulary")))
    groups, usable, sides = map(context.mapped, ("groups", "usable", "sides"))
    live = cache(lambda side: usable & (sides != side) if side in (ORDINARY, REFERENCE) else usable)
    asking = [(query.subject.image, one) for query in queries for one in _features(query, settings)]
    bags, found = queries_of(vocabulary, [features for _, features in asking]), []
    for rows in batched(range(len(asking)), _WORDS // (np.diff(bags.offsets).max() + 1) + 1):
        images, some = [asking[row][0] for row in rows], bags.rows(rows[0], rows[-1] + 1)
        allowed = [live(side) for side in sides[images].tolist()]
        answers = searcher.search(some, live=allowed, top=64, budget=_POSTINGS)
        for image, (ids, evidence) in zip(images, answers, strict=True):
            others = groups[ids] != groups[image]
            found += _outstanding(image, ids[others], evidence[others], settings.max_candidates)
    return found


def _outstanding(image: int, ids: np.ndarray, evidence: np.ndarray, most: int) -> list[np.ndarray]:
    amounts = np.maximum(evidence[:, 0], evidence[:, 1]).tolist()
    chance = sum(amounts[_ANSWERS : 3 * _ANSWERS]) / (2 * _ANSWERS)
    least = min(max(_ABOVE_CHANCE * chance, ENOUGH_EVIDENCE + 2), _PLENTY)
    if not (count := sum(amount >= least for amount in amounts[: min(_ANSWERS, most)])):
        return []
    found = np.zeros(count, CANDIDATE)
    found["key"] = pair_keys(np.full(count, image), ids[:count])
    found["evidence"] = evidence[:count]
    return [found]
