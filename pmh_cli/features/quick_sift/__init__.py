"""SIFT (Lowe), compiled, and several times as fast as OpenCV's.

It differs in three ways. The picture's sides are not doubled. The pyramid is in 16-bit whole
numbers. Orientations and descriptors come from a small patch of samples, whatever a feature's size.
Descriptors are laid out as OpenCV's are, so one vocabulary serves both.
"""

import math

import numpy as np

from pmh_cli.features.quick_sift.descriptor import descriptors
from pmh_cli.features.quick_sift.extrema import OCTAVE, strongest_spots
from pmh_cli.features.quick_sift.orientation import oriented
from pmh_cli.features.quick_sift.pyramid import build_pyramid

_FEATURES_A_SPOT = 1.1  # at the least, in nearly every picture: some spots have two orientations


def detect(grey: np.ndarray, layers: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The `points` and `descriptors` of Features, strongest first, and `most` of them at most."""
    pyramid = build_pyramid(grey, layers)
    spots = oriented(pyramid, strongest_spots(pyramid, math.ceil(most / _FEATURES_A_SPOT)), most)
    points = spots[:, :4] * np.array([1, 1, 2, 1], np.float32)  # a size is twice the blur
    points[:, :3] *= np.exp2(spots[:, OCTAVE, None])
    return points, descriptors(pyramid, spots)
