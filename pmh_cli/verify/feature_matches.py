"""The transforms that two images' features agree on."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pmh_cli.features.descriptors import MIRROR, unpack
from pmh_cli.features.products import as_table, products
from pmh_cli.verify.correspondences import (
    Searchable,
    consensus,
    distinct,
    guided,
    nearest_two,
    searchable,
    spread,
)
from pmh_cli.verify.homography import centre_of, jacobian, project, scale_at
from pmh_cli.verify.picture import Picture
from pmh_cli.verify.ransac import fit_transform

_RATIO = 0.9  # Lowe's test, loosened: geometry removes what it lets through
_LIKENESS = 0.8  # cosine between descriptors that may show one spot
_TOLERANCE = 2.5  # pixels, in the coarser frame
_FEWEST = 4  # spots. So few prove nothing, but the pixels are asked next
_PROPOSALS = 64
_PLENTY = 80  # inliers, past which more would change nothing
_SLIGHT, _STREWN = 0.05, 0.15  # an extent and a density
_USUAL_CHANCES = 500 * 500
_FEWEST_AGAIN = 5  # surely matched spots that a second transform must start from


@dataclass(frozen=True)
class Fit:
    homography: np.ndarray  # between the frames, from a to b
    mirrored: bool
    a: np.ndarray  # (inliers, 2) positions, each spot once
    b: np.ndarray
    # Each in the picture where it is greater:
    extent: float = 1.0  # the inliers' share of the area that its features cover
    density: float = 1.0  # their share of the features that such an area holds
    chances: int = 1  # pairs of features that could have matched

    @property
    def support(self) -> int:
        """The inliers, less one for each doubling of the chances past the default's."""
        return len(self.a) - max(self.chances // _USUAL_CHANCES, 1).bit_length() + 1


class Matches:
    """Tentative matches between two pictures, for one of the two handednesses."""

    def __init__(self, a: Picture, b: Picture, mirrored: bool) -> None:
        self.mirrored = mirrored
        self.points_a, self.points_b = a.features.points, b.features.points
        (self._a, ours, in_a), (self._b, theirs, in_b) = _prepared(a), _prepared(b)
        self._dots = products(ours.take(MIRROR, axis=1) if mirrored else ours, as_table(theirs))
        where, (best, second) = nearest_two(self._dots, self._a, self._b)
        ratio = np.sqrt(np.maximum(1 - best, 1e-4) / np.maximum(1 - second, 1e-4))
        rows = np.flatnonzero((ratio < _RATIO) & (best > _LIKENESS))
        self.rows = rows[np.argsort(ratio[rows], kind="stable")]  # features of a, surest first
        self.columns = where[self.rows]
        self._spreads = in_a, in_b

    def fits(self, most: int, *, large: bool = False) -> Iterator[Fit]:
        """Transforms, best supported first. A toolbar and a photo can each have their own.

        With `large`, those after the first are left out if their matches are slight.
        """
        a, b = self.points_a[self.rows], self.points_b[self.columns]
        for attempt in range(most):
            if len(a) < _FEWEST - 1:
                return
            loose = consensus(a, b, self.mirrored, _PROPOSALS)
            seeds = distinct(a, b, loose)
            if seeds.sum() < (_FEWEST_AGAIN if attempt else _FEWEST - 1):
                return
            slight = large and attempt and _is_slight(*self._measures(a[seeds], b[seeds]))
            fit = None if slight else self._grow(a[seeds], b[seeds])
            if fit:
                yield fit
                reach = 2 * _TOLERANCE * max(scale_at(fit.homography, centre_of(fit.a)), 1)
                explained = _errors(fit.homography, a[:, :2], b[:, :2]) < reach
                loose = explained if explained.sum() >= _FEWEST - 1 else loose
            a, b = a[~loose], b[~loose]

    def _measures(self, a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
        """The extent and the density of these matches, as in Fit."""
        in_a, in_b = spread(a) / self._spreads[0], spread(b) / self._spreads[1]
        return max(in_a, in_b), len(a) / min(in_a * len(self.points_a), in_b * len(self.points_b))

    def _grow(self, a: np.ndarray, b: np.ndarray) -> Fit | None:
        """Fit, look for more matches where the fit expects them, and fit again."""
        tolerance = _TOLERANCE * max(float(np.sort(b[:, 2] / a[:, 2])[len(a) // 2]), 1)
        homography, inliers = fit_transform(a[:, :2], b[:, :2], tolerance, self.mirrored)
        for _ in range(4):
            if homography is None:
                return None
            if (before := len(inliers)) >= max(_PLENTY, 0.8 * len(a)):
                break
            linear = jacobian(homography, centre_of(a[inliers, :2]))
            where = guided(
                self._dots, self._a, self._b, homography, linear, 3 * tolerance, _LIKENESS
            )
            a, b = self.points_a[where >= 0], self.points_b[where[where >= 0]]
            spots = distinct(a, b, np.ones(len(a), bool))
            a, b = a[spots], b[spots]
            homography, inliers = fit_transform(a[:, :2], b[:, :2], tolerance, self.mirrored)
            if len(inliers) <= 1.15 * before or len(inliers) > 0.9 * len(a):
                break
        if homography is None or len(inliers) < _FEWEST:
            return None
        a, b = a.take(inliers, axis=0), b.take(inliers, axis=0)
        chances = len(self.points_a) * len(self.points_b)
        return Fit(homography, self.mirrored, a[:, :2], b[:, :2], *self._measures(a, b), chances)


def _is_slight(extent: float, density: float) -> bool:
    """Matches in a speck or a strip, or strewn thinly, as those of two texts in one font are."""
    return extent < _SLIGHT or density < _STREWN


@lru_cache(maxsize=16)
def _prepared(picture: Picture) -> tuple[Searchable, np.ndarray, float]:
    """Its features, their descriptors, and their spread."""
    points, values = picture.features.points, unpack(picture.features.descriptors, np.uint8)
    return searchable(points, values), values, spread(points)


def _errors(homography: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.hypot(*(project(homography, a) - b).T)
