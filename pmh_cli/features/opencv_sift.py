"""SIFT (Lowe) by OpenCV."""

import cv2
import numpy as np

from pmh_cli.features.descriptors import PACKED_BYTES, pack

# Low, so that faint pictures get features too. The budget keeps the strong ones in the others.
_CONTRAST = 0.01
_SIGMA = 1.5  # a little under Lowe's 1.6, which finds the same features in fewer pixels


def detect(grey: np.ndarray, layers: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The `points` and `descriptors` of Features, `most` of them at most."""
    sift = cv2.SIFT_create(0, layers, _CONTRAST, 10, _SIGMA, True)
    found = sift.detect(grey) if min(grey.shape) >= 8 else ()
    if not found:
        return np.empty((0, 4), np.float32), np.empty((0, PACKED_BYTES), np.uint8)
    # Large features survive shrinking and blur, so size counts as well as strength.
    found = sorted(found, key=lambda point: -point.response * point.size)[:most]
    # Half the blur, one octave up, is the same smoothed image at half the resolution. Descriptors
    # taken there match as well and cost a quarter. The octave is the low byte, from -1.
    for point in found:
        point.octave = (point.octave & ~255) | ((point.octave + 1) & 255)
    sift.setSigma(_SIGMA / 2)
    found, descriptors = sift.compute(grey, found)
    points = np.array([(*point.pt, point.size, point.angle) for point in found], np.float32)
    points[:, 3] *= np.pi / 180
    return points, pack(descriptors)
