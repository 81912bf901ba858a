"""The steps from two pictures to a verdict, in order."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pmh_cli.base.pairs import DETAIL, EDITED, FILLING, UNRELATED, new_verdict
from pmh_cli.images.geometry import rescaling
from pmh_cli.matching.duplicates.align import could_be_duplicate
from pmh_cli.matching.duplicates.history import edit_lead
from pmh_cli.matching.feature_matches import FEWEST_IN_SCENE, FeatureMatches, Fit, scene_fit
from pmh_cli.matching.match import Match, ask_pixels
from pmh_cli.matching.measures import of_fit
from pmh_cli.matching.model import Odds, weigh
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.reading import filling_of, is_print, proofread
from pmh_cli.matching.relation import features_verdict, match_verdict
from pmh_cli.matching.small_matches import reconsidered
from pmh_cli.matching.whole_pair import as_duplicates, either_is_plain, look_alike, match_whole

_FITS, _PLACES = 3, 8  # transforms tried for each handedness: for a verdict, and for `places`
# Decoding a camera's file costs more than all the rest, so it takes more to justify it.
_COSTLY_PIXELS = 3_000_000
_WORTH, _WORTH_IF_COSTLY = 0.03, 0.25  # chance of a substantial match that justifies decoding


def match_pair(
    a: Picture, b: Picture, handedness: Sequence[bool], *, views: bool, details: bool = False
) -> np.ndarray:
    """The verdict, with `a` as id 0 and `b` as id 1. `handedness` says whether to try mirrored.

    With `views`, two views of a scene that is not flat are a `detail`. With `details`, the pixels
    are asked about the smallest match too, and its enlarged measures decide.
    """
    if either_is_plain(a, b):
        return match_whole(a, b)
    best, slight = _best_match(a, b, handedness, details=details)
    verdict = match_verdict(best) if best else new_verdict()
    if verdict["relation"] == UNRELATED and slight:
        verdict = features_verdict(a, b, slight)
    verdict = _check_duplicates(a, b, best, verdict)
    if best and verdict["relation"] <= DETAIL and is_print(best):
        verdict = proofread(best, verdict)
    if verdict["relation"] == EDITED:
        verdict["source"] = edit_lead(a, b, verdict["homography"])
    if views and verdict["relation"] == DETAIL and verdict["inliers"] < FEWEST_IN_SCENE:
        verdict = new_verdict()  # thousands of features give a few such matches by chance
    if views and verdict["relation"] == UNRELATED and _have_features(a, b):
        fit = scene_fit(FeatureMatches(a, b, mirrored=False))
        verdict = features_verdict(a, b, fit) if fit else verdict
    return verdict


def filling(pattern: Picture, paper: Picture) -> np.ndarray:
    """Numbers for what is written on the paper and not on the pattern. Zeros if they differ."""
    match, _ = _best_match(pattern, paper, (False, True), details=False)
    return (filling_of(match) if match else np.zeros(FILLING)).astype(np.float16)


def places(
    picture: Picture, part: Picture, handedness: Sequence[bool], *, details: bool = False
) -> list[np.ndarray]:
    """A verdict for each place in `picture` (id 0) that shows `part`; else the best `detail`."""
    asked = (ask_pixels(picture, part, fit) for fit in _fits(picture, part, handedness, _PLACES))
    matches = [reconsidered(match, details=details) for match in asked if match]
    found: list[Match] = []
    for match in sorted(matches, key=lambda match: match.merit, reverse=True):
        is_new = all(_is_elsewhere(match, earlier) for earlier in found)
        if not found or (match.odds.substantial and is_new):
            found.append(match)
    return [verdict for verdict in map(match_verdict, found) if verdict["relation"] != UNRELATED]


def _best_match(
    a: Picture, b: Picture, handedness: Sequence[bool], *, details: bool
) -> tuple[Match | None, Fit | None]:
    """Also the first fit that is beyond chance, but too slight to be worth reading the pixels."""
    best: Match | None = None
    slight: Fit | None = None
    costly = max(math.prod(a.size), math.prod(b.size)) > _COSTLY_PIXELS
    for fit in _fits(a, b, handedness, _FITS):
        odds = weigh("features", of_fit(fit))
        # What one match has left over is as seldom worth the pixels as a costly file is.
        if _is_too_slight(odds, costly=costly or best is not None, details=details):
            if slight is None and odds.beyond_chance:
                slight = fit
        elif match := ask_pixels(a, b, fit):
            match = reconsidered(match, details=details)
            if best is None or _beats(match, best):
                best = match
            if best.odds.sure and best.shared.is_half:
                break
    return best, slight


def _fits(a: Picture, b: Picture, handedness: Sequence[bool], most: int) -> Iterator[Fit]:
    if _have_features(a, b):
        for mirrored in handedness:
            yield from FeatureMatches(a, b, mirrored).fits(most)


def _have_features(a: Picture, b: Picture) -> bool:
    return min(len(a.features.points), len(b.features.points)) >= 3


def _is_too_slight(odds: Odds, *, costly: bool, details: bool) -> bool:
    wanted = 1 - odds.unrelated if details else odds.backdrop + odds.picture
    if costly:
        return wanted < _WORTH_IF_COSTLY
    return wanted < _WORTH and odds.detail <= odds.unrelated


def _beats(match: Match, earlier: Match) -> bool:
    """A poorer fit to a template must not hide the hole that the better one has found."""
    has_more_inliers = len(match.fit.a) > len(earlier.fit.a)
    return match.merit > earlier.merit and (
        has_more_inliers or not earlier.odds.related or _is_elsewhere(match, earlier)
    )


def _is_elsewhere(match: Match, earlier: Match) -> bool:
    """Whether it is another place, and not a poorer fit to a part of the same one."""
    mask = match.shared.a.mask
    return bool((mask & earlier.shared.a.mask).sum() < 0.3 * mask.sum())


def _check_duplicates(
    a: Picture, b: Picture, match: Match | None, verdict: np.ndarray
) -> np.ndarray:
    """The model has no say in which pairs get the duplicate check, nor in its answer."""
    refuted = False
    if match:
        shared = match.shared
        refuted = match.fit.is_sure and (shared.clashing or not (shared.is_whole or shared.is_half))
        cut_short = a.truncated or b.truncated  # what is missing agrees with nothing
        worth_checking = cut_short or (shared.is_whole and not refuted)
        if worth_checking and could_be_duplicate(match.homography, a.size, b.size):
            return as_duplicates(a, b, match.homography, verdict)
    # There may have been too few features to align them by.
    if not refuted and look_alike(a, b):
        return as_duplicates(a, b, rescaling(a.size, b.size), verdict)
    return verdict
