"""Many images search the index, on the workers. What they find is stored wave by wave.

An image searches once. It does so again if one of its answers has gone, or if a newer image has it
as an answer: that may be a match which only the older one can see well.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pmh_cli.base.graph import ORDINARY, REFERENCE, equal_rows, pair_keys
from pmh_cli.base.pairs import CANDIDATE, ENOUGH_EVIDENCE
from pmh_cli.base.settings import Settings
from pmh_cli.base.version import __version__
from pmh_cli.stages.search.answers import ANSWER, KEPT, best_answers, read_searches, write_searches
from pmh_cli.store.collection import Collection, StoredImage
from pmh_cli.store.features import read_features
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import StoredFile, open_file, stamp_of
from pmh_cli.words.inverted import Audience, Effort
from pmh_cli.workers.context import Context

EFFORT = Effort(assignments=(5, 3, 2), places=16, top=KEPT)
WORTH = 45  # evidence that is worth verifying. Chance gives it to a few images in a hundred
_BATCHES = 4  # for each worker between two saves
_BYTES_A_FEATURE, _BYTES_A_QUESTION, _BYTES_A_MATCH = 300, 40, 12  # while a batch is searched
_POSTINGS = 200  # of the index for each feature of a batch. Passing them is a tenth of the work
_FEW_QUESTIONS, _FEW_QUERIES = 1_000_000, 32  # worth a batch: as a rule, and for an idle worker
_BOTH = ORDINARY | REFERENCE


class Query(NamedTuple):
    """An image may make several."""

    stored_image: StoredImage
    features: int  # the strongest of its subject's


class Search(NamedTuple):
    kind: str  # of its files
    effort: Effort
    # By image id:
    asking: np.ndarray  # 0 for an image that does not, else a number that changes with its queries
    groups: np.ndarray  # an image does not answer its own
    # The queries of these ascending ids, some at a time. It is told whether they are latecomers.
    waves: Callable[[np.ndarray, bool], Iterable[Sequence[Query]]]


def _stamp(work: WorkFolder, settings: Settings, effort: Effort) -> str:
    """All that the answers follow from, apart from the images."""
    vocabulary = open_file(work.file("vocabulary"))
    return stamp_of(vocabulary.stamp, settings.of_stage("extract"), effort, __version__)


def batch_features(ctx: Context, effort: Effort) -> int:
    """How many pass the index together. The larger that is, the more must share the cost."""
    postings = sum(file.length("images") for file in ctx.work.opened("index").values())
    question = _BYTES_A_QUESTION + _BYTES_A_MATCH * effort.matches
    affordable = ctx.memory // (_BYTES_A_FEATURE + sum(effort.assignments) * question)
    return min(affordable, max(postings // _POSTINGS, _FEW_QUESTIONS // sum(effort.assignments)))


def wave_features(ctx: Context, effort: Effort) -> int:
    return _BATCHES * ctx.executor.workers * batch_features(ctx, effort)


def search(ctx: Context, collection: Collection, how: Search) -> np.ndarray:
    """(image ids, KEPT) ANSWER, best first. Only what is not stored is searched for."""
    stamp, sides = _stamp(ctx.work, ctx.settings, how.effort), collection.usable_sides
    searches, ids = read_searches(ctx.work, how.kind, stamp, len(sides)), np.arange(len(sides))
    save = partial(write_searches, ctx.work, how.kind, stamp, searches)
    # A mark has some bits of the image and of its queries, above the two of its sides.
    queries = (collection.contents(ids) ^ how.asking).astype(np.uint32)
    marks, answers = np.where(sides, queries << 2 | sides, 0), searches["answers"]
    changed = searches["mark"] != marks
    gone = changed & (searches["mark"] > 0)
    changed |= (gone[answers["image"]] & _counts(answers)).any(axis=1)
    searches[changed], searches["mark"] = 0, marks
    save(np.flatnonzero(changed))
    with ctx.scratch():
        shared = None
        while len(due := np.flatnonzero(_due(searches) & (how.asking > 0))):
            shared = shared or ctx.share(sides=sides, groups=_with_videos(collection, how.groups))
            late = bool(np.any((searches["among"] > 0) & (searches["among"] < len(sides))))
            task = partial(_ask, ctx.work, shared, how.effort)
            with ctx.progress("searching", len(due), "image") as bar:
                for wave in how.waves(due, late):
                    batches = list(_batches(ctx, wave, sides, how.effort))
                    asked = [query.stored_image.image for batch in batches for query in batch]
                    images, found = _by_image(np.array(asked), ctx.map(task, batches, "searching"))
                    answers[images], searches["among"][images] = found, len(sides)
                    save(images)
                    bar(len(images))
    return answers


def _with_videos(collection: Collection, groups: np.ndarray) -> np.ndarray:
    """The key frames of each video are a group of their own, so that they look beyond it."""
    videos = collection.catalog.videos
    return np.where(videos > 0, len(groups) + videos, groups)


def _counts(answers: np.ndarray) -> np.ndarray:
    """Nothing is done with a weaker one."""
    return answers["evidence"].max(axis=2) >= ENOUGH_EVIDENCE


def _due(searches: np.ndarray) -> np.ndarray:
    due, answers = searches["among"] == 0, searches["answers"]
    asker, place = np.nonzero(_counts(answers))
    named = answers["image"][asker, place]
    due[named[asker >= searches["among"][named]]] = True
    return due & (searches["mark"] > 0)


def _batches(
    ctx: Context, wave: Sequence[Query], sides: np.ndarray, effort: Effort
) -> Iterator[list[Query]]:
    """Each is of one side. They are of about one size, and all workers get as many."""

    def side(query: Query) -> int:
        return int(sides[query.stored_image.image])

    most, workers = batch_features(ctx, effort), ctx.executor.workers
    for _, some in groupby(sorted(wave, key=side), side):
        queries = list(some)
        ends = np.cumsum([query.features + 1 for query in queries])
        least = math.ceil(ends[-1] / most)
        count = min(math.ceil(least / workers) * workers, least + len(queries) // _FEW_QUERIES)
        for rows in equal_rows((ends - 1) * count // ends[-1]):
            yield queries[rows[0] : rows[-1] + 1]


def _by_image(asked: np.ndarray, found: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ids, and the best answers to all queries of each."""
    order = np.argsort(asked, kind="stable")
    images, rows = np.unique(asked[order], return_inverse=True)
    turns = np.arange(len(rows)) - rows.searchsorted(rows)
    together = np.zeros((len(images), turns.max() + 1, KEPT), ANSWER)
    together[rows, turns] = np.concatenate(found)[order]
    return images, best_answers(together.reshape(len(images), -1), KEPT)


