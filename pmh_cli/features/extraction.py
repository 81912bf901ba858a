"""Features of one image, at a fixed area and within a fixed budget.

All features come from `describe`. An extractor is a file with a `detect`, as in `opencv_sift.py`.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from pmh_cli.features.opencv_sift import detect
from pmh_cli.features.whole_image import glance
from pmh_cli.settings import Settings

_MOST_ENLARGED = 2.0  # past this, enlarging finds nothing new
FEW_FEATURES = 50  # too few to count on for collisions
# A speck stands this many grey levels out from its surroundings. Grain, once reduced, does not.
_SPECK, _SPECKS = 6, 12  # and this many make a pattern
_SPREAD = 1.6  # pixels: a blur that gives a speck a size that SIFT can find


@dataclass(frozen=True)
class Features:
    frame: tuple[int, int]  # width and height of the picture that SIFT saw
    points: np.ndarray  # (n, 4) float32: x, y, size, angle in radians
    descriptors: np.ndarray  # (n, 64) uint8, packed


def describe_whole(
    rgb: np.ndarray, size: tuple[int, int], settings: Settings
) -> tuple[Features, np.ndarray]:
    """The features and the glance of a decoded picture whose full size is `size`."""
    features = describe(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), settings)
    return features, glance(rgb, *size, len(features.points))


def describe(grey: np.ndarray, settings: Settings) -> Features:
    scale = min((settings.pixels / grey.size) ** 0.5, _MOST_ENLARGED)
    if abs(scale - 1) > 0.02:
        size = [max(round(side * scale), 1) for side in grey.shape[::-1]]
        grey = cv2.resize(
            grey, size, interpolation=cv2.INTER_CUBIC if scale > 1 else cv2.INTER_AREA
        )
    frame = (grey.shape[1], grey.shape[0])
    points, descriptors = detect(grey, settings.layers, settings.features)
    room = settings.features - len(points)
    if room and len(points) < FEW_FEATURES and (spread := _spread_specks(grey)) is not None:
        more = detect(spread, settings.layers, room)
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
