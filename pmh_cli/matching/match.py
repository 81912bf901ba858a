"""From a fit of the features to a match, by the best of a few overlays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmh_cli.base.pairs import CONTAINS, DETAIL, EDITED, OVERLAP, new_verdict
from pmh_cli.images.geometry import centre_of, project, rescaling
from pmh_cli.matching.crop_or_composite import find_source
from pmh_cli.matching.feature_matches import Fit
from pmh_cli.matching.fine_detail import fine_detail
from pmh_cli.matching.measures import of_fit, of_pixels, print_share
from pmh_cli.matching.model import Odds, weigh
from pmh_cli.matching.picture import Picture, extent, frames_outline, place
from pmh_cli.matching.pixel_agreement import (
    Overlay,
    coarser,
    equally_sharp,
    overlay,
    realign,
    realign_whole,
)
from pmh_cli.matching.relation import relation_of
from pmh_cli.matching.shared_region import Shared, shared_region


# MERGED verify.match_to_verdict
# Turning a match into a verdict: its relation, boxes and covers in full-size pixels.
@dataclass(frozen=True)
class Match:
    pictures: tuple[Picture, Picture]
    fit: Fit
    views: np.ndarray  # the homography between the views
    shared: Shared
    first: Shared  # before any pixel was blurred or moved, if they shared anything then
    revised: Odds | None = None  # by a second opinion

    @cached_property
    def odds(self) -> Odds:
        return self.revised or weigh("pixels", self.measures)

    @cached_property
    def measures(self) -> dict[str, float]:
        (a, b), fit = self.pictures, self.fit
        ends = (a, fit.a), (b, fit.b)
        printed = max(print_share(one.view, project(one.frame_to_view, at)) for one, at in ends)
        fine = fine_detail(a.view, b.view, self.views, self.shared.a.outline)
        return of_fit(fit) | of_pixels(self.shared, self.first) | fine | {"print": printed}

    @property
    def merit(self) -> tuple[bool, bool, bool, float]:
        """The photo in a screenshot beats the screenshot's template, though that be larger."""
        odds = self.odds
        return odds.substantial, odds.sure, odds.related, self.shared.strength


def judge(a: Picture, b: Picture, match: Match) -> np.ndarray:
    """The verdict that a match gives without the close look."""
    shared, views = match.shared, match.views
    relation, turn = relation_of(shared, views, match.odds)
    verdict = new_verdict(1, 0) if turn else new_verdict()
    if turn:
        a, b, views = b, a, np.linalg.inv(views)
        shared = replace(shared, a=shared.b, b=shared.a)
    verdict["relation"], verdict["mirrored"] = relation, match.fit.mirrored
    verdict["inliers"], verdict["strength"] = len(match.fit.a), shared.strength
    verdict["homography"] = full_size(a, b, views)
    verdict["mask"] = [np.packbits(shared.a.mask), np.packbits(shared.b.mask)]
    verdict["doubt"], verdict["lookalike"] = match.odds.doubt, match.odds.retake
    verdict["hole"] = shared.hole.boxes[:: -1 if turn else 1]
    if relation == EDITED or (relation == CONTAINS and shared.b.mask.mean() > 0.8):
        outline = frames_outline(verdict["homography"], a, b)
    else:
        outline = project(rescaling(a.view_size, a.size), shared.a.outline)
    place(verdict, a, b, outline)
    if relation in (CONTAINS, OVERLAP):
        roles = find_source(a, b, views, shared, relation == CONTAINS)
        verdict["source"], verdict["borrower"], verdict["seam"] = roles
    return verdict


def features_verdict(a: Picture, b: Picture, fit: Fit) -> np.ndarray:
    verdict = new_verdict()
    verdict["relation"], verdict["inliers"], verdict["mirrored"] = DETAIL, len(fit.a), fit.mirrored
    to_a, to_b = rescaling(a.features.frame, a.size), rescaling(b.features.frame, b.size)
    verdict["homography"] = to_b @ fit.homography @ np.linalg.inv(to_a)
    for end, (picture, spots) in enumerate(((a, project(to_a, fit.a)), (b, project(to_b, fit.b)))):
        verdict["box"][end], verdict["cover"][end] = extent(spots, picture)
    return verdict


def full_size(a: Picture, b: Picture, views: np.ndarray) -> np.ndarray:
    return rescaling(b.view_size, b.size) @ views @ rescaling(a.size, a.view_size)


# MERGED verify.ask_pixels
_SETTLED = 0.75  # agreement at which no other overlay is tried
_HOPELESS = 0.1  # strength that no other overlay makes substantial
_COARSER_GAIN = 1.5  # anything agrees somewhat more when it is smaller


def ask_pixels(a: Picture, b: Picture, fit: Fit) -> Match | None:
    """None if they agree nowhere."""
    views = b.frame_to_view @ fit.homography @ np.linalg.inv(a.frame_to_view)
    spots = project(a.frame_to_view, fit.a)
    centre = centre_of(spots)
    if not (shown := overlay(a.view, b.view, views, centre)):
        return None

    def better(best: Match | None, other: Overlay, views: np.ndarray, gain: float) -> Match | None:
        shared = shared_region(a, b, other, spots)
        if not shared or (best and shared.strength < gain * best.shared.strength):
            return best
        return Match((a, b), fit, views, shared, best.first if best else shared)

    if shown.is_tiny:  # features place such a picture only roughly
        exact = realign_whole(shown, views)
        if moved := overlay(a.view, b.view, exact, centre):
            shown, views = moved, exact
        return better(None, equally_sharp(shown), views, 1)
    best = better(None, shown, views, 1)
    if not _is_settled(best) and (even := equally_sharp(shown)) is not shown:
        best = better(best, even, views, 1)
    if best and not (fit.is_exact or _is_settled(best)) and best.shared.strength > _HOPELESS:
        exact = realign(best.shared.shown, views, fit.mirrored)
        if exact is not views and (moved := overlay(a.view, b.view, exact, centre)):
            best = better(best, equally_sharp(moved), exact, 1)
    if not _is_settled(best):
        shown, views = (best.shared.shown, best.views) if best else (shown, views)
        coarse = better(best, coarser(shown), views, _COARSER_GAIN)
        best = coarse if coarse and coarse.shared.strength > _HOPELESS else best
    return best


def _is_settled(match: Match | None) -> bool:
    return match is not None and (match.shared.agreement >= _SETTLED or match.shared.is_half)
