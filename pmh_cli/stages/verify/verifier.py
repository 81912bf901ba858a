"""Verifying pairs on the workers, and remembering the verdicts."""

import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pmh_cli.base.errors import PmhError, Unreadable
from pmh_cli.base.graph import connected, pair_ends, pair_keys
from pmh_cli.base.members import RULES_VERSION, VIEWS_VERSION
from pmh_cli.base.pairs import CONTAINS, FILLING, OVERLAP, Roi, handedness, new_verdict, turned
from pmh_cli.base.settings import Settings
from pmh_cli.base.text import count, printable, warn_about
from pmh_cli.stages.verify.schedule import shapes
from pmh_cli.store.cache import PairStore
from pmh_cli.store.collection import Collection, StoredImage
from pmh_cli.store.pictures import load
from pmh_cli.store.stage_file import stamp_of
from pmh_cli.workers.context import Context, batched
from pmh_cli.workers.fetching import in_parts
from pmh_cli.workers.worker import time_limit

_WAVE = 1024  # pairs for each worker between two saves


class Ways(NamedTuple):
    """How to match a pair."""

    handedness: tuple[bool, ...]
    windows: tuple[Roi | None, ...]  # for each end: where to take finer features, if at all
    details: bool  # whether they join groups, and so must be sure
    backwards: bool  # the higher id goes first


class Filling(NamedTuple):
    """Asks what is written on one end, against the other."""

    of_higher_id: bool


Hint = Ways | Filling | np.ndarray  # or a homography, for a close look


class Question(NamedTuple):
    row: int
    a: StoredImage
    b: StoredImage
    hint: Hint


