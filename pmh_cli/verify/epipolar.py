"""Matches between two views of a scene that is not flat, so that no one homography fits."""

import cv2
import numpy as np

from pmh_cli.verify.correspondences import distinct
from pmh_cli.verify.feature_matches import Fit, Matches
from pmh_cli.verify.ransac import fit_transform

_NEIGHBOURS = 12
_SUPPORT = 3  # neighbouring matches that must move as this one does
FEWEST = 14  # matches that tie two views together
_EPIPOLAR_PIXELS = 2.5


def scene_fit(matches: Matches) -> Fit | None:
    """Matches that agree with their neighbours and with one camera motion; the main plane's map.

    Seven free parameters fit many chance matches, so the local test comes first.
    """
    a, b = matches.points_a[matches.rows], matches.points_b[matches.columns]
    spots = distinct(a, b, np.ones(len(a), bool))
    a, b = a[spots], b[spots]
    if len(a) < FEWEST:
        return None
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
    if len(a) < FEWEST:
        return None
    _, found = cv2.findFundamentalMat(a, b, cv2.FM_RANSAC, _EPIPOLAR_PIXELS, 0.999)
    if found is None or np.count_nonzero(found) < FEWEST:
        return None
    a, b = a[found[:, 0] > 0], b[found[:, 0] > 0]
    homography, _ = fit_transform(a, b, 3 * _EPIPOLAR_PIXELS, False)
    return None if homography is None else Fit(homography, False, a, b)
