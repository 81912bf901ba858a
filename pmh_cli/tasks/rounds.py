"""Verifying candidates in rounds, each chosen from the groups that the verdicts so far make."""

from collections.abc import Callable
from itertools import count

import numpy as np

from pmh_cli.groups.components import components
from pmh_cli.groups.templates import demoted
from pmh_cli.records.pairs import pair_keys
from pmh_cli.records.verdicts import VERDICT, Window, joins_at
from pmh_cli.store.collection import Collection
from pmh_cli.tasks.context import Context
from pmh_cli.tasks.verification import Verifier
from pmh_cli.text import log
from pmh_cli.verify.schedule import Schedule


class Rounds:
    def __init__(self, ctx: Context, collection: Collection, verifier: Verifier) -> None:
        self._settings, self._collection, self._verifier = ctx.settings, collection, verifier
        self._level = "any" if ctx.settings.views else "partial"
        self.verdicts = np.empty(0, VERDICT)  # as each pair gave them. A pair may have two
        self.settled = self.verdicts  # with the links that rest on a template as details
        # These only decide what is worth verifying. They do not follow --level, and a leak check
        # joins none, since every leak counts.
        self.groups = np.arange(len(collection.usable))

    def verify(
        self,
        candidates: np.ndarray,
        *,
        details: bool = False,
        window_of: Callable[[int], Window | None] = lambda _: None,
    ) -> None:
        """As many as are worth it. Each call starts afresh with the pairs that are not linked."""
        settings, earlier = self._settings, len(self.verdicts)
        patience = 3 if settings.views or settings.cross_only else 1
        schedule = Schedule(candidates, len(self.groups), patience=patience, details=details)
        for number in count():
            known = joins_at(self.settled["relation"], self._level)
            known[earlier:] = True
            chosen = schedule.next(self.settled[known], self.groups, number)
            if number and not len(chosen):
                return
            log.debug("round %d: %d of %d candidates", number, len(chosen), len(candidates))
            rows = np.searchsorted(candidates["key"], chosen)
            self._add(self._verifier.verify(candidates[rows], window_of))

    def _add(self, new: np.ndarray) -> None:
        before = joins_at(self.settled["relation"], self._level).nonzero()[0]
        self.verdicts = np.concatenate([self.verdicts, new])
        self.settled = demoted(self.verdicts)
        now = joins_at(self.settled["relation"], self._level).nonzero()[0]
        if not self._settings.cross_only and not np.array_equal(before, now):
            sizes, views = self._collection.sizes, self._settings.views
            self.groups = components(self.settled, sizes, self._level, views=views)

    def outcome(self, witnesses: np.ndarray) -> np.ndarray:
        """Each pair's strongest verdict. The `witnesses` only help to find templates."""
        settled = demoted(np.concatenate([self.verdicts, witnesses]))[: len(self.verdicts)]
        settled = settled[np.argsort(settled["relation"], kind="stable")]
        return settled[np.unique(pair_keys(settled["a"], settled["b"]), return_index=True)[1]]
