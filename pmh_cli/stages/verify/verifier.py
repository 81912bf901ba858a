"""Matching pairs on the workers. What that gives is cached, so no pair is matched twice."""

import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pmh_cli.base.errors import PmhError
from pmh_cli.base.graph import connected, pair_ends, pair_keys
from pmh_cli.base.pairs import (
    CONTAINS,
    FILLING,
    OVERLAP,
    UNRELATED,
    VERDICT,
    Roi,
    handedness,
    turned,
)
from pmh_cli.base.settings import Settings
from pmh_cli.base.text import count, printable
from pmh_cli.base.version import RULES_VERSION
from pmh_cli.stages.verify.schedule import long_and_square
from pmh_cli.store.cache import Cache
from pmh_cli.store.collection import Collection, StoredImage, load
from pmh_cli.workers.context import Context, Reader, batched
from pmh_cli.workers.fetching import in_parts

_WAVE = 1024  # pairs for each worker between two saves
_FILLING = np.dtype([("numbers", "<f2", (FILLING,))])


class Approach(NamedTuple):
    """How to match a pair."""

    handedness: tuple[bool, ...]
    rois: tuple[Roi | None, ...]  # for each end: where to take finer features, if at all
    details: bool  # whether they join groups, and so must be sure
    backwards: bool  # the higher id goes first


class Verifier:
    def __init__(self, ctx: Context, collection: Collection) -> None:
        self.details = False  # whether they will join groups
        self.expected = np.empty(0, np.int64)  # keys of the pairs that may be asked about next
        self.computed = 0
        self.reader = Reader(ctx)
        self._ctx, self._collection = ctx, collection
        stamp = (RULES_VERSION, ctx.settings.of_stage("extract"), ctx.settings.views)
        self._verdicts = ctx.cache(
            "verdicts", stamp, VERDICT, is_needed=lambda v: collection.are_live(v["a"], v["b"])
        )
        self._fillings = ctx.cache("fillings", stamp, _FILLING)

    def verify(
        self, candidates: np.ndarray, roi_of: Callable[[int], Roi | None] = lambda _: None
    ) -> np.ndarray:
        """A verdict for each CANDIDATE."""
        keys, details = candidates["key"], self.details
        a, b = pair_ends(keys)
        rows = zip(
            candidates["evidence"].tolist(),
            np.c_[a, b].tolist(),
            self._backwards(a, b).tolist(),
            strict=True,
        )
        approaches = [
            Approach(handedness(*evidence, details=details), (*map(roi_of, ends),), details, back)
            for evidence, ends, back in rows
        ]
        known, verdicts = self._ask(self._verdicts, _verdict, keys, approaches)
        verdicts["a"][~known], verdicts["b"][~known] = a[~known], b[~known]
        verdicts["relation"][~known] = UNRELATED
        return verdicts

    def fillings(self, papers: np.ndarray, patterns: np.ndarray) -> np.ndarray:
        """For each paper's id, numbers for how it differs from its pattern. Zeros if unknown."""
        keys, is_higher = pair_keys(papers, patterns), (papers > patterns).tolist()
        return self._ask(self._fillings, _filling, keys, is_higher)[1]["numbers"].astype(np.float32)

    def _backwards(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The smaller picture goes first. Close calls depend on the order, so ids must not."""
        sizes, contents = self._collection.sizes, self._collection.contents
        ours, theirs = sizes[a].prod(axis=1), sizes[b].prod(axis=1)
        return np.where(ours == theirs, contents(a) > contents(b), ours > theirs)

    def _ask(
        self, cache: Cache, function: Callable, keys: np.ndarray, options: Sequence[Any]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which pairs have an answer, and those: `function` of two images and their option."""
        ctx, collection, (a, b) = self._ctx, self._collection, pair_ends(keys)
        hashes = np.array([zlib.crc32(repr(option).encode()) for option in options], np.uint64)
        fingerprints = collection.fingerprints(keys) ^ (hashes << np.uint64(32))
        known, answers = cache.find(fingerprints)
        # Pairs that share images go to one worker together, which then decodes each image once.
        rows = np.flatnonzero(~known)
        components = connected(a[rows], b[rows], len(collection.usable))
        rows = rows[np.argsort(components[a[rows]], kind="stable")]
        files, image = collection.first_files[np.c_[a, b][rows]], collection.stored_image
        task = partial(function, ctx.settings)
        with ctx.progress("verifying", len(rows), "pair") as bar:
            for part in in_parts(ctx, collection.catalog, files, self._expected_files):
                for wave in batched(rows[part].tolist(), _WAVE * ctx.executor.workers):
                    pairs = [(image(a[row]), image(b[row]), options[row]) for row in wave]
                    done, found = self.reader.read(cache, fingerprints[wave], task, pairs, bar)
                    known[wave], answers[wave] = done, found
                    self.computed += int(done.sum())
                    if len(wave) >= 10 and not done.any():
                        problems = self.reader.problems
                        raise PmhError(
                            f"{count(len(problems), 'image')} can no longer be read, such as "
                            f"{printable(min(problems))}. Mount their drive, or `pmh run` again"
                        )
        return known, answers

    def _expected_files(self) -> np.ndarray:
        return self._collection.first_files[np.unique(pair_ends(self.expected))]


def _filling(_: Settings, low: StoredImage, high: StoredImage, paper_is_high: bool) -> tuple:
    from pmh_cli.matching.pair import filling

    pattern, paper = (low, high) if paper_is_high else (high, low)
    return (filling(load(pattern), load(paper)),)


def _verdict(settings: Settings, low: StoredImage, high: StoredImage, how: Approach) -> np.ndarray:
    """From the lower id to the higher, but for `contains`."""
    ends = (low, high)
    if how.backwards:
        ends, how = (high, low), how._replace(rois=how.rois[::-1])
    verdict = _match(settings, *ends, how)
    verdict["a"], verdict["b"] = ends[verdict["a"]].image, ends[verdict["b"]].image
    in_order = verdict["relation"] == CONTAINS or verdict["a"] < verdict["b"]
    return verdict if in_order else turned(verdict)


def _match(
    settings: Settings, first: StoredImage, second: StoredImage, how: Approach
) -> np.ndarray:
    from pmh_cli.matching.whole_pair import match_whole

    a, b = load(first), load(second)
    if not settings.features:
        return match_whole(a, b)
    from pmh_cli.matching.finer_features import squared, with_finer_features  # loads numba
    from pmh_cli.matching.pair import match_pair

    a, b = (
        with_finer_features(p, roi, settings) if roi else p
        for p, roi in zip((a, b), how.rois, strict=True)
    )
    match = partial(match_pair, views=settings.views, details=how.details)
    verdict = match(a, b, how.handedness)
    is_long, is_square = long_and_square(np.array([a.size, b.size]))
    if verdict["relation"] > OVERLAP and is_long.any() and is_square.any():
        again = match(squared(a, settings), squared(b, settings), how.handedness)
        surer = not _is_aligned(verdict) or again["inliers"] > verdict["inliers"]
        return again if _is_aligned(again) and surer else verdict
    return verdict


def _is_aligned(verdict: np.ndarray) -> bool:
    """Whether the two were laid over each other well enough to be linked or read."""
    return bool(verdict["relation"] <= OVERLAP or verdict["reading"])
