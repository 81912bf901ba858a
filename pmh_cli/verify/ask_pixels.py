"""From a fit of the features to a match, by the best of a few overlays."""

import numpy as np

from pmh_cli.verify.feature_matches import Fit
from pmh_cli.verify.homography import centre_of, project
from pmh_cli.verify.match_to_verdict import Match
from pmh_cli.verify.picture import Picture
from pmh_cli.verify.pixel_agreement import Overlay, overlay
from pmh_cli.verify.second_tries import coarser, equally_sharp, realign, realign_whole
from pmh_cli.verify.shared_region import shared_region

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
