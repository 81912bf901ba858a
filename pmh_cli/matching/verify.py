"""Full verification of one pair: features, then pixels, then the close look."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter

import cv2
import numpy as np

from pmh_cli.images.glance import NEAR, glance_distance, is_plain
from pmh_cli.matching import closelook
from pmh_cli.matching.agreement import equally_sharp, overlay, realign
from pmh_cli.matching.geometry import Fit, Matches
from pmh_cli.matching.origin import sources
from pmh_cli.matching.picture import Picture, rescaling
from pmh_cli.matching.regions import bounding_box, corners, inside, pack_mask, project
from pmh_cli.matching.relations import is_substantial, may_be_duplicate, relation_of
from pmh_cli.matching.shared import Shared, shared_region
from pmh_cli.matching.verdicts import (
    CONTAINS,
    DETAIL,
    DUPLICATE,
    EDITED,
    IDENTICAL,
    OVERLAP,
    UNRELATED,
    new_verdict,
    turned,
)
from pmh_cli.matching.views import scene_fit
from pmh_cli.records import RELATIONS

_FITS = 3  # transforms tried for each handedness
_PLACES = 8
_merit = attrgetter("merit")
_SETTLED = 0.75  # agreement at which no better alignment is sought
_FOUND = 0.5  # share of one picture that leaves no room for a better fit
_MANY = 16
_HOPELESS = 0.1  # strength that no realignment makes substantial


@dataclass(frozen=True)
class Match:
    fit: Fit
    views: np.ndarray  # the homography between the views
    shared: Shared

    @property
    def merit(self) -> tuple[bool, float]:
        return is_substantial(self.shared, len(self.fit.a)), self.shared.strength


def verify(a: Picture, b: Picture, handedness: Sequence[bool], *, views: bool) -> np.ndarray:
    """The verdict, with `a` as id 0 and `b` as id 1. `handedness` says whether to try mirrored."""
    assert a.glance is not None and b.glance is not None
    near = glance_distance(a.glance, b.glance)[0] < NEAR
    frames = rescaling(a.size, b.size)
    if is_plain(a.glance)[0] or is_plain(b.glance)[0]:
        return look_closely(a, b, frames, new_verdict(), plain=True) if near else new_verdict()
    best = None
    for match in matches(a, b, handedness, _FITS, large=True):
        if best is None or (
            match.merit > best.merit and (not best.shared.ring or _fresh(match, best))
        ):
            best = match
        if best.merit[0] and max(best.shared.a.scattered, best.shared.b.scattered) > _FOUND:
            break
    verdict = judge(a, b, best) if best else new_verdict()
    if best and verdict["relation"] <= OVERLAP and may_be_duplicate(best.shared):
        homography = _full_size(a, b, best.views)
        if closelook.could_be_duplicate(homography, a.size, b.size):
            verdict = look_closely(a, b, homography, verdict)
    refuted = best is not None and len(best.fit.a) >= _MANY and not best.merit[0]
    if near and not verdict["looked"] and not refuted:  # too few features to align it by
        verdict = look_closely(a, b, frames, verdict)
    if views and verdict["relation"] == UNRELATED and _have_features(a, b):
        fit = scene_fit(Matches(a, b, False))
        verdict = _scene_verdict(a, b, fit) if fit else verdict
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


def whole_verdict(picture: Picture) -> np.ndarray:
    """Of a picture and a file with the same bytes."""
    verdict = new_verdict()
    verdict["relation"], verdict["homography"] = IDENTICAL, np.eye(3)
    _place(verdict, picture, picture, corners(picture.size))
    return verdict


def _have_features(a: Picture, b: Picture) -> bool:
    return min(len(a.features.points), len(b.features.points)) >= 3


def matches(
    a: Picture, b: Picture, handedness: Sequence[bool], most: int, *, large: bool = False
) -> Iterator[Match]:
    """Each transform on which both the features and some pixels agree."""
    for mirrored in handedness if _have_features(a, b) else ():
        for fit in Matches(a, b, mirrored).fits(most, large=large):
            if match := _ask_pixels(a, b, fit):
                yield match


def _ask_pixels(a: Picture, b: Picture, fit: Fit) -> Match | None:
    to_view = rescaling(a.features.frame, a.view_size)
    views = rescaling(b.features.frame, b.view_size) @ fit.homography @ np.linalg.inv(to_view)
    centre = project(to_view, fit.a).mean(axis=0)
    shown = overlay(a.view, b.view, views, centre)
    shared = shown and shared_region(a, b, shown)
    if not shown or not shared:
        return None
    match = Match(fit, views, shared)
    if shared.agreement >= _SETTLED or max(shared.a.share, shared.b.share) > _FOUND:
        return match
    tries = [match]
    if (even := equally_sharp(shown)) is not shown and (shared := shared_region(a, b, even)):
        tries.append(Match(fit, views, shared))
    # Many inliers on a map without perspective leave no room for a better alignment.
    exact = len(fit.a) >= _MANY and not fit.homography[2, :2].any()
    if not exact and max(one.shared.strength for one in tries) > _HOPELESS:
        better = realign(even, views, fit.mirrored)
        shown = overlay(a.view, b.view, better, centre) if better is not views else None
        if shown and (shared := shared_region(a, b, equally_sharp(shown))):
            tries.append(Match(fit, better, shared))
    return max(tries, key=lambda one: one.shared.strength)


def _full_size(a: Picture, b: Picture, views: np.ndarray) -> np.ndarray:
    return rescaling(b.view_size, b.size) @ views @ rescaling(a.size, a.view_size)


def judge(a: Picture, b: Picture, match: Match) -> np.ndarray:
    """The verdict that a match gives without the close look."""
    shared, views = match.shared, match.views
    relation, turn = relation_of(shared, views, len(match.fit.a))
    verdict = new_verdict(1, 0) if turn else new_verdict()
    if turn:
        a, b, views = b, a, np.linalg.inv(views)
        shared = Shared(shared.b, shared.a, shared.agreement, shared.ring, shared.blanks_match)
    verdict["relation"], verdict["mirrored"] = relation, match.fit.mirrored
    verdict["inliers"], verdict["strength"] = len(match.fit.a), shared.strength
    verdict["homography"] = _full_size(a, b, views)
    verdict["mask"] = [pack_mask(shared.a.mask), pack_mask(shared.b.mask)]
    if relation == EDITED or (relation == CONTAINS and shared.b.mask.mean() > 0.8):
        outline = _frames_outline(verdict["homography"], a, b)
    else:
        outline = project(rescaling(a.view_size, a.size), shared.a.outline)
    _place(verdict, a, b, outline)
    if relation in (CONTAINS, OVERLAP):
        *verdict["source"], verdict["seam"] = sources(a, b, views, shared, relation == CONTAINS)
    return verdict


def look_closely(
    a: Picture, b: Picture, homography: np.ndarray, otherwise: np.ndarray, *, plain: bool = False
) -> np.ndarray:
    """An `identical` or `duplicate` verdict if the close look gives one."""
    look = closelook.look(a.path, b.path, homography, plain=plain)
    verdict = otherwise if not look.relation or otherwise["a"] == 0 else turned(otherwise)
    verdict["looked"] = True
    if look.relation:
        verdict["relation"], verdict["detail"] = RELATIONS.index(look.relation), look.detail
        verdict["homography"], verdict["mirrored"] = look.homography, False
        verdict["strength"], verdict["source"], verdict["seam"] = 2, False, False
        masks = (
            inside(look.homography, a.size, b.size),
            inside(np.linalg.inv(look.homography), b.size, a.size),
        )
        verdict["mask"] = [pack_mask(mask) for mask in masks]
        _place(verdict, a, b, _frames_outline(look.homography, a, b))
        assert verdict["relation"] <= DUPLICATE
    return verdict


def _scene_verdict(a: Picture, b: Picture, fit: Fit) -> np.ndarray:
    verdict = new_verdict()
    verdict["relation"], verdict["inliers"] = DETAIL, len(fit.a)
    to_a, to_b = rescaling(a.features.frame, a.size), rescaling(b.features.frame, b.size)
    verdict["homography"] = to_b @ fit.homography @ np.linalg.inv(to_a)
    for end, (picture, spots) in enumerate(((a, project(to_a, fit.a)), (b, project(to_b, fit.b)))):
        verdict["box"][end], verdict["cover"][end] = _extent(spots, picture)
    return verdict


def _frames_outline(homography: np.ndarray, a: Picture, b: Picture) -> np.ndarray:
    """The part of a's frame that is within b's."""
    own, other = corners(a.size), project(np.linalg.inv(homography), corners(b.size))
    if other.min() < -1e8:
        return own
    # Moved a little, because edges that coincide upset the intersection.
    area, both = cv2.intersectConvexConvex(own.astype("f4"), (other + 0.01).astype("f4"))
    return both.reshape(-1, 2).astype(float) if area > 0 else own


def _place(verdict: np.ndarray, a: Picture, b: Picture, outline: np.ndarray) -> None:
    verdict["box"][0], verdict["cover"][0] = _extent(outline, a)
    verdict["box"][1], verdict["cover"][1] = _extent(project(verdict["homography"], outline), b)


def _extent(points: np.ndarray, picture: Picture) -> tuple[tuple[int, int, int, int], float]:
    """The points' box, and the share of the picture that their hull takes."""
    points = np.clip(points, -0.5, np.subtract(picture.size, 0.5))
    area = cv2.contourArea(cv2.convexHull(points.astype(np.float32)))
    return bounding_box(points, picture.size), min(area / (picture.size[0] * picture.size[1]), 1.0)
