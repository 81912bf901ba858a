"""Verifying pairs on the workers, and remembering the verdicts."""

import logging
import os
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pmh_cli.errors import PmhError
from pmh_cli.executors.worker import time_limit
from pmh_cli.groups.components import Components
from pmh_cli.records import RULES_VERSION
from pmh_cli.records.verdicts import new_verdict, pair_ends
from pmh_cli.settings import Settings
from pmh_cli.store.collection import Collection
from pmh_cli.store.files import stamp_of
from pmh_cli.store.verdicts import PairStore
from pmh_cli.tasks.context import Context, batched
from pmh_cli.tasks.pictures import Subject, load
from pmh_cli.text import count, printable
from pmh_cli.verify.schedule import handedness

log = logging.getLogger("pmh")
_WAVE = 1024  # pairs for each worker between two saves
_LOOK_ONLY = np.uint64(0x9E3779B97F4A7C15)  # sets apart the fingerprints of that question


class Question(NamedTuple):
    row: int
    a: Subject
    b: Subject
    handedness: tuple[bool, ...] = ()
    homography: np.ndarray | None = None  # given for a close look alone


class Verifier:
    def __init__(self, ctx: Context, collection: Collection) -> None:
        self._ctx, self._collection = ctx, collection
        stamp = stamp_of(RULES_VERSION, ctx.settings.of_stage("extract"), ctx.settings.views)
        self.store = PairStore(ctx.work, stamp)
        self.computed = 0
        self.problems: dict[str, str] = {}  # files that could not be compared, and why

    def verify(self, candidates: np.ndarray) -> np.ndarray:
        """A verdict for each CANDIDATE."""
        details = [(handedness(*evidence), None) for evidence in candidates["evidence"].tolist()]
        keys = candidates["key"]
        return self._answer(keys, self._collection.fingerprints(keys), details)

    def look(self, keys: np.ndarray, homographies: Sequence[np.ndarray]) -> np.ndarray:
        """The close look alone. Each homography maps the lower id to the higher."""
        fingerprints = self._collection.fingerprints(keys) ^ _LOOK_ONLY
        return self._answer(keys, fingerprints, [((), one) for one in homographies])

    def _answer(self, keys: np.ndarray, fingerprints: np.ndarray, details: list) -> np.ndarray:
        ctx, subject = self._ctx, self._collection.subject
        known, verdicts = self.store.find(fingerprints)
        a, b = (ends.tolist() for ends in pair_ends(keys))
        rows = np.flatnonzero(~known).tolist()
        # Pairs that share images go to one worker together, which then decodes each image once.
        parts = Components()
        for row in rows:
            parts.join(a[row], b[row])
            verdicts[row] = new_verdict(a[row], b[row])
        rows.sort(key=lambda row: (parts.find(a[row]), row))
        size = int(np.clip(len(rows) // (16 * ctx.executor.workers), 1, 16))
        with ctx.progress("verifying", len(rows), "pair") as bar:
            for wave in batched(rows, _WAVE * ctx.executor.workers):
                questions = [Question(r, subject(a[r]), subject(b[r]), *details[r]) for r in wave]
                answer = partial(_answer_batch, ctx.settings)
                batches, killers = ctx.map_batches(answer, batched(questions, size), "", "", bar)
                answered = []
                for row, result in (one for batch in batches for one in batch):
                    if isinstance(result, tuple):
                        self.note(*result)
                    else:
                        verdicts[row] = result
                        answered.append(row)
                for question, _ in killers:
                    other = printable(question.b.path)
                    self.note(question.a.path, f"comparing it with {other} killed a worker")
                self.store.add(fingerprints[answered], verdicts[answered])
                self.computed += len(answered)
                if len(wave) >= 10 and not answered:
                    raise PmhError(
                        f"{count(len(self.problems), 'image')} can no longer be read, such as "
                        f"{printable(min(self.problems))}. Mount their drive, or `pmh run` again"
                    )
        return verdicts

    def note(self, path: str, reason: str) -> None:
        if path not in self.problems:
            level = logging.WARNING if len(self.problems) < 10 else logging.DEBUG
            log.log(level, "%s: not compared: %s", printable(path), printable(reason))
            self.problems[path] = reason


def _answer_batch(
    settings: Settings, questions: Sequence[Question]
) -> list[tuple[int, np.ndarray | tuple[str, str]]]:
    """For each question's row: its verdict, or the file that cannot be read and why."""
    import cv2

    from pmh_cli.images.raster import Unreadable
    from pmh_cli.verify.match_to_verdict import look_closely
    from pmh_cli.verify.pair import verify

    cv2.setNumThreads(1)
    answers: list[tuple[int, np.ndarray | tuple[str, str]]] = []
    for question in questions:
        subjects, pictures = (question.a, question.b), []
        try:
            # Both files may be decoded several times, and kernels may have to be compiled.
            with time_limit(4 * settings.time_limit + 120):
                for subject in subjects:
                    pictures.append(load(subject))
                a, b = pictures
                if question.homography is None:
                    verdict = verify(a, b, question.handedness, views=settings.views)
                else:
                    verdict = look_closely(a, b, question.homography, new_verdict())
        except Unreadable as error:
            blamed = subject if len(pictures) < 2 or os.path.exists(question.a.path) else question.a
            answers.append((question.row, (blamed.path, str(error))))
        else:
            verdict["a"], verdict["b"] = (subjects[int(verdict[end])].image for end in "ab")
            answers.append((question.row, verdict))
    return answers
