"""Turning a match into a verdict: its relation, boxes and covers in full-size pixels."""

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from pmh_cli.records import RELATIONS
from pmh_cli.records.verdicts import (
    CONTAINS,
    DETAIL,
    DUPLICATE,
    EDITED,
    IDENTICAL,
    OVERLAP,
    new_verdict,
    turned,
)
from pmh_cli.verify.close_look.compare import look
from pmh_cli.verify.crop_or_composite import find_source
from pmh_cli.verify.feature_matches import Fit
from pmh_cli.verify.homography import beyond_horizon, bounding_box, corners, project, rescaling
from pmh_cli.verify.masks import inside
from pmh_cli.verify.picture import Picture
from pmh_cli.verify.relation import is_substantial, relation_of
from pmh_cli.verify.shared_region import Shared


@dataclass(frozen=True)
class Match:
    fit: Fit
    views: np.ndarray  # the homography between the views
    shared: Shared

    @cached_property
    def merit(self) -> tuple[bool, float]:
        return is_substantial(self.shared, len(self.fit.a)), self.shared.strength


def judge(a: Picture, b: Picture, match: Match) -> np.ndarray:
    """The verdict that a match gives without the close look."""
    shared, views = match.shared, match.views
    relation, turn = relation_of(shared, views, len(match.fit.a))
    verdict = new_verdict(1, 0) if turn else new_verdict()
    if turn:
        a, b, views = b, a, np.linalg.inv(views)
        shared = replace(shared, a=shared.b, b=shared.a)
    verdict["relation"], verdict["mirrored"] = relation, match.fit.mirrored
    verdict["inliers"], verdict["strength"] = len(match.fit.a), shared.strength
    verdict["homography"] = full_size(a, b, views)
    verdict["mask"] = [np.packbits(shared.a.mask), np.packbits(shared.b.mask)]
    if relation == EDITED or (relation == CONTAINS and shared.b.mask.mean() > 0.8):
        outline = _frames_outline(verdict["homography"], a, b)
    else:
        outline = project(rescaling(a.view_size, a.size), shared.a.outline)
    _place(verdict, a, b, outline)
    if relation in (CONTAINS, OVERLAP):
        *verdict["source"], verdict["seam"] = find_source(a, b, views, shared, relation == CONTAINS)
    return verdict


def look_closely(
    a: Picture, b: Picture, homography: np.ndarray, otherwise: np.ndarray, *, plain: bool = False
) -> np.ndarray:
    """An `identical` or `duplicate` verdict if the close look gives one."""
    seen = look(a.path, b.path, homography, plain=plain)
    verdict = otherwise if not seen.relation or otherwise["a"] == 0 else turned(otherwise)
    verdict["looked"] = True
    if seen.relation:
        verdict["relation"], verdict["detail"] = RELATIONS.index(seen.relation), seen.detail
        verdict["homography"], verdict["mirrored"] = seen.homography, False
        verdict["leads"] = seen.source, seen.profile
        verdict["strength"], verdict["source"], verdict["seam"] = 2, False, False
        masks = (
            inside(seen.homography, a.size, b.size),
            inside(np.linalg.inv(seen.homography), b.size, a.size),
        )
        verdict["mask"] = [np.packbits(mask) for mask in masks]
        _place(verdict, a, b, _frames_outline(seen.homography, a, b))
        assert verdict["relation"] <= DUPLICATE
    return verdict


def whole_verdict(picture: Picture) -> np.ndarray:
    """Of a picture and a file with the same bytes."""
    verdict = new_verdict()
    verdict["relation"], verdict["homography"] = IDENTICAL, np.eye(3)
    _place(verdict, picture, picture, corners(picture.size))
    return verdict


def features_verdict(a: Picture, b: Picture, fit: Fit) -> np.ndarray:
    verdict = new_verdict()
    verdict["relation"], verdict["inliers"], verdict["mirrored"] = DETAIL, len(fit.a), fit.mirrored
    to_a, to_b = rescaling(a.features.frame, a.size), rescaling(b.features.frame, b.size)
    verdict["homography"] = to_b @ fit.homography @ np.linalg.inv(to_a)
    for end, (picture, spots) in enumerate(((a, project(to_a, fit.a)), (b, project(to_b, fit.b)))):
        verdict["box"][end], verdict["cover"][end] = _extent(spots, picture)
    return verdict


def full_size(a: Picture, b: Picture, views: np.ndarray) -> np.ndarray:
    return rescaling(b.view_size, b.size) @ views @ rescaling(a.size, a.view_size)


def _frames_outline(homography: np.ndarray, a: Picture, b: Picture) -> np.ndarray:
    """The part of a's frame that is within b's."""
    own, other = corners(a.size), project(np.linalg.inv(homography), corners(b.size))
    if beyond_horizon(other):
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
