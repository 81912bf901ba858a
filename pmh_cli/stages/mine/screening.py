"""Screening pairs by their words, on the workers, and remembering the answers."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pmh_cli.base.graph import distinct_pairs, in_one_video, pair_ends, pair_keys
from pmh_cli.base.pairs import CANDIDATE, ENOUGH_EVIDENCE
from pmh_cli.base.settings import Settings
from pmh_cli.minhash.collisions import ends
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import SEGMENT_IMAGES, WorkFolder
from pmh_cli.store.stage_file import open_file
from pmh_cli.store.words import WordShards
from pmh_cli.workers.context import Context

_FEATURES = 1_000_000  # of the first ends of the pairs in a task


class Screener:
    def __init__(self, ctx: Context, collection: Collection) -> None:
        self._ctx, self._collection, self.screened = ctx, collection, 0
        settings, vocabulary = ctx.settings, open_file(ctx.work.file("vocabulary"))
        estimate = (settings.similarity, settings.minhashes, settings.seed, settings.verify)
        self._stamp = (vocabulary.stamp, settings.of_stage("extract"), estimate)

    def screen(self, keys: np.ndarray) -> np.ndarray:
        """A CANDIDATE for each pair key."""
        distinct, rows = np.unique(keys, return_inverse=True)
        return self._remembered("screened", distinct, estimate=True)[rows]

    def promising(self) -> np.ndarray:
        """The mined pairs that are worth verifying, by key. It counts the others in `screened`."""
        settings, mined = self._ctx.settings, open_file(self._ctx.work.file("candidates"))
        found, self.screened = [self.screen(mined.read("near"))], 0
        found[0]["near"] = True
        for some in self._screen_lists():
            self.screened += len(some)
            promising = some["evidence"].max(axis=1, initial=0) >= ENOUGH_EVIDENCE
            found.append(some[(promising | (not settings.verify)) & self.is_similar(some)])
        candidates = distinct_pairs(np.concatenate(found))
        return candidates[~in_one_video(candidates["key"], self._collection.catalog.videos)]

    def is_similar(self, screened: np.ndarray) -> np.ndarray:
        """Key frames of two videos are seldom of one moment, so their pixels alone decide."""
        videos, settings = self._collection.catalog.videos, self._ctx.settings
        frames = np.all([videos[ids] > 0 for ids in pair_ends(screened["key"])], axis=0)
        return (screened["similarity"] >= settings.min_similarity) | (frames & settings.verify)

    def _screen_lists(self) -> Iterator[np.ndarray]:
        """The mined pairs as CANDIDATE, a segment at a time. A few come twice.

        Their similarity is estimated only if it decides which are verified.
        """
        work, estimate = self._ctx.work, self._ctx.settings.min_similarity > 0
        lists, floors = work.opened("candidates"), np.full(len(self._collection.usable), -1)
        for first, file in lists.items():
            floors[first : first + file.length("floors")] = file.read("floors")
        for first, file in lists.items():
            own, other = ends(pairs := file.read("pairs"))
            # A pair that is surely in the list of its lower id is left to that.
            ours = (own < other) | (pairs["score"] <= floors[other])
            keys = np.sort(pair_keys(own[ours], other[ours]))
            keys = keys[np.diff(keys, prepend=-1) > 0]
            yield self._remembered(f"screened-{first}", keys, estimate=estimate)

    def _remembered(self, name: str, keys: np.ndarray, *, estimate: bool) -> np.ndarray:
        """The keys ascend. Those that the cache of this name lacks are screened."""
        ctx, collection = self._ctx, self._collection
        if not (ctx.settings.features and len(keys)):
            return _without_evidence(keys)
        cache = ctx.cache(name, (self._stamp, estimate), CANDIDATE, is_needed=self._are_live)
        known, found = cache.find(fingerprints := collection.fingerprints(keys))
        if len(new := np.flatnonzero(~known)):
            a, b = pair_ends(keys[new])
            # In this order a task needs few word shards at a time.
            new = new[np.argsort(a // SEGMENT_IMAGES << 32 | b // SEGMENT_IMAGES, kind="stable")]
            task = partial(_screen, ctx.work, ctx.settings, estimate)
            tasks = ctx.split(keys[new], _FEATURES // ctx.settings.features)
            found[new] = np.concatenate(ctx.map(task, tasks, "screening"))
            cache.add(fingerprints[new], found[new])
        return found

    def _are_live(self, candidates: np.ndarray) -> np.ndarray:
        return self._collection.are_live(*pair_ends(candidates["key"]))


def _without_evidence(keys: np.ndarray) -> np.ndarray:
    found = np.zeros(len(keys), CANDIDATE)
    found["key"] = keys
    return found


def _screen(work: WorkFolder, settings: Settings, estimate: bool, keys: np.ndarray) -> np.ndarray:
    from pmh_cli.matching.screen import screen_pairs
    from pmh_cli.minhash.estimate import Estimator

    words, found = WordShards(work), _without_evidence(keys)
    estimator = Estimator(settings, words.vocabulary.idf)
    ids, ends = np.unique(pair_ends(keys), return_inverse=True)
    bags, (a, b) = words.of(ids), ends.reshape(2, -1)
    if settings.verify:
        found["evidence"] = screen_pairs(bags, a, b)
    if estimate:
        minhashes = [estimator.minhashes(bags.rows(row, row + 1)) for row in range(len(ids))]
        pairs = zip(a.tolist(), b.tolist(), strict=True)
        found["similarity"] = [estimator.similarity(minhashes[i], minhashes[j]) for i, j in pairs]
    return found
