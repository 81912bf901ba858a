"""Completion (Chum, Perďoch and Matas): the inverted file gives the pairs that sketches missed.

An image asks once: with its matched region, or whole if it has none, since it may be the member
that an earlier run's group is missing. An image that has a window asks with finer features of that.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pmh_cli.errors import Unreadable
from pmh_cli.executors.worker import time_limit
from pmh_cli.groups.templates import Holes
from pmh_cli.records import RULES_VERSION
from pmh_cli.records.pairs import pair_keys
from pmh_cli.records.verdicts import CANDIDATE, GRID, OVERLAP, Window
from pmh_cli.settings import Settings
from pmh_cli.store.collection import Collection, Subject
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file, stamp_of, try_open, write_file
from pmh_cli.store.vocabulary import read_vocabulary
from pmh_cli.tasks.context import Context
from pmh_cli.tasks.fetching import in_parts
from pmh_cli.tasks.pictures import load, stored_features
from pmh_cli.tasks.searching import Effort, Searches
from pmh_cli.verify.masks import unpack_mask
from pmh_cli.verify.schedule import ENOUGH_EVIDENCE
from pmh_cli.words.bags import Bags

if TYPE_CHECKING:
    from pmh_cli.features.extraction import Features

_WINDOW_FEATURES = 3  # times the stored ones, with which a template's hole asks
_FINE = 32_768  # words, which part like features so often that a thorough search takes nine
WAVE = 24_000_000  # words for each worker that go through the index between two saves
_ANSWERS = 4  # from outside the asking image's group
RIVALS = 3 * _ANSWERS  # that are fetched. The weaker ones show what chance gives
# An answer must have this many times the evidence that chance gives the next ones, or plenty.
_ABOVE_CHANCE, _PLENTY = 1.3, 3 * ENOUGH_EVIDENCE


class Query(NamedTuple):
    subject: Subject
    region: np.ndarray | None  # a packed mask
    window: Window | None


class Search(NamedTuple):
    """A kind of search."""

    name: str  # of the file that remembers it
    features: float  # the strongest, as a share of the most that are stored
    postings: int  # for each word
    ways: int  # in a fine vocabulary, this many squared words for each feature
    coarse_ways: int = 2  # and in any other

    def effort(self, settings: Settings) -> Effort:
        return Effort(self.ways**2 * math.ceil(self.features * settings.features), self.postings)


PLAIN = Search("completion", 0.36, 400, 2)  # the other features add little for their time
DEEP = Search("deeper", 1, 1200, 3)
CLOSER = Search("closer", 5, 2500, 3)  # every image has a window then
WIDER = Search("wider", 1, 1200, 3, 3)  # for splits, which also keep faint matches together


class Asking(NamedTuple):
    search: Search
    images: np.ndarray  # ids, ascending
    windowed: np.ndarray  # those that have a window of their own. They all ask
    region_of: Callable[[int], np.ndarray | None]
    window_of: Callable[[int], Window | None]
    keen: Sequence[int] | np.ndarray = ()  # those whose best answers need not stand out


def complete(
    ctx: Context, collection: Collection, asking: Asking, groups: np.ndarray, linking: str
) -> np.ndarray:
    """A CANDIDATE for each answer. They follow from the links, so they last as `linking` does."""
    work, settings, vocabulary = ctx.work, ctx.settings, open_file(ctx.work.file("vocabulary"))
    search = asking.search
    if vocabulary.meta["words"] < _FINE:
        search = search._replace(ways=search.coarse_ways)
    path = work.file(search.name)
    stamp = stamp_of(vocabulary.stamp, linking, collection.sides, RULES_VERSION)
    held = {"asked": np.empty(0, np.int64), "answers": np.empty(0, CANDIDATE)}
    if file := try_open(path, stamp):
        held = {name: file.read(name) for name in held}
    # Once more when it turns out to have a window, which a negative number stands for.
    questions = np.r_[np.setdiff1d(asking.images, asking.windowed), ~asking.windowed]
    if not len(new := np.setdiff1d(questions, held["asked"])):
        return held["answers"]
    new = new[np.argsort(np.maximum(new, ~new))]
    describe = partial(_describe, work, settings, search)
    features = max(search.features, _WINDOW_FEATURES * float(np.mean(new < 0)))
    effort = search._replace(features=features).effort(settings)
    with ctx.scratch(), ctx.progress("completing", len(new), "image") as bar:
        # A key frame looks beyond its own video, as another image looks beyond its group.
        videos = collection.catalog.videos
        searches = Searches(ctx, collection.usable_sides, np.where(videos, -videos, groups))
        parts = in_parts(ctx, collection.catalog, _files_read(collection, asking, new))
        for wave in (wave for part in parts for wave in waves(ctx, new[part], effort)):
            queries = [
                Query(collection.subject(image), asking.region_of(image), asking.window_of(image))
                for image in np.maximum(wave, ~wave).tolist()
            ]
            found = searches.run(describe, queries, effort, RIVALS, bar)
            best = outstanding(found, settings.max_candidates, asking.keen)
            answers = np.concatenate([held["answers"], best])
            held = {"asked": np.union1d(held["asked"], wave), "answers": _strongest(answers)}
            write_file(path, "completion", stamp, held)
    return held["answers"]


def _files_read(collection: Collection, asking: Asking, questions: np.ndarray) -> np.ndarray:
    """The catalog's row for each one that has a window, and so is read again; else -1."""
    if not len(collection.catalog.locations):  # loose files are never fetched
        return np.full(len(questions), -1)
    images = np.maximum(questions, ~questions)
    windowed = [asking.window_of(image) is not None for image in images.tolist()]
    return np.where(windowed, collection.first_files[images], -1)


