"""From sketches to links between images: mine, screen, verify in rounds, complete."""

import logging
from dataclasses import dataclass
from itertools import count

import numpy as np

from pmh_cli.features.lookalikes import lookalikes
from pmh_cli.groups.components import connected, group, joins_at
from pmh_cli.records.verdicts import UNRELATED, UNVERIFIED, VERDICT, pair_ends, pair_keys
from pmh_cli.stages.mine import mine
from pmh_cli.store.catalog import ORDINARY, REFERENCE
from pmh_cli.store.collection import Collection
from pmh_cli.tasks.context import Context
from pmh_cli.tasks.screening import Screener
from pmh_cli.tasks.verification import Verifier
from pmh_cli.verify.schedule import ENOUGH_EVIDENCE, Schedule

log = logging.getLogger("pmh")


@dataclass(frozen=True)
class Linked:
    verdicts: np.ndarray  # VERDICT, of related pairs only
    colliding: int
    screened: int
    verified: int


class Linker:
    def __init__(self, ctx: Context, collection: Collection) -> None:
        self._ctx, self._collection = ctx, collection
        self._sides = collection.catalog.sides if ctx.settings.cross_only else None
        self.screener, self.verifier = Screener(ctx, collection), Verifier(ctx, collection)
        self._verdicts = np.empty(0, VERDICT)

    def link(self, earlier: np.ndarray) -> Linked:
        """`earlier` holds the pair keys that the last run linked; they stay candidates."""
        settings, collection = self._ctx.settings, self._collection
        mined = mine(self._ctx, collection.usable, self._sides)
        keys = pair_keys(mined.a, mined.b)
        if not settings.verify:
            candidates = self._similar_enough(self.screener.screen(keys))
            verdicts = np.zeros(len(candidates), VERDICT)
            verdicts["a"], verdicts["b"] = pair_ends(candidates["key"])
            verdicts["relation"] = UNVERIFIED
            return Linked(verdicts, mined.colliding, len(keys), 0)
        near, earlier = lookalikes(collection, self._sides), self._allowed(earlier)
        keys = np.unique(np.r_[keys, near, earlier])
        self._verify(keys, near, earlier)
        # Completion would bring back the pairs that this filter is there to leave out.
        if settings.expand and settings.min_collisions == 1:
            links = self._verdicts[self._verdicts["relation"] != UNRELATED]
            keys = np.union1d(keys, self.screener.complete(links, self._groups(), self._sides))
            self._verify(keys, near, earlier)
        verdicts = self._verdicts
        related = verdicts[verdicts["relation"] != UNRELATED]
        return Linked(related, mined.colliding, len(keys), len(verdicts))

    def labels(self, verdicts: np.ndarray, level: str) -> np.ndarray:
        """Each image's group. A leak check leaves no link out, so it allows welds."""
        settings, sizes = self._ctx.settings, self._collection.sizes
        if settings.cross_only:
            return connected(verdicts[joins_at(verdicts["relation"], level)], len(sizes))
        return group(verdicts, sizes, level, views=settings.views)

    def _groups(self) -> np.ndarray:
        """The groups that decide what is worth verifying. They do not follow --level."""
        if self._ctx.settings.cross_only:
            return np.arange(len(self._collection.usable))
        return self.labels(self._verdicts, "any" if self._ctx.settings.views else "partial")

    def _verify(self, keys: np.ndarray, near: np.ndarray, earlier: np.ndarray) -> None:
        settings, candidates = self._ctx.settings, self.screener.screen(keys)
        candidates["near"] = np.isin(keys, near)
        promising = candidates["evidence"].max(axis=1, initial=0) >= ENOUGH_EVIDENCE
        candidates = candidates[promising | (candidates["near"] > 0) | np.isin(keys, earlier)]
        candidates = self._similar_enough(candidates)
        patience = 3 if settings.views or settings.cross_only else 1
        schedule = Schedule(candidates, len(self._collection.usable), patience=patience)
        groups = None
        for number in count():
            tried = pair_keys(self._verdicts["a"], self._verdicts["b"])
            groups = self._groups() if groups is None else groups
            chosen = schedule.next(tried, self._verdicts, groups, number)
            if number and not len(chosen):
                return
            found = self.verifier.verify(candidates[np.searchsorted(candidates["key"], chosen)])
            log.debug("round %d: %d of %d candidates", number, len(chosen), len(candidates))
            self._verdicts = np.concatenate([self._verdicts, found])
            if joins_at(found["relation"], "any" if settings.views else "partial").any():
                groups = None

    def _similar_enough(self, candidates: np.ndarray) -> np.ndarray:
        least = self._ctx.settings.min_similarity
        return candidates[(candidates["similarity"] >= least) | (candidates["near"] > 0)]

    def _allowed(self, keys: np.ndarray) -> np.ndarray:
        usable = np.flatnonzero(self._collection.usable)
        a, b = pair_ends(keys)
        keys = keys[np.isin(a, usable) & np.isin(b, usable)]
        if self._sides is None:
            return keys
        a, b = pair_ends(keys)
        return keys[self._sides[a] | self._sides[b] == ORDINARY | REFERENCE]
