"""Comparing a query with the images that a search has proposed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache

import numpy as np

from pmh_cli.base.errors import Unreadable
from pmh_cli.base.graph import pair_ends
from pmh_cli.base.pairs import (
    CONTAINS,
    DOUBTFUL,
    EVERYWHERE,
    OVERLAP,
    SAME_PRINT,
    UNRELATED,
    VERDICT,
    joins_at,
    turned,
)
from pmh_cli.base.settings import Settings
from pmh_cli.base.text import log, printable
from pmh_cli.commands.query.lookup import Lookup
from pmh_cli.groups.forms import demoted
from pmh_cli.groups.templates import PICTURES, Holes, find_holes, find_templates, witnesses
from pmh_cli.matching.finer_features import with_finer_features
from pmh_cli.matching.pair import match_pair, places
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.whole_pair import identical_verdict
from pmh_cli.store.collection import load

_MISSES = 8  # candidates in a row that fail, after which the weaker ones are left alone

Candidates = Iterable[tuple[int, Sequence[bool]]]  # ids, with the handednesses to try


class Finds:
    """Verdicts between the query and the collection's images. The query has an id of its own."""

    def __init__(
        self,
        lookup: Lookup,
        settings: Settings,
        level: str,
        expect: Callable[[Iterable[int]], None],
        *,
        whole: bool,
    ) -> None:
        """`expect` is told which images may be read next."""
        self._expect = expect
        self._lookup, self._settings, self._level, self._whole = lookup, settings, level, whole
        self.query_id = len(lookup.live)
        self._verdicts, self._witness = np.empty(0, VERDICT), cache(self._compare_stored)

    def compare(self, query: Picture, candidates: Candidates, own: Sequence[int] = ()) -> None:
        """The images in `own` have the query's bytes."""
        misses, candidates = 0, list(candidates)
        self._expect(image for image, _ in candidates)
        for image, handedness in candidates:
            try:
                if not (stored_images := self._lookup.stored_images(image)):
                    continue
                other, is_copy = load(stored_images[0]), image in own and self._whole
                found = (
                    [identical_verdict(query)] if is_copy else self._find(query, other, handedness)
                )
                new = _between(np.array(list(found), VERDICT), self.query_id, image)
            except Unreadable as error:
                log.warning("%s: not compared: %s", printable(stored_images[0].path), error)
                continue
            old = self._partners(self._verdicts) == image
            if not old.any() or (
                len(new) and new["doubt"].min() < self._verdicts["doubt"][old].min()
            ):
                self._verdicts = np.concatenate([self._verdicts[~old], new])
            misses = 0 if joins_at(new["relation"], self._level).any() else misses + 1
            if misses >= _MISSES * (4 if self._settings.views else 1):
                return

    def second_search(self, query: Picture, top: int) -> None:
        """Search again, with finer features of the query's hole, or of all of it for details."""
        holes = find_holes(self._verdicts).regions(self._templates()) if self._whole else {}
        if roi := holes.get(self.query_id, EVERYWHERE if self._level == "any" else None):
            sure = (self._verdicts["relation"] <= OVERLAP) & (self._verdicts["doubt"] < DOUBTFUL)
            query, linked = (
                with_finer_features(query, roi, self._settings),
                self._partners(self._verdicts[sure]),
            )
            found = self._lookup.candidates(query.features, top)
            self.compare(query, (one for one in found if one[0] not in linked))

    def has(self, image: int) -> bool:
        return image in self._partners(self._verdicts)

    def outcome(self) -> np.ndarray:
        """The verdicts that count at the level. A box is what the user wants, template or not."""
        verdicts = self._verdicts
        if self._whole:
            known = np.concatenate([verdicts, *self._witnesses()])
            verdicts = demoted(known, self._templates())[: len(verdicts)]
        return verdicts[joins_at(verdicts["relation"], self._level)]

    def _templates(self) -> Holes:
        sure = self._verdicts[self._verdicts["doubt"] < DOUBTFUL]
        known = np.concatenate([sure, self._doubtful(), *self._witnesses()])
        return find_templates(known, self._lookup.catalog.videos)

    def _doubtful(self) -> np.ndarray:
        return self._verdicts[self._verdicts["doubt"] >= DOUBTFUL][: 2 * PICTURES]

    def _witnesses(self) -> list[np.ndarray]:
        return [self._witness(*map(int, pair_ends(key))) for key in witnesses(self._doubtful())]

    def _partners(self, verdicts: np.ndarray) -> np.ndarray:
        return np.minimum(verdicts["a"], verdicts["b"])

    def _compare_stored(self, a: int, b: int) -> np.ndarray:
        try:
            pictures = [load(self._lookup.stored_images(image)[0]) for image in (a, b)]
            verdict = match_pair(pictures[0], pictures[1], (False, True), views=False)
        except Unreadable:
            return np.empty(0, VERDICT)
        return _between(verdict[None], a, b)

    def _find(
        self, query: Picture, other: Picture, mirrorings: Sequence[bool]
    ) -> Iterator[np.ndarray]:
        """The query is id 0. It may be in the other picture several times."""
        details = self._whole and self._level == "any"
        if self._whole:
            verdict = match_pair(
                query, other, mirrorings, views=self._settings.views, details=details
            )
            large = verdict["relation"] != UNRELATED and verdict["cover"][1 - verdict["a"]] > 0.5
            if large or verdict["reading"] > SAME_PRINT:
                yield verdict
                return
        several = places(other, query, mirrorings, details=details)
        for place in several:
            place["a"], place["b"] = place["b"].copy(), place["a"].copy()
            yield place if place["a"] == 0 or place["relation"] == CONTAINS else turned(place)
        if self._whole and not several and verdict["relation"] != UNRELATED:
            yield verdict


def _between(verdicts: np.ndarray, first: int, second: int) -> np.ndarray:
    """With these ids in place of 0 and 1."""
    for end in "ab":
        verdicts[end] = np.where(verdicts[end], second, first)
    return verdicts
