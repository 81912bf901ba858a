"""Verifying candidates in rounds, each chosen from the groups that the verdicts so far make."""

from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np

from pmh_cli.base.graph import pair_keys
from pmh_cli.base.pairs import DETAIL, UNRELATED, VERDICT, Roi, joins_at, only_columns
from pmh_cli.base.text import log
from pmh_cli.groups.components import group_images, regrouped
from pmh_cli.groups.forms import demoted
from pmh_cli.groups.templates import find_templates
from pmh_cli.stages.verify.schedule import OUTLINE, Schedule
from pmh_cli.stages.verify.verifier import Verifier
from pmh_cli.store.collection import Collection
from pmh_cli.workers.context import Context

_PAIRS = 200_000  # that are objects at one time


class Rounds:
    def __init__(self, ctx: Context, collection: Collection, verifier: Verifier) -> None:
        self._settings, self._verifier = ctx.settings, verifier
        self._videos = collection.catalog.videos
        self._level = "any" if ctx.settings.views else "partial"
        self._group = partial(
            group_images, ctx.map, collection.sizes, self._level, ctx.settings.views
        )
        self.verdicts = np.empty(0, VERDICT)  # of related pairs, as given. A pair may have two
        self.settled = self.verdicts  # with the links that rest on a template as details
        self._joins = np.empty(0, bool)  # which of those join groups
        self.tried = np.empty(0, np.int64)  # keys, of unrelated pairs too
        # These only decide what is worth verifying. They do not follow --level, and a leak check
        # joins none, since every leak counts.
        self.groups = np.arange(len(collection.usable))

    def verify(
        self,
        candidates: np.ndarray,
        *,
        details: bool = False,
        roi_of: Callable[[int], Roi | None] = lambda _: None,
    ) -> None:
        """As many as are worth it. Each call starts afresh with the pairs that are not linked.

        With `details`, an image keeps trying until it has one.
        """
        settings, earlier, misses = self._settings, len(self.verdicts), np.empty(0, OUTLINE)
        patience = 3 if settings.views or settings.cross_only else 1
        schedule = Schedule(candidates, len(self.groups), patience=patience, details=details)
        self._verifier.expected = candidates["key"]
        for number in count():
            known = self._joins.copy()  # of earlier calls, only the links that join groups
            known[earlier:] = True
            outlines = np.concatenate([only_columns(self.settled, OUTLINE)[known], misses])
            chosen = schedule.next(outlines, self.groups, number)
            if number > 0 and not len(chosen):  # the first round takes only each image's best
                return
            log.debug("round %d: %d of %d candidates", number, len(chosen), len(candidates))
            rows, found = np.searchsorted(candidates["key"], chosen), [self.verdicts]
            for some in np.array_split(rows, len(rows) // _PAIRS + 1):
                new = self._verifier.verify(candidates[some], roi_of)
                found.append(new[new["relation"] != UNRELATED])
                missed = only_columns(new[new["relation"] == UNRELATED], OUTLINE)
                misses = np.concatenate([misses, missed])
            self.tried = np.concatenate([self.tried, chosen])
            if any(map(len, found[1:])):
                self._settle(np.concatenate(found))

    def verify_all(self, candidates: np.ndarray) -> None:
        """Each that has not been tried."""
        candidates = candidates[~np.isin(candidates["key"], self.tried)]
        found = self._verifier.verify(candidates)
        self.tried = np.concatenate([self.tried, candidates["key"]])
        if len(found := found[found["relation"] != UNRELATED]):
            self._settle(np.concatenate([self.verdicts, found]))

    def forget_details(self) -> None:
        """So that they are verified again, by the stricter rules for details that join groups."""
        self.groups, self._joins = np.arange(len(self.groups)), np.empty(0, bool)
        self._settle(self.verdicts[self.verdicts["relation"] < DETAIL])

    def _settle(self, verdicts: np.ndarray) -> None:
        """Only the groups in which a link has come or gone are made again."""
        self.verdicts, self.settled = verdicts, self._demoted(verdicts)
        joins = joins_at(self.settled["relation"], self._level)
        changed = np.flatnonzero(joins != np.pad(self._joins, (0, len(joins) - len(self._joins))))
        self._joins = joins
        if len(changed) and not self._settings.cross_only:
            images = np.r_[verdicts["a"][changed], verdicts["b"][changed]]
            self.groups = regrouped(self.groups, self.settled[joins], images, self._group)

    def _demoted(self, verdicts: np.ndarray) -> np.ndarray:
        return demoted(verdicts, find_templates(verdicts, self._videos))

    def outcome(self, witnesses: np.ndarray) -> np.ndarray:
        """Each related pair's strongest verdict. The `witnesses` only help to demote others."""
        settled = self.settled
        if len(witnesses):
            settled = self._demoted(np.concatenate([self.verdicts, witnesses]))[: len(settled)]
        order = np.argsort(settled["relation"], kind="stable")
        keys = pair_keys(settled["a"], settled["b"])[order]
        return settled[order[np.unique(keys, return_index=True)[1]]]
