"""From a fit of the features to a match, by the best of a few overlays of the pixels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmh_cli.images.geometry import centre_of, project
from pmh_cli.matching.feature_matches import Fit
from pmh_cli.matching.fine_detail import TYPICAL, fine_detail
from pmh_cli.matching.measures import of_fit, of_pixels, print_share
from pmh_cli.matching.model import Odds, foregone, weigh
from pmh_cli.matching.picture import Picture, full_size
from pmh_cli.matching.pixel_agreement import (
    Overlay,
    coarser,
    equally_sharp,
    overlay,
    realign,
    realign_whole,
)
from pmh_cli.matching.shared_region import Shared, shared_region

_SETTLED = 0.75  # agreement at which no other overlay is tried
_HOPELESS = 0.1  # strength that no other overlay makes substantial
_COARSER_GAIN = 1.5  # anything agrees somewhat more when it is smaller


@dataclass(frozen=True)
class Match:
    """A transform on which both the features and some pixels agree."""

    pictures: tuple[Picture, Picture]
    fit: Fit
    views: np.ndarray  # the homography between the views
    shared: Shared
    first: Shared  # before any pixel was blurred or moved, if they shared anything then
    revised: Odds | None = None  # by `small_matches`

    @property
    def homography(self) -> np.ndarray:
        return full_size(*self.pictures, self.views)

    @cached_property
    def odds(self) -> Odds:
        """The fine detail costs more than all other measures, and often cannot change these."""
        if self.revised:
            return self.revised
        cases = [self.coarse_measures | fine for fine in TYPICAL]
        return foregone("pixels", cases) or weigh("pixels", self.measures)

    @cached_property
    def coarse_measures(self) -> dict[str, float]:
        """All but those of the fine detail."""
        (a, b), fit = self.pictures, self.fit
        printed = max(print_share(a, fit.a), print_share(b, fit.b))
        return of_fit(fit) | of_pixels(self.shared, self.first) | {"print": printed}

    @cached_property
    def measures(self) -> dict[str, float]:
        a, b = self.pictures
        return self.coarse_measures | fine_detail(a.view, b.view, self.views, self.shared.a.outline)

    @property
    def merit(self) -> tuple[bool, bool, bool, float]:
        """The photo in a screenshot beats the screenshot's template, though that be larger."""
        odds = self.odds
        return odds.substantial, odds.sure, odds.related, self.shared.strength


def ask_pixels(a: Picture, b: Picture, fit: Fit) -> Match | None:
    """None if they agree nowhere. Blur, a poor alignment and noise each get another overlay."""
    views = b.frame_to_view @ fit.homography @ np.linalg.inv(a.frame_to_view)
    spots = project(a.frame_to_view, fit.a)
    centre = centre_of(spots)
    if not (shown := overlay(a.view, b.view, views, centre)):
        return None

    def better(
        best: Match | None, other: Overlay, views: np.ndarray, gain: float = 1
    ) -> Match | None:
        shared = shared_region(a, b, other, spots)
        if not shared or (best and shared.strength < gain * best.shared.strength):
            return best
        return Match((a, b), fit, views, shared, best.first if best else shared)

    if shown.is_tiny:  # features place such a picture only roughly
        exact = realign_whole(shown, views)
        if moved := overlay(a.view, b.view, exact, centre):
            shown, views = moved, exact
        return better(None, equally_sharp(shown), views)
    best = better(None, shown, views)
    if not _is_settled(best) and (even := equally_sharp(shown)) is not shown:
        best = better(best, even, views)
    if best and not (fit.is_exact or _is_settled(best)) and best.shared.strength > _HOPELESS:
        exact = realign(best.shared.shown, views, fit.mirrored)
        if exact is not views and (moved := overlay(a.view, b.view, exact, centre)):
            best = better(best, equally_sharp(moved), exact)
    if not _is_settled(best):
        shown, views = (best.shared.shown, best.views) if best else (shown, views)
        coarse = better(best, coarser(shown), views, _COARSER_GAIN)
        best = coarse if coarse and coarse.shared.strength > _HOPELESS else best
    return best


def _is_settled(match: Match | None) -> bool:
    return match is not None and (match.shared.agreement >= _SETTLED or match.shared.is_half)