class Verifier:
    def __init__(self, ctx: Context, collection: Collection) -> None:
        self.details = False  # whether they will join groups
        self.expected = np.empty(0, np.int64)  # keys of the pairs that may be asked about next
        self._ctx, self._collection = ctx, collection
        views = ctx.settings.views and VIEWS_VERSION
        stamp = stamp_of(RULES_VERSION, ctx.settings.of_stage("extract"), views)
        self.store = PairStore(ctx.work, stamp)
        self.computed = 0
        self.problems: dict[str, str] = {}  # files that could not be compared, and why

    def verify(
        self, candidates: np.ndarray, window_of: Callable[[int], Roi | None] = lambda _: None
    ) -> np.ndarray:
        """A verdict for each CANDIDATE."""
        pairs = np.transpose(pair_ends(candidates["key"])).tolist()
        details, amounts = self.details, candidates["evidence"].tolist()
        backwards = self._backwards(candidates["key"])
        ways = [
            Ways(handedness(*evidence, details=details), tuple(map(window_of, pair)), details, back)
            for evidence, pair, back in zip(amounts, pairs, backwards.tolist(), strict=True)
        ]
        return self._answer(candidates["key"], ways)

    def _backwards(self, keys: np.ndarray) -> np.ndarray:
        """The smaller picture goes first. Close calls depend on the order, so ids must not."""
        sizes, contents = self._collection.sizes, self._collection.contents
        a, b = pair_ends(keys)
        ours, theirs = sizes[a].prod(axis=1), sizes[b].prod(axis=1)
        return np.where(ours == theirs, contents(a) > contents(b), ours > theirs)

    def look(self, keys: np.ndarray, homographies: Sequence[np.ndarray]) -> np.ndarray:
        """The close look alone. Each homography maps the lower id to the higher."""
        return self._answer(keys, homographies)

    def fillings(self, papers: np.ndarray, patterns: np.ndarray) -> np.ndarray:
        """For each paper's id, numbers for how it differs from its pattern. Zeros if unknown."""
        hints = list(map(Filling, (papers > patterns).tolist()))
        masks = self._answer(pair_keys(papers, patterns), hints)["mask"]
        return masks.copy().view(np.float16).reshape(len(papers), FILLING).astype(np.float32)

    def _answer(self, keys: np.ndarray, hints: Sequence[Hint]) -> np.ndarray:
        # A verdict depends on its hint, so it is not reused for another.
        texts = (
            repr(hint).encode() if isinstance(hint, tuple) else hint.tobytes() for hint in hints
        )
        marks = np.array(list(map(zlib.crc32, texts)), np.uint64)
        fingerprints = self._collection.fingerprints(keys) ^ marks << np.uint64(32)
        ctx, stored_image = self._ctx, self._collection.stored_image
        known, verdicts = self.store.find(fingerprints)
        a, b = pair_ends(keys)
        verdicts[~known] = new_verdict()
        verdicts["a"][~known], verdicts["b"][~known] = a[~known], b[~known]
        # Pairs that share images go to one worker together, which then decodes each image once.
        parts = connected(a[~known], b[~known], len(self._collection.usable))
        rows = sorted(np.flatnonzero(~known).tolist(), key=lambda row: parts[a[row]])
        size = int(np.clip(len(rows) // (16 * ctx.executor.workers), 1, 16))
        catalog, files = self._collection.catalog, self._collection.first_files
        fetched = in_parts(ctx, catalog, files[np.c_[a, b][rows]], self._expected_files)
        waves = (
            wave for some in fetched for wave in batched(rows[some], _WAVE * ctx.executor.workers)
        )
        with ctx.progress("verifying", len(rows), "pair") as bar:
            for wave in waves:
                questions = [
                    Question(r, stored_image(a[r]), stored_image(b[r]), hints[r]) for r in wave
                ]
                answer = partial(_answer_batch, ctx.settings)
                answers, killers = ctx.map_batches(answer, questions, size, bar)
                answered = []
                for row, result in answers:
                    if isinstance(result, Unreadable):
                        self.problems[result.path] = str(result)
                    else:
                        verdicts[row] = result
                        answered.append(row)
                for lost, _ in killers:
                    self.problems[lost.a.path] = f"comparing it with {lost.b.path} killed a worker"
                self.store.add(fingerprints[answered], verdicts[answered])
                self.computed += len(answered)
                if len(wave) >= 10 and not answered:
                    raise PmhError(
                        f"{count(len(self.problems), 'image')} can no longer be read, such as "
                        f"{printable(min(self.problems))}. Mount their drive, or `pmh run` again"
                    )
        return verdicts

    def _expected_files(self) -> np.ndarray:
        return self._collection.first_files[np.unique(pair_ends(self.expected))]

    def warn(self) -> None:
        warn_about([(path, f"not compared: {why}") for path, why in self.problems.items()])


def _answer_batch(settings: Settings, questions: Sequence[Question]) -> list[tuple[int, Any]]:
    """For each question's row: its verdict, or the Unreadable that kept it from one."""
    import cv2

    cv2.setNumThreads(1)
    answers: list[tuple[int, Any]] = []
    for row, *stored_images, hint in questions:
        if isinstance(hint, Ways) and hint.backwards:
            stored_images, hint = stored_images[::-1], hint._replace(windows=hint.windows[::-1])
        try:
            # Both files may be decoded several times, and kernels may have to be compiled.
            with time_limit(4 * settings.time_limit + 120):
                verdict = _compare(settings, stored_images, hint)
        except Unreadable as error:
            answers.append((row, error))
        else:
            verdict["a"], verdict["b"] = (stored_images[int(verdict[end])].image for end in "ab")
            in_order = verdict["relation"] == CONTAINS or verdict["a"] < verdict["b"]
            answers.append((row, verdict if in_order else turned(verdict)))
    return answers


def _compare(settings: Settings, stored_images: Sequence[StoredImage], hint: Hint) -> np.ndarray:
    from pmh_cli.matching.whole_pair import as_duplicates, verify_whole

    a, b = map(load, stored_images)
    if isinstance(hint, np.ndarray):
        return as_duplicates(a, b, hint, new_verdict())
    if not settings.features:
        return verify_whole(a, b)
    from pmh_cli.matching.finer_features import closer, squared  # loads numba
    from pmh_cli.matching.pair import filling, verify_pair

    if isinstance(hint, Filling):
        verdict = new_verdict()
        numbers = filling(a, b) if hint.of_higher_id else filling(b, a)
        verdict["mask"] = numbers.view(np.uint8).reshape(2, -1)
        return verdict
    a, b = (closer(p, w, settings) if w else p for p, w in zip((a, b), hint.windows, strict=True))
    verify = partial(verify_pair, views=settings.views, details=hint.details)
    verdict = verify(a, b, hint.handedness)
    if verdict["relation"] > OVERLAP and np.any(shapes(np.array([a.size, b.size])), axis=1).all():
        again = verify(squared(a, settings), squared(b, settings), hint.handedness)
        surer = not _is_told(verdict) or again["inliers"] > verdict["inliers"]
        return again if _is_told(again) and surer else verdict
    return verdict


def _is_told(verdict: np.ndarray) -> bool:
    """Whether the two were laid over each other well enough to be linked or read."""
    return bool(verdict["relation"] <= OVERLAP or verdict["reading"])
