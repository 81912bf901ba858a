"""The transforms that two pictures' features agree on.

`Matches.fits` finds homographies. `scene_fit` is for two views of a scene that is not flat, where
no one homography fits. The compiled loops of both are in `correspondences`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from pmh_cli.features.descriptors import distance_at, likeness, mirrored_values, unpack
from pmh_cli.features.products import distances
from pmh_cli.images.geometry import centre_of, jacobian, project, scale_at
from pmh_cli.matching.correspondences import (
    Searchable,
    consensus,
    distinct,
    guided,
    nearest_two,
    searchable,
    spread,
)
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.ransac import fit_transform

_RATIO = 0.9  # Lowe's test, loosened: geometry removes what it lets through
_LIKENESS = 0.8  # of descriptors that may show one spot
_FARTHEST = distance_at(_LIKENESS)
_TOLERANCE = 2.5  # pixels, in the coarser frame
_FEWEST = 4  # spots. So few prove nothing, but the pixels are asked next
_PROPOSALS = 64  # of the surest matches, each of which proposes a transform
_SURE, _PLENTY = 16, 80  # inliers that are no chance, and past which more would change nothing
FEWEST_IN_SCENE = 14  # matches that tie two views together
_NEIGHBOURS, _SUPPORT = 12, 3  # of a match in a scene, and those of them that must move as it does
_EPIPOLAR_PIXELS = 2.5


@dataclass(frozen=True)
class Fit:
    homography: np.ndarray  # between the frames, from a to b
    mirrored: bool
    a: np.ndarray  # (inliers, 2) positions, each spot once
    b: np.ndarray
    seeds: int = 0  # the matches that were sure by themselves, and that it started from
    likeness: float = 1.0  # the mean of that of the inliers' descriptors
    chances: int = 1  # pairs of features that could have matched
    # Each in the picture where it is greater:
    extent: float = 1.0  # the inliers' share of the area that its features cover
    density: float = 1.0  # their share of the features that such an area holds

    @property
    def is_sure(self) -> bool:
        return len(self.a) >= _SURE

    @property
    def is_exact(self) -> bool:
        """Many inliers on a map without perspective leave no room for a better alignment."""
        return self.is_sure and not self.homography[2, :2].any()


class FeatureMatches:
    """Tentative matches between two pictures, for one of the two handednesses."""

    def __init__(self, a: Picture, b: Picture, mirrored: bool) -> None:
        self.mirrored = mirrored
        self.a, ours, self._spread_a = _prepared(a)
        self.b, theirs, self._spread_b = _prepared(b)
        self._far = distances(mirrored_values(ours) if mirrored else ours, theirs)
        where, least = nearest_two(self._far, len(theirs))
        best, second = likeness(least)
        ratio = np.sqrt(np.maximum(1 - best, 1e-4) / np.maximum(1 - second, 1e-4))
        rows = np.flatnonzero((ratio < _RATIO) & (best > _LIKENESS))
        self.rows = rows[np.argsort(ratio[rows], kind="stable")]  # features of a, surest first
        self.columns = where[self.rows]

    def fits(self, most: int) -> Iterator[Fit]:
        """Transforms, best supported first. A toolbar and a photo can each have their own."""
        rows, columns = self.rows, self.columns
        for attempt in range(most):
            if len(rows) < _FEWEST - 1:
                return
            a, b = self.a.points[rows], self.b.points[columns]
            loose = consensus(a, b, self.mirrored, _PROPOSALS)
            seeds = distinct(a, b, loose)
            if seeds.sum() < (_FEWEST if attempt else _FEWEST - 1):
                return
            if fit := self._grow(rows[seeds], columns[seeds]):
                yield fit
                reach = 2 * _TOLERANCE * max(scale_at(fit.homography, centre_of(fit.a)), 1)
                explained = np.hypot(*(project(fit.homography, a[:, :2]) - b[:, :2]).T) < reach
                loose = explained if explained.sum() >= _FEWEST - 1 else loose
            rows, columns = rows[~loose], columns[~loose]

    def _grow(self, rows: np.ndarray, columns: np.ndarray) -> Fit | None:
        """Fit, look for more matches where the fit expects them, and fit again."""
        seeds = len(rows)
        a, b = self.a.points[rows], self.b.points[columns]
        usual_zoom = float(np.sort(b[:, 2] / a[:, 2])[len(a) // 2])
        tolerance = _TOLERANCE * max(usual_zoom, 1)
        homography, inliers = fit_transform(a[:, :2], b[:, :2], tolerance, self.mirrored)
        for _ in range(4):
            if homography is None:
                return None
            if (before := len(inliers)) >= max(_PLENTY, 0.8 * len(a)):
                break
            linear = jacobian(homography, centre_of(a[inliers, :2]))
            where = guided(self._far, self.a, self.b, homography, linear, 3 * tolerance, _FARTHEST)
            rows = np.flatnonzero(where >= 0)
            a, b = self.a.points[rows], self.b.points[where[rows]]
            spots = distinct(a, b, np.ones(len(a), bool))
            a, b, rows, columns = a[spots], b[spots], rows[spots], where[rows[spots]]
            homography, inliers = fit_transform(a[:, :2], b[:, :2], tolerance, self.mirrored)
            if len(inliers) <= 1.15 * before or len(inliers) > 0.9 * len(a):
                break
        if homography is None or len(inliers) < _FEWEST:
            return None
        return self._fit(homography, rows[inliers], columns[inliers], seeds)

    def _fit(
        self, homography: np.ndarray, rows: np.ndarray, columns: np.ndarray, seeds: int
    ) -> Fit:
        a, b = self.a.points.take(rows, axis=0), self.b.points.take(columns, axis=0)
        in_a, in_b = spread(a) / self._spread_a, spread(b) / self._spread_b
        return Fit(
            homography,
            self.mirrored,
            a[:, :2],
            b[:, :2],
            seeds=seeds,
            likeness=float(likeness(self._far[rows, columns]).mean()),
            chances=len(self.a.points) * len(self.b.points),
            extent=max(in_a, in_b),
            density=len(a) / min(in_a * len(self.a.points), in_b * len(self.b.points)),
        )


@lru_cache(maxsize=16)
def _prepared(picture: Picture) -> tuple[Searchable, np.ndarray, float]:
    """Its features, their descriptors, and their spread."""
    points, values = picture.features.points, unpack(picture.features.descriptors)
    return searchable(points), values, spread(points)


def scene_fit(matches: FeatureMatches) -> Fit | None:
    """Matches that agree with their neighbours and with one camera motion; the main plane's map.

    Seven free parameters fit many chance matches, so the local test comes first.
    """
    a, b = matches.a.points[matches.rows], matches.b.points[matches.columns]
    spots = distinct(a, b, np.ones(len(a), bool))
    a, b = a[spots], b[spots]
    if len(a) < FEWEST_IN_SCENE:
        return None
    # As complex numbers, a zoom and a turn are one factor.
    at_a, at_b = a[:, 0] + 1j * a[:, 1], b[:, 0] + 1j * b[:, 1]
    motion = b[:, 2] / a[:, 2] * np.exp(1j * (b[:, 3] - a[:, 3]))  # each match's zoom and turn
    apart = at_a[None] - at_a[:, None]
    count = min(max(_NEIGHBOURS, len(a) // 8), len(a) - 1)
    near = np.argsort(np.abs(apart), axis=1, kind="stable")[:, 1 : count + 1]
    expected = motion[:, None] * np.take_along_axis(apart, near, axis=1)
    placed = np.abs(at_b[near] - at_b[:, None] - expected) < 0.35 * np.abs(expected) + 2
    alike = np.abs(motion[near] / motion[:, None] - 1) < 0.45
    steady = (placed & alike).sum(axis=1) >= _SUPPORT
    a, b = a[steady, :2], b[steady, :2]
    if len(a) < FEWEST_IN_SCENE:
        return None
    _, found = cv2.findFundamentalMat(a, b, cv2.FM_RANSAC, _EPIPOLAR_PIXELS, 0.999)
    if found is None or np.count_nonzero(found) < FEWEST_IN_SCENE:
        return None
    a, b = a[found[:, 0] > 0], b[found[:, 0] > 0]
    homography, _ = fit_transform(a, b, 3 * _EPIPOLAR_PIXELS, False)
    return None if homography is None else Fit(homography, False, a, b)
