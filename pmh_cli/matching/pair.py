"""Full verification of one pair: features, then pixels, then the close look or the reading."""

import math
from collections.abc import Iterator, Sequence
from operator import attrgetter

import numpy as np

from pmh_cli.base.pairs import DETAIL, EDITED, FILLING, UNRELATED, new_verdict
from pmh_cli.images.geometry import rescaling
from pmh_cli.matching.duplicates.align import could_be_duplicate
from pmh_cli.matching.duplicates.history import edit_lead
from pmh_cli.matching.feature_matches import FEWEST, Fit, Matches, scene_fit
from pmh_cli.matching.match import Match, ask_pixels, features_verdict, full_size, judge
from pmh_cli.matching.measures import of_fit
from pmh_cli.matching.model import weigh
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.reading import filling_of, is_print, proofread
from pmh_cli.matching.relation import may_be_duplicate
from pmh_cli.matching.small_matches import reconsidered
from pmh_cli.matching.whole_pair import as_duplicates, either_is_plain, look_alike, verify_whole

_FITS = 3  # transforms tried for each handedness
_PLACES = 8
# Decoding a camera's file costs more than all the rest, so it takes more to justify it.
_COSTLY_PIXELS = 3_000_000
_WORTH = (0.03, 0.25)  # chance of a substantial match that justifies it: as a rule, and for those
_merit = attrgetter("merit")


def verify_pair(
    a: Picture, b: Picture, handedness: Sequence[bool], *, views: bool, details: bool = False
) -> np.ndarray:
    """The verdict, with `a` as id 0 and `b` as id 1. `handedness` says whether to try mirrored.

    With `details`, the pixels are asked about the smallest match too, under the magnifier.
    """
    if either_is_plain(a, b):
        return verify_whole(a, b)
    slight = list[Fit]()
    best = best_match(a, b, handedness, slight, details=details)
    verdict = judge(a, b, best) if best else new_verdict()
    if verdict["relation"] == UNRELATED and slight:
        verdict = features_verdict(a, b, slight[0])
    cut_short = a.truncated or b.truncated  # what is missing agrees with nothing
    # The model has no say in which pairs get the close look, nor in its answer.
    alike = best is not None and may_be_duplicate(best.shared)
    refuted = (
        best is not None
        and best.fit.is_sure
        and (best.shared.clashing or not (alike or best.shared.is_half))
    )
    if best and (cut_short or (alike and not refuted)):
        homography = full_size(a, b, best.views)
        if could_be_duplicate(homography, a.size, b.size):
            verdict = as_duplicates(a, b, homography, verdict)
    # There may have been too few features to align it by.
    if not verdict["looked"] and not refuted and look_alike(a, b):
        verdict = as_duplicates(a, b, rescaling(a.size, b.size), verdict)
    if best and verdict["relation"] <= DETAIL and is_print(best):
        verdict = proofread(best, verdict)
    if verdict["relation"] == EDITED:
        verdict["derived"] = edit_lead(a, b, verdict["homography"])
    if views and verdict["relation"] == DETAIL and verdict["inliers"] < FEWEST:
        verdict = new_verdict()  # thousands of features give a few such matches by chance
    if views and verdict["relation"] == UNRELATED and _have_features(a, b):
        fit = scene_fit(Matches(a, b, False))
        verdict = features_verdict(a, b, fit) if fit else verdict
    return verdict


def filling(pattern: Picture, paper: Picture) -> np.ndarray:
    """Numbers for what is written on the paper and not on the pattern. Zeros if they differ."""
    match = best_match(pattern, paper, (False, True), [])
    return (filling_of(match) if match else np.zeros(FILLING)).astype(np.float16)


def best_match(
    a: Picture, b: Picture, handedness: Sequence[bool], slight: list[Fit], *, details: bool = False
) -> Match | None:
    best = None
    for match in matches(a, b, handedness, _FITS, slight, details=details):
        if best is None or (match.merit > best.merit and _is_new(match, best)):
            best = match
        if best.odds.sure and best.shared.is_half:
            break
    return best


def places(
    picture: Picture, part: Picture, handedness: Sequence[bool], *, details: bool = False
) -> list[np.ndarray]:
    """A verdict for each place in `picture` (id 0) that shows `part`; else the best `detail`."""
    found: list[Match] = []
    every = matches(picture, part, handedness, _PLACES, details=details)
    for match in sorted(every, key=_merit, reverse=True):
        if not found or (match.odds.substantial and all(_fresh(match, one) for one in found)):
            found.append(match)
    verdicts = (judge(picture, part, match) for match in found)
    return [verdict for verdict in verdicts if verdict["relation"] != UNRELATED]


def _fresh(match: Match, earlier: Match) -> bool:
    """Whether it is another place, and not a poorer fit to a part of the same one."""
    mask = match.shared.a.mask
    return bool((mask & earlier.shared.a.mask).sum() < 0.3 * mask.sum())


def _is_new(match: Match, earlier: Match) -> bool:
    """A poorer fit to a frame must not hide the window that the better one has found."""
    more = len(match.fit.a) > len(earlier.fit.a) or not earlier.odds.related
    return more or _fresh(match, earlier)


def _have_features(a: Picture, b: Picture) -> bool:
    return min(len(a.features.points), len(b.features.points)) >= 3


def matches(
    a: Picture,
    b: Picture,
    handedness: Sequence[bool],
    most: int,
    slight: list[Fit] | None = None,
    *,
    details: bool = False,
) -> Iterator[Match]:
    """Each transform on which both the features and some pixels agree.

    With `slight`, no pixel is read for a fit that is probably chance, or that is probably a detail
    and costly. The latter are put there. With `details`, a smaller chance of one is enough.
    """
    # What the first fit has left over is as seldom worth the pixels as a costly file is.
    choosy = max(math.prod(a.size), math.prod(b.size)) > _COSTLY_PIXELS
    for mirrored in handedness if _have_features(a, b) else ():
        for fit in Matches(a, b, mirrored).fits(most):
            odds = weigh("features", of_fit(fit))
            worth = 1 - odds.unrelated if details else odds.backdrop + odds.picture
            real = odds.detail > odds.unrelated and not choosy
            if slight is not None and worth < _WORTH[choosy] and not real:
                slight += [fit] * odds.beyond_chance
            elif match := ask_pixels(a, b, fit):
                yield reconsidered(a, b, match, details=details)
                choosy = True
