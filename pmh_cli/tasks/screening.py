"""Screening pairs by their words, on the workers, and remembering the answers."""

from functools import lru_cache, partial

import numpy as np

from pmh_cli.records.pairs import pair_ends
from pmh_cli.records.verdicts import CANDIDATE
from pmh_cli.settings import Settings
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file, stamp_of, try_open, write_file
from pmh_cli.store.words import WordShards
from pmh_cli.tasks.context import Context


class Screener:
    def __init__(self, ctx: Context, collection: Collection) -> None:
        self._ctx, self._collection = ctx, collection
        settings, vocabulary = ctx.settings, open_file(ctx.work.file("vocabulary"))
        estimate = (settings.similarity, settings.minhashes, settings.seed, settings.verify)
        self._stamp = stamp_of(vocabulary.stamp, settings.of_stage("extract"), estimate)
        self._held = {"fingerprints": np.empty(0, np.uint64), "screened": np.empty(0, CANDIDATE)}
        if file := try_open(ctx.work.file("screened"), self._stamp):
            self._held = {name: file.read(name) for name in self._held}

    def screen(self, keys: np.ndarray) -> np.ndarray:
        """A CANDIDATE for each pair key."""
        if not self._ctx.settings.features:
            return _without_evidence(keys)
        ctx, held, fingerprints = self._ctx, self._held, self._collection.fingerprints(keys)
        new = ~np.isin(fingerprints, held["fingerprints"])
        if new.any():
            tasks = ctx.split(keys[new], 20_000)
            found = ctx.map(partial(_screen, ctx.work, ctx.settings), tasks, "screening")
            merged = np.r_[held["fingerprints"], fingerprints[new]]
            order = np.argsort(merged)
            held["fingerprints"] = merged[order]
            held["screened"] = np.concatenate([held["screened"], *found])[order]
            write_file(ctx.work.file("screened"), "screened", self._stamp, held)
        return held["screened"][np.searchsorted(held["fingerprints"], fingerprints)]


def _without_evidence(keys: np.ndarray) -> np.ndarray:
    found = np.zeros(len(keys), CANDIDATE)
    found["key"] = keys
    return found


def _screen(work: WorkFolder, settings: Settings, keys: np.ndarray) -> np.ndarray:
    from pmh_cli.minhash.estimate import Estimator
    from pmh_cli.verify.screen import screen

    estimator = Estimator(settings, open_file(work.file("vocabulary")).read("idf"))
    bags = lru_cache(maxsize=1024)(WordShards(work).bags)
    signature = lru_cache(maxsize=4096)(lambda image: estimator.signature(bags(image)))
    found = _without_evidence(keys)
    for row, (a, b) in enumerate(np.transpose(pair_ends(keys)).tolist()):
        if settings.verify:
            found["evidence"][row] = screen(bags(a), bags(b))
        found["similarity"][row] = estimator.similarity(signature(a), signature(b))
    return found
