"""SIFT features (Lowe) of one image, at a fixed area and within a fixed budget."""

from dataclasses import dataclass

import cv2
import numpy as np

from pmh_cli.features.descriptors import PACKED_BYTES, pack
from pmh_cli.settings import Settings

_MOST_ENLARGED = 2.0  # past this, enlarging finds nothing new
# Low, so that faint pictures get features too. The budget keeps the strong ones in the others.
_CONTRAST = 0.01
_SIGMA = 1.5  # a little under Lowe's 1.6, which finds the same features in fewer pixels
FEW_FEATURES = 50  # too few to count on for collisions
# A speck stands this many grey levels out from its surroundings. Grain, once reduced, does not.
_SPECK, _SPECKS = 6, 12  # and this many make a pattern
_SPREAD = 1.6  # pixels: a blur that gives a speck a size that SIFT can find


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
    points, descriptors = _detect(grey, settings.layers, settings.features)
    room = settings.features - len(points)
    if room and len(points) < FEW_FEATURES and (spread := _spread_specks(grey)) is not None:
        more = _detect(spread, settings.layers, room)
        points, descriptors = np.vstack([points, more[0]]), np.vstack([descriptors, more[1]])
    return Features(frame, points, descriptors)


def _spread_specks(grey: np.ndarray) -> np.ndarray | None:
    """A picture of points, such as stars, as bold blobs. SIFT finds nothing as small as a pixel."""
    specks = cv2.absdiff(grey, cv2.medianBlur(grey, 5))
    if cv2.connectedComponents((specks >= _SPECK).view(np.uint8))[0] <= _SPECKS:
        return None
    above_grain = np.maximum(specks.astype(np.float32) - _SPECK / 2, 0)
    blobs = np.sqrt(cv2.GaussianBlur(above_grain, (0, 0), _SPREAD) + 0.1)
    return cv2.normalize(blobs, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)


def _detect(grey: np.ndarray, layers: int, most: int) -> tuple[np.ndarray, np.ndarray]:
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