def waves(ctx: Context, queries: np.ndarray, effort: Effort) -> list[np.ndarray]:
    """Each passes the index once."""
    count = math.ceil(len(queries) * effort.words / (WAVE * ctx.executor.workers))
    return np.array_split(queries, count) if count else []


def regions(verdicts: np.ndarray, holes: Holes) -> Callable[[int], np.ndarray | None]:
    """What an image is linked by; else all of it but what it shares with different pictures."""
    links = verdicts["relation"] <= OVERLAP
    ends = np.c_[verdicts["a"], verdicts["b"]][links].ravel()
    images, rows = np.unique(ends, return_inverse=True)
    linked = np.zeros((len(images), GRID * GRID // 8), np.uint8)
    np.bitwise_or.at(linked, rows, verdicts["mask"][links].reshape(-1, linked.shape[1]))
    images, rows = np.unique(np.r_[images, holes.images], return_index=True)
    masks = np.r_[linked, ~holes.around][rows]

    def region_of(image: int) -> np.ndarray | None:
        row = images.searchsorted(image)
        return masks[row] if row < len(images) and images[row] == image else None

    return region_of


def outstanding(
    answers: np.ndarray, most: int, keen: Sequence[int] | np.ndarray = ()
) -> np.ndarray:
    """A CANDIDATE for each row from `Searches.run` that stands out from its rivals."""
    search, amounts = answers[:, 0], answers[:, 3:].max(axis=1)
    first = search.searchsorted(search)
    place = np.arange(len(search)) - first
    chance = np.bincount(first, amounts * (place >= _ANSWERS))[first] / (RIVALS - _ANSWERS)
    chance[(place < _ANSWERS // 2) & np.isin(answers[:, 1], keen)] = 0
    least = np.clip(_ABOVE_CHANCE * chance, ENOUGH_EVIDENCE + 2, _PLENTY)
    answers = answers[(amounts >= least) & (place < min(_ANSWERS, most))]
    found = np.zeros(len(answers), CANDIDATE)
    found["key"], found["evidence"] = pair_keys(answers[:, 1], answers[:, 2]), answers[:, 3:]
    return found


def _strongest(answers: np.ndarray) -> np.ndarray:
    """One for each pair, by key. Both of its images may have found it."""
    less = -answers["evidence"]
    answers = answers[np.lexsort((less[:, 1], less[:, 0], less.min(axis=1)))]
    return answers[np.unique(answers["key"], return_index=True)[1]]


def _features(query: Query, settings: Settings, most: int) -> list["Features"]:
    """Each set is a search of its own."""
    from pmh_cli.verify.closer import searches

    if query.window:
        try:
            with time_limit(settings.time_limit + 60):
                return searches(load(query.subject), query.window, settings)
        except Unreadable:
            pass  # verification reports that, if the file has a match
    features = stored_features(query.subject)
    if query.region is None:
        return [features.only(slice(most))]
    x, y = np.clip((features.points[:, :2] / features.frame * GRID).astype(int), 0, GRID - 1).T
    return [features.only(np.flatnonzero(unpack_mask(query.region)[y, x])[:most])]


def _describe(
    work: WorkFolder, settings: Settings, search: Search, queries: Sequence[Query]
) -> Bags:
    from pmh_cli.words.quantising import queries_of

    most = round(search.features * settings.features)
    asking = [(q.subject.image, one) for q in queries for one in _features(q, settings, most)]
    images, features = zip(*asking, strict=True)
    bags = queries_of(read_vocabulary(open_file(work.file("vocabulary"))), features, search.ways)
    return replace(bags, ids=np.array(images))
