"""Full verification of one pair: features, then pixels, then the close look."""

import math
from collections.abc import Iterator, Sequence
from operator import attrgetter

import numpy as np

from pmh_cli.records.verdicts import OVERLAP, UNRELATED, new_verdict
from pmh_cli.verify.close_look.align import could_be_duplicate
from pmh_cli.verify.epipolar import scene_fit
from pmh_cli.verify.feature_matches import Fit, Matches
from pmh_cli.verify.homography import centre_of, project, rescaling
from pmh_cli.verify.match_to_verdict import Match, features_verdict, full_size, judge
from pmh_cli.verify.picture import Picture
from pmh_cli.verify.pixel_agreement import equally_sharp, overlay, realign
from pmh_cli.verify.relation import may_be_duplicate
from pmh_cli.verify.shared_region import shared_region
from pmh_cli.verify.whole_pair import either_is_plain, look_alike, look_closely, verify_whole

_FITS = 3  # transforms tried for each handedness
_PLACES = 8
# Decoding a camera's file costs more than all the rest, so it takes more to justify it.
_COSTLY_PIXELS = 3_000_000
_SPECK, _COSTLY_SPECK = 0.015, 0.07  # extents of a fit that is a detail at best
_FEW, _SOME, _SPARSE = 14, 24, 0.15  # inliers, and the density, of one that is likely to be chance
_SPECK_INLIERS = 10  # for a detail that rests on features alone
_merit = attrgetter("merit")
_SETTLED = 0.75  # agreement at which no better alignment is sought
_FOUND = 0.5  # share of one picture that leaves no room for a better fit
_MANY = 16
_HOPELESS = 0.1  # strength that no realignment makes substantial


def verify_pair(a: Picture, b: Picture, handedness: Sequence[bool], *, views: bool) -> np.ndarray:
    """The verdict, with `a` as id 0 and `b` as id 1. `handedness` says whether to try mirrored."""
    if either_is_plain(a, b):
        return verify_whole(a, b)
    best, specks = None, list[Fit]()
    for match in matches(a, b, handedness, _FITS, specks):
        if best is None or (
            match.merit > best.merit and (not best.shared.ring or _fresh(match, best))
        ):
            best = match
        if best.merit[0] and max(best.shared.a.scattered, best.shared.b.scattered) > _FOUND:
            break
    verdict = judge(a, b, best) if best else new_verdict()
    if verdict["relation"] == UNRELATED and specks and specks[0].support >= _SPECK_INLIERS:
        verdict = features_verdict(a, b, specks[0])
    cut_short = a.truncated or b.truncated  # what is missing agrees with nothing
    sure = best is not None and len(best.fit.a) >= _MANY  # of the alignment
    refuted = best is not None and sure and (best.shared.clashing or not best.merit[0])
    alike = best and verdict["relation"] <= OVERLAP and may_be_duplicate(best.shared)
    if best and (cut_short or (alike and not refuted)):
        homography = full_size(a, b, best.views)
        if could_be_duplicate(homography, a.size, b.size):
            verdict = look_closely(a, b, homography, verdict)
    # There may have been too few features to align it by.
    if not verdict["looked"] and not refuted and look_alike(a, b):
        verdict = look_closely(a, b, rescaling(a.size, b.size), verdict)
    if views and verdict["relation"] == UNRELATED and _have_features(a, b):
        fit = scene_fit(Matches(a, b, False))
        verdict = features_verdict(a, b, fit) if fit else verdict
    return verdict


def places(picture: Picture, part: Picture, handedness: Sequence[bool]) -> list[np.ndarray]:
    """A verdict for each place in `picture` (id 0) that shows `part`; else the best `detail`."""
    found: list[Match] = []
    for match in sorted(matches(picture, part, handedness, _PLACES), key=_merit, reverse=True):
        if not found or (match.merit[0] and all(_fresh(match, one) for one in found)):
            found.append(match)
    verdicts = (judge(picture, part, match) for match in found)
    return [verdict for verdict in verdicts if verdict["relation"] != UNRELATED]


def _fresh(match: Match, earlier: Match) -> bool:
    """Whether it is another place, and not a poorer fit to a part of the same one."""
    mask = match.shared.a.mask
    return bool((mask & earlier.shared.a.mask).sum() < 0.3 * mask.sum())


def _have_features(a: Picture, b: Picture) -> bool:
    return min(len(a.features.points), len(b.features.points)) >= 3


def matches(
    a: Picture, b: Picture, handedness: Sequence[bool], most: int, specks: list[Fit] | None = None
) -> Iterator[Match]:
    """Each transform on which both the features and some pixels agree.

    With `specks`, fits too small to be substantial are put there instead, and no pixel is read.
    """
    costly = max(math.prod(a.size), math.prod(b.size)) > _COSTLY_PIXELS
    asked = False  # what the first fit has left over is seldom worth the pixels
    for mirrored in handedness if _have_features(a, b) else ():
        for fit in Matches(a, b, mirrored).fits(most, large=specks is not None):
            if specks is not None and _is_speck(fit, costly):
                specks.append(fit)
            elif not (asked and _is_speck(fit, True)) and (match := _ask_pixels(a, b, fit)):
                yield match
                asked = specks is not None


def _is_speck(fit: Fit, strict: bool) -> bool:
    if not strict:
        return fit.extent < _SPECK
    thin = len(fit.a) < (_SOME if fit.density < _SPARSE else _FEW)
    return thin or fit.extent < _COSTLY_SPECK


def _ask_pixels(a: Picture, b: Picture, fit: Fit) -> Match | None:
    views = b.frame_to_view @ fit.homography @ np.linalg.inv(a.frame_to_view)
    spots = project(a.frame_to_view, fit.a)
    centre = centre_of(spots)
    shown = overlay(a.view, b.view, views, centre)
    shared = shown and shared_region(a, b, shown, spots)
    if not shown or not shared:
        return None
    match = Match(fit, views, shared)
    if shared.agreement >= _SETTLED or max(shared.a.share, shared.b.share) > _FOUND:
        return match
    tries = [match]
    if (even := equally_sharp(shown)) is not shown and (shared := shared_region(a, b, even, spots)):
        tries.append(Match(fit, views, shared))
    # Many inliers on a map without perspective leave no room for a better alignment.
    exact = len(fit.a) >= _MANY and not fit.homography[2, :2].any()
    if not exact and max(one.shared.strength for one in tries) > _HOPELESS:
        better = realign(even, views, fit.mirrored)
        shown = overlay(a.view, b.view, better, centre) if better is not views else None
        if shown and (shared := shared_region(a, b, equally_sharp(shown), spots)):
            tries.append(Match(fit, better, shared))
    return max(tries, key=lambda one: one.shared.strength)
