"""The transforms that two images' features agree on."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from pmh_cli.images.descriptors import MIRROR
from pmh_cli.matching.kernels import consensus, distinct, guided, nearest_two
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.regions import jacobian, project, scale_at

_RATIO = 0.9  # Lowe's test, loosened: geometry removes what it lets through
_LIKENESS = 0.8  # cosine between descriptors that may show one spot
_TOLERANCE = 2.5  # pixels, in the coarser frame
_FEWEST = 4  # spots. So few prove nothing, but the pixels are asked next
_PROPOSALS = 64
_MOST_SQUASHED = 5.0


@dataclass(frozen=True)
class Fit:
    homography: np.ndarray  # between the frames, from a to b
    mirrored: bool
    a: np.ndarray  # (inliers, 2) positions, each spot once
    b: np.ndarray


class Matches:
    """Tentative matches between two pictures, for one of the two handednesses."""

    def __init__(self, a: Picture, b: Picture, mirrored: bool) -> None:
        self.mirrored = mirrored
        self.points_a, self.points_b = a.features.points, b.features.points
        self._likeness = (a.vectors.take(MIRROR, axis=1) if mirrored else a.vectors) @ b.vectors.T
        where, best, second = nearest_two(self._likeness)
        ratio = np.sqrt(np.maximum(1 - best, 1e-4) / np.maximum(1 - second, 1e-4))
        rows = np.flatnonzero((ratio < _RATIO) & (best > _LIKENESS))
        self.rows = rows[np.argsort(ratio[rows], kind="stable")]  # features of a, surest first
        self.columns = where[self.rows]

    def fits(self, most: int) -> Iterator[Fit]:
        """Transforms, best supported first. A toolbar and a photo can each have their own."""
        a, b = self.points_a[self.rows], self.points_b[self.columns]
        for _ in range(most):
            if len(a) < _FEWEST - 1:
                return
            loose = consensus(a, b, self.mirrored, _PROPOSALS)
            seeds = distinct(a, b, loose)
            if seeds.sum() < _FEWEST - 1:
                return
            fit = self._grow(a[seeds], b[seeds])
            if fit:
                yield fit
                reach = 2 * _TOLERANCE * max(scale_at(fit.homography, fit.a.mean(axis=0)), 1)
                explained = _errors(fit.homography, a[:, :2], b[:, :2]) < reach
                loose = explained if explained.sum() >= _FEWEST - 1 else loose
            a, b = a[~loose], b[~loose]

    def _grow(self, a: np.ndarray, b: np.ndarray) -> Fit | None:
        """Fit, look for more matches where the fit expects them, and fit again."""
        tolerance = _TOLERANCE * max(float(np.median(b[:, 2] / a[:, 2])), 1)
        homography, inliers = fit_transform(a[:, :2], b[:, :2], tolerance, self.mirrored)
        for _ in range(4):
            if homography is None:
                return None
            before = inliers.sum()
            expected = _expected(homography, self.points_a, a[inliers, :2].mean(axis=0))
            where = guided(self._likeness, expected, self.points_b, 3 * tolerance, _LIKENESS)
            a, b = self.points_a[where >= 0], self.points_b[where[where >= 0]]
            spots = distinct(a, b, np.ones(len(a), bool))
            a, b = a[spots], b[spots]
            homography, inliers = fit_transform(a[:, :2], b[:, :2], tolerance, self.mirrored)
            if inliers.sum() <= 1.15 * before or inliers.mean() > 0.9:
                break
        if homography is None or inliers.sum() < _FEWEST:
            return None
        return Fit(homography, self.mirrored, a[inliers, :2], b[inliers, :2])


def _expected(homography: np.ndarray, points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Where features should be in the other image, with what size and angle."""
    linear = jacobian(homography, centre)
    expected = np.empty((len(points), 4))
    expected[:, :2] = project(homography, points[:, :2])
    expected[:, 2] = points[:, 2] * scale_at(homography, centre)
    # An angle is that of a gradient, which turns with the inverse transpose.
    x, y = np.linalg.inv(linear).T @ (np.cos(points[:, 3]), np.sin(points[:, 3]))
    expected[:, 3] = np.arctan2(y, x)
    return expected


def _errors(homography: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.hypot(*(project(homography, a) - b).T)


def fit_transform(
    a: np.ndarray, b: np.ndarray, tolerance: float, mirrored: bool
) -> tuple[np.ndarray | None, np.ndarray]:
    """The simplest of a similarity, an affine map and a homography that fits, and its inliers.

    A freer model fitted to a small patch goes far astray outside it.
    """
    best, least, inliers = None, np.inf, np.zeros(len(a), bool)
    a, b = np.ascontiguousarray(a, np.float32), np.ascontiguousarray(b, np.float32)
    for freedom, homography in _models(a, b, tolerance, mirrored):
        errors = _errors(homography, a, b)
        close = errors < tolerance
        if close.sum() < 3 or not _plausible(homography, a[close], mirrored):
            continue
        # An information criterion on errors that are capped at the tolerance.
        capped = np.mean(np.minimum(errors / tolerance, 1) ** 2) + 0.004
        cost = 2 * len(a) * np.log(capped) + freedom * (2 + np.log(2 * len(a)))
        if cost < least:
            best, least, inliers = homography, cost, close
    return best, inliers


def _models(
    a: np.ndarray, b: np.ndarray, tolerance: float, mirrored: bool
) -> Iterator[tuple[int, np.ndarray]]:
    if len(a) < 3:
        return
    flip = np.array([1, -1 if mirrored else 1], np.float32)
    options = {"ransacReprojThreshold": tolerance, "maxIters": 200}
    matrix, _ = cv2.estimateAffinePartial2D(a * flip, b, refineIters=3, **options)
    if matrix is not None:
        yield 4, np.vstack([matrix * (*flip, 1), (0, 0, 1)])
    if len(a) >= 6:
        matrix, _ = cv2.estimateAffine2D(a, b, refineIters=3, **options)
        if matrix is not None:
            yield 6, np.vstack([matrix, (0, 0, 1)])
    if len(a) >= 9:
        matrix, _ = cv2.findHomography(a * flip, b, cv2.RANSAC, **options)
        if matrix is not None:
            matrix = matrix * (*flip, 1)
            yield 8, matrix * np.sign(matrix[2] @ (*a.mean(axis=0), 1))


def _plausible(homography: np.ndarray, points: np.ndarray, mirrored: bool) -> bool:
    depths = points @ homography[2, :2] + homography[2, 2]
    if not np.isfinite(homography).all() or depths.min() <= 0.25 * depths.max():
        return False
    (a, b), (c, d) = jacobian(homography, points.mean(axis=0))
    area = (a * d - b * c) * (-1 if mirrored else 1)
    # The sum of squares over the area is r + 1/r, for r the ratio of the map's two axes.
    return bool(1e-3 < area < 1e3 and (a * a + b * b + c * c + d * d) / area < _MOST_SQUASHED)
