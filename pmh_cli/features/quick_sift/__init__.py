"""SIFT (Lowe), compiled, and about ten times as fast as OpenCV's.

It differs in three ways. The picture's sides are not doubled. The pyramid is in 16-bit whole
numbers. Orientations and descriptors come from a small patch of samples, whatever a feature's size.
Descriptors are laid out as OpenCV's are, so a vocabulary serves both.
"""

import numpy as np

from pmh_cli.features.quick_sift.extrema import strongest_spots
from pmh_cli.features.quick_sift.gradients import descriptors, orientations
from pmh_cli.features.quick_sift.pyramid import build_pyramid


def detect(grey: np.ndarray, layers: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The `points` and `descriptors` of Features, strongest first, and `most` of them at most."""
    pyramid = build_pyramid(grey, layers)
    spots = strongest_spots(pyramid, most)
    rows, angles = orientations(pyramid, spots)
    spots, angles = spots[rows[:most]], angles[:most]
    scale = np.exp2(spots["octave"], dtype=np.float32)
    points = np.stack([spots["x"] * scale, spots["y"] * scale, 2 * spots["blur"] * scale, angles])
    return np.ascontiguousarray(points.T), descriptors(pyramid, spots, angles)
