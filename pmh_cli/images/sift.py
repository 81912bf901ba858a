"""SIFT features (Lowe) of one image, at a fixed area and within a fixed budget."""

from dataclasses import dataclass

import cv2
import numpy as np

from pmh_cli.images.descriptors import PACKED_BYTES, pack
from pmh_cli.settings import Settings

_MOST_ENLARGED = 2.0  # past this, enlarging finds nothing new
# Low, so that faint pictures get features too. The budget keeps the strong ones in the others.
_CONTRAST = 0.01
_SIGMA = 1.5  # a little under Lowe's 1.6, which finds the same features in fewer pixels


@dataclass(frozen=True)
class Features:
    frame: tuple[int, int]  # width and height of the picture that SIFT saw
    points: np.ndarray  # (n, 4) float32: x, y, size, angle in radians
    descriptors: np.ndarray  # (n, 64) uint8, packed


def describe(grey: np.ndarray, settings: Settings) -> Features:
    scale = min((settings.pixels / grey.size) ** 0.5, _MOST_ENLARGED)
    if abs(scale - 1) > 0.02:
        size = [max(round(side * scale), 1) for side in grey.shape[::-1]]
        grey = cv2.resize(
            grey, size, interpolation=cv2.INTER_CUBIC if scale > 1 else cv2.INTER_AREA
        )
    frame = (grey.shape[1], grey.shape[0])
    sift = cv2.SIFT_create(0, settings.layers, _CONTRAST, 10, _SIGMA, True)
    found = sift.detect(grey) if min(frame) >= 8 else ()
    if not found:
        return Features(frame, np.empty((0, 4), np.float32), np.empty((0, PACKED_BYTES), np.uint8))
    # Large features survive shrinking and blur, so size counts as well as strength.
    found = sorted(found, key=lambda point: -point.response * point.size)[: settings.features]
    # Half the blur, one octave up, is the same smoothed image at half the resolution. Descriptors
    # taken there match as well and cost a quarter. The octave is the low byte, from -1.
    for point in found:
        point.octave = (point.octave & ~255) | ((point.octave + 1) & 255)
    sift.setSigma(_SIGMA / 2)
    found, descriptors = sift.compute(grey, found)
    points = np.array([(*point.pt, point.size, point.angle) for point in found], np.float32)
    points[:, 3] *= np.pi / 180
    return Features(frame, points, pack(descriptors))
