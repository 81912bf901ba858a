"""Comparing a query with the images that a search has proposed, until it has its rows."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pmh_cli.base.errors import Unreadable
from pmh_cli.base.graph import pair_ends
from pmh_cli.base.pairs import (
    CONTAINS,
    DOUBTFUL,
    DUPLICATE,
    EVERYWHERE,
    NO_PRINT,
    OVERLAP,
    SAME_PRINT,
    UNRELATED,
    VERDICT,
    joins_at,
    turned,
)
from pmh_cli.commands.query.lookup import Candidate, Lookup
from pmh_cli.commands.query.subject import Subject
from pmh_cli.commands.query.terms import Alarm, Terms
from pmh_cli.groups.forms import demoted
from pmh_cli.groups.templates import PICTURES, Holes, find_holes, find_templates, witnesses
from pmh_cli.matching.finer_features import with_finer_features
from pmh_cli.matching.pair import match_pair, places
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.whole_pair import identical_verdict, look_alike
from pmh_cli.store.collection import load

_MISSES = 8  # candidates in a row that gain no row, after which the weaker ones are left alone
_FILLING = 0.25  # of a miss, for another filling of the query's form: evidence cannot rank those
_RUNNERS_UP = 2  # that are compared once the rows are filled: evidence ranks them only roughly
_SURE = 0.1  # chance of a template or a look-alike, under which a link may end the search
QUERY = 2**31 - 1  # its id, after those of all images


class Rank(NamedTuple):
    """Least for the best row: copies, then what shows most of the query, then the most inliers."""

    dissimilarity: float  # 0 unless the rows are ranked by it
    has_other_bytes: bool
    is_changed: bool
    is_detail: bool
    quarters_shown: int  # this and the next are negated
    inliers: int


class Finds:
    """Verdicts between the query and the collection's images."""

    def __init__(
        self, lookup: Lookup, terms: Terms, alarm: Alarm, subject: Subject, own: Sequence[int]
    ) -> None:
        """The images in `own` have the query's bytes."""
        self._lookup, self._terms, self._alarm = lookup, terms, alarm
        self.subject, self.own, self.whole = subject, own, subject.box is None
        self.picture = subject.picture  # with the features of the latest search
        self.minhashes = np.empty(0, np.uint32)  # are set before a similarity is needed
        self.gaps: dict[str, str] = {}  # files that could not be read, and why
        self._verdicts = np.empty(0, VERDICT)
        self._similarities: dict[int, float] = {}  # by image
        self._compared = 0
        self._last: Rank | None = None  # once the rows that are wanted are filled: the worst
        self._witnesses: dict[int, np.ndarray] = {}  # by the key of the pair

    @property
    def has_verdicts(self) -> bool:
        return len(self._verdicts) > 0

    @property
    def is_done(self) -> bool:
        """Whether no other image need be compared. Nothing ranks above a copy."""
        if not self._last:
            return False
        return self._terms.first or (self._terms.rank == "match" and not self._last.is_changed)

    def compare_best(self, candidates: Iterable[Candidate]) -> None:
        """They come with the most promising first, and the weaker ones may be left out."""
        misses, runners_up = 0.0, 0
        for candidate in candidates:
            if self.is_done or misses >= _MISSES * (4 if self._terms.settings.views else 1):
                return
            if last := self._last:
                runners_up += 1
                if not self._may_beat(candidate.image, last, runners_up <= _RUNNERS_UP):
                    continue
            if (new := self.compare(candidate)) is not None:
                ranks = map(self.rank, new[joins_at(new["relation"], self._terms.level)])
                miss = _FILLING if (new["reading"] > SAME_PRINT).any() else 1
                misses = 0 if any(not last or rank < last for rank in ranks) else misses + miss

    def compare(self, candidate: Candidate) -> np.ndarray | None:
        """Its verdicts, which are kept unless it has better ones. None if it cannot be compared."""
        image = candidate.image
        if not (other := self._load(image)):
            return None
        try:
            if image in self.own and self.whole:
                found = [identical_verdict(self.picture)]
            else:
                found = list(self._find(other, candidate.handedness))
        except Unreadable as error:
            self.gaps[error.path or other.path] = f"not compared: {error}"
            return None
        new = _between(np.array(found, VERDICT), QUERY, image)
        old = partners(self._verdicts) == image
        if not old.any() or _supersedes(new, self._verdicts[old]):
            self._verdicts = np.concatenate([self._verdicts[~old], new])
        self._compared += 1
        self._last = self._last_sure_rank()
        return new

    def look_finer(self) -> bool:
        """Whether a second search is due. If so, the picture gets the features for that.

        They are finer ones of the query's hole, or of all of it for details.
        """
        if self._last or (self._terms.first and len(self.outcome())):
            return False
        holes = find_holes(self._verdicts).regions(self._templates()) if self.whole else {}
        if roi := holes.get(QUERY, EVERYWHERE if self._terms.level == "any" else None):
            self.picture = with_finer_features(self.picture, roi, self._terms.settings)
        return bool(roi)

    def has(self, image: int) -> bool:
        return image in partners(self._verdicts)

    def has_linked(self, image: int) -> bool:
        linked = (self._verdicts["relation"] <= OVERLAP) & (self._verdicts["doubt"] < DOUBTFUL)
        return image in partners(self._verdicts[linked])

    def outcome(self) -> np.ndarray:
        """The verdicts that count at the level. A box is what the user wants, template or not."""
        verdicts = self._verdicts.copy()
        if self.whole and len(verdicts):
            ids, known = _renumbered(np.concatenate([verdicts, *self._witnessed()]))
            templates = self._templates()
            templates = templates._replace(images=ids.searchsorted(templates.images))
            verdicts["relation"] = demoted(known, templates)["relation"][: len(verdicts)]
        return verdicts[joins_at(verdicts["relation"], self._terms.level)]

    def rank(self, verdict: np.void) -> Rank:
        image, relation = int(partners(verdict)), int(verdict["relation"])
        return Rank(
            -self.similarity(image) if self._terms.rank == "similarity" else 0,
            image not in self.own,
            relation > DUPLICATE,
            relation > OVERLAP,
            -round(float(verdict["cover"][int(verdict["b"] == QUERY)]) * 4),
            -int(verdict["inliers"]),
        )

    def similarity(self, image: int) -> float:
        if image not in self._similarities:
            self._similarities[image] = self._lookup.similarity(self.minhashes, image)
        return self._similarities[image]

    def _last_sure_rank(self) -> Rank | None:
        """That of the last row that is wanted, if so many will stand whatever else is compared."""
        sure = self._verdicts[self._are_plain(self._verdicts)]
        if self._rows_in(sure) < self._terms.top:
            return None
        # What agrees around a hole may be a template, which only several comparisons show.
        if self.whole and self._verdicts["hole"].any():
            is_doubted = (self._verdicts["doubt"] >= DOUBTFUL).any()
            if self._compared < (2 * PICTURES if is_doubted else PICTURES - 1):
                sure = sure[sure["relation"] <= DUPLICATE]
            else:
                sure = self.outcome()
                sure = sure[self._are_plain(sure)]
        ranks = sorted(
            self.rank(one) for one in sure for _ in self._lookup.stored_images(int(partners(one)))
        )
        return ranks[self._terms.top - 1] if len(ranks) >= self._terms.top else None

    def _rows_in(self, verdicts: np.ndarray) -> int:
        return sum(len(self._lookup.stored_images(image)) for image in partners(verdicts).tolist())

    def _are_plain(self, verdicts: np.ndarray) -> np.ndarray:
        """Which count at the level, with no sign of a template, a form or a retake."""
        plain = (verdicts["reading"] == NO_PRINT) & (
            verdicts["doubt"] + verdicts["lookalike"] < _SURE
        )
        plain |= (verdicts["relation"] <= DUPLICATE) | (not self.whole)
        return plain & joins_at(verdicts["relation"], self._terms.level)

    def _may_beat(self, image: int, last: Rank, is_runner_up: bool) -> bool:
        if not self._lookup.stored_images(image):
            return False
        if self._terms.rank == "similarity":
            return -self.similarity(image) <= last.dissimilarity
        if is_runner_up or not self.whole:
            return is_runner_up
        other = self._load(image)  # a small copy has little evidence, and ranks high
        return other is not None and look_alike(self.picture, other)

    def _load(self, image: int) -> Picture | None:
        self._alarm(self._terms.patience)
        for stored_image in self._lookup.stored_images(image)[:1]:
            try:
                return load(stored_image)
            except Unreadable as error:
                self.gaps[stored_image.path] = f"not compared: {error}"
        return None

    def _templates(self) -> Holes:
        sure = self._verdicts[self._verdicts["doubt"] < DOUBTFUL]
        ids, known = _renumbered(np.concatenate([sure, self._doubtful(), *self._witnessed()]))
        templates = find_templates(known, self._lookup.catalog.videos[ids[ids != QUERY]])
        return templates._replace(images=ids[templates.images])

    def _doubtful(self) -> np.ndarray:
        return self._verdicts[self._verdicts["doubt"] >= DOUBTFUL][: 2 * PICTURES]

    def _witnessed(self) -> Iterator[np.ndarray]:
        for key in witnesses(self._doubtful()):
            if key not in self._witnesses:
                self._witnesses[key] = self._compare_stored(*map(int, pair_ends(key)))
            yield self._witnesses[key]

    def _compare_stored(self, a: int, b: int) -> np.ndarray:
        if (first := self._load(a)) and (second := self._load(b)):
            with suppress(Unreadable):
                return _between(match_pair(first, second, (False, True), views=False)[None], a, b)
        return np.empty(0, VERDICT)

    def _find(self, other: Picture, mirrorings: Sequence[bool]) -> Iterator[np.ndarray]:
        """The query is id 0. It may be in the other picture several times."""
        query, views = self.picture, self._terms.settings.views
        details = self.whole and self._terms.level == "any"
        if self.whole:
            verdict = match_pair(query, other, mirrorings, views=views, details=details)
            large = verdict["relation"] != UNRELATED and verdict["cover"][1 - verdict["a"]] > 0.5
            will_do = self._terms.first and self._are_plain(verdict)
            if large or will_do or verdict["reading"] > SAME_PRINT:
                yield verdict
                return
        several = places(other, query, mirrorings, details=details)
        for place in several:
            place["a"], place["b"] = place["b"].copy(), place["a"].copy()
            yield place if place["a"] == 0 or place["relation"] == CONTAINS else turned(place)
        if self.whole and not several and verdict["relation"] != UNRELATED:
            yield verdict


def partners(verdicts: np.ndarray | np.void) -> np.ndarray:
    """The id at the end where the query is not."""
    return np.minimum(verdicts["a"], verdicts["b"])


def _supersedes(new: np.ndarray, old: np.ndarray) -> bool:
    """A few features from the rim of a hole say less about what surrounds it than all of them."""
    is_same_surround = find_holes(old).leave_out(new).all(axis=1)
    return bool((new["doubt"][~is_same_surround] < old["doubt"].min()).any())


def _between(verdicts: np.ndarray, first: int, second: int) -> np.ndarray:
    """With these ids in place of 0 and 1."""
    for end in "ab":
        verdicts[end] = np.where(verdicts[end], second, first)
    return verdicts


def _renumbered(verdicts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their ids, and a copy with positions among those. `groups` makes arrays as long as an id."""
    ids, copy = np.union1d(verdicts["a"], verdicts["b"]), verdicts.copy()
    for end in "ab":
        copy[end] = ids.searchsorted(verdicts[end])
    return ids, copy