def _ask(
    work: WorkFolder, shared: StoredFile, effort: Effort, queries: Sequence[Query]
) -> np.ndarray:
    from pmh_cli.stages.search.asking import answers_for

    sides, groups = shared.mapped("sides"), shared.mapped("groups")
    images = [query.stored_image.image for query in queries]
    wanted = _BOTH if sides[images[0]] == _BOTH else _BOTH ^ sides[images[0]]
    asking = []
    for _, some in groupby(queries, lambda query: query.stored_image.shard.path):
        stored_images, most = zip(*some, strict=True)
        rows = [stored_image.row for stored_image in stored_images]
        asking += read_features(stored_images[0].shard, rows, most).each()
    audience = Audience(sides & wanted > 0, groups)
    return answers_for(work, asking, groups[images], audience, effort)


def candidates(ctx: Context, answers: np.ndarray, least: int) -> np.ndarray:
    """A CANDIDATE for each pair with this much evidence from its two ends together, by key."""
    asker, place = np.nonzero(_counts(answers[:, : ctx.settings.max_candidates]))
    keys, rows = np.unique(pair_keys(asker, answers["image"][asker, place]), return_inverse=True)
    found = np.zeros(len(keys), CANDIDATE)
    found["key"] = keys
    np.add.at(found["evidence"], rows, answers["evidence"][asker, place])
    return found[found["evidence"].max(axis=1, initial=0) >= least]
