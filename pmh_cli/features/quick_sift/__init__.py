"""SIFT (Lowe), compiled, and several times as fast as OpenCV's.

It differs in three ways. The picture's sides are not doubled. The pyramid is in 16-bit whole
numbers. Orientations and descriptors come from a small patch of samples, whatever a feature's size.
Descriptors are laid out as OpenCV's are, so one vocabulary serves both.
"""

import math

import numpy as np

from pmh_cli.base.compiled import kernel
from pmh_cli.features.quick_sift.descriptor import descriptors
from pmh_cli.features.quick_sift.extrema import ANGLE, BLUR, OCTAVE, X, Y, strongest_spots
from pmh_cli.features.quick_sift.orientation import oriented
from pmh_cli.features.quick_sift.pyramid import build_pyramid

_FEATURES_A_SPOT = 1.1  # at the least, in nearly every picture: some spots have two orientations


def detect(grey: np.ndarray, layers: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The `points` and `descriptors` of Features, strongest first, and `most` of them at most."""
    pyramid = build_pyramid(grey, layers)
    spots = oriented(pyramid, strongest_spots(pyramid, math.ceil(most / _FEATURES_A_SPOT)), most)
    return _points(spots), descriptors(pyramid, spots)


@kernel
def _points(spots: np.ndarray) -> np.ndarray:
    """In the picture's pixels. A size is twice the blur."""
    points = np.empty((len(spots), 4), np.float32)
    for n in range(len(spots)):
        scale = 1 << int(spots[n, OCTAVE])
        points[n, 0], points[n, 1] = spots[n, X] * scale, spots[n, Y] * scale
        points[n, 2], points[n, 3] = spots[n, BLUR] * scale * 2, spots[n, ANGLE]
    return points
