"""Features of one image, at a fixed area and within a fixed budget.

All features come from `describe`. An extractor is a module with a `detect`: see `_EXTRACTORS`.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import BinaryIO, NamedTuple

import cv2
import numpy as np

from pmh_cli.base.settings import Settings
from pmh_cli.features.descriptors import PACKED_BYTES
from pmh_cli.features.global_descriptor import global_descriptor, is_plain
from pmh_cli.images.decode import ImageInfo, decode


class _Extractor(NamedTuple):
    module: str  # imported on first use, since one of them loads numba
    finer: float  # the side of the picture that it is given, over the frame's


# OpenCV doubles the sides itself.
_EXTRACTORS = {"quick": _Extractor("quick_sift", 1.3), "opencv": _Extractor("opencv_sift", 1.0)}

_MOST_ENLARGED = 2.0  # past this, enlarging finds nothing new
_GLANCE_PIXELS = 600  # two pixels along each side of a glance's cell
FEW_FEATURES = 50  # too few to count on for collisions
# A speck stands this many grey levels out from its surroundings. Grain, once reduced, does not.
_SPECK, _SPECKS = 6, 12  # and this many make a pattern
_SPREAD = 1.6  # pixels: a blur that gives a speck a size that SIFT can find


@dataclass(frozen=True)
class Features:
    frame: tuple[int, int]  # width and height of the picture at the area `Settings.pixels`
    points: np.ndarray  # (n, 4) float32: x, y, size, angle in radians
    descriptors: np.ndarray  # (n, 64) uint8, packed

    def only(self, rows: np.ndarray | slice) -> "Features":
        return Features(self.frame, self.points[rows], self.descriptors[rows])


def describe_file(file: BinaryIO, settings: Settings) -> tuple[Features, np.ndarray, ImageInfo]:
    """Its features, its glance and its facts."""
    if settings.features:
        return _describe_at(file, settings, settings.pixels, roughly=settings.extractor != "opencv")
    found = _describe_at(file, settings, _GLANCE_PIXELS, roughly=True)
    # So small, a page of print looks plain too.
    return (
        _describe_at(file, settings, settings.pixels, roughly=True) if is_plain(found[1]) else found
    )


def _describe_at(
    file: BinaryIO, settings: Settings, pixels: int, *, roughly: bool
) -> tuple[Features, np.ndarray, ImageInfo]:
    rgb, info = decode(file, pixels, True, max_pixels=settings.max_pixels, roughly=roughly)
    grey = cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY)
    features = describe(grey, settings)
    return (
        features,
        global_descriptor(rgb, grey, (info.width, info.height), len(features.points)),
        info,
    )


def describe(grey: np.ndarray, settings: Settings) -> Features:
    scale = min((settings.pixels / grey.size) ** 0.5, _MOST_ENLARGED)
    frame = _scaled(grey, scale)
    if not settings.features:
        return Features(frame, np.empty((0, 4), np.float32), np.empty((0, PACKED_BYTES), np.uint8))
    extractor = _EXTRACTORS[settings.extractor]
    detect = import_module(f"{__package__}.{extractor.module}").detect
    seen = _resized(grey, _scaled(grey, scale * extractor.finer))
    points, descriptors = detect(seen, settings.layers, settings.features)
    room = settings.features - len(points)
    if (
        room
        and len(points) < FEW_FEATURES
        and (spread := _spread_specks(_resized(grey, frame))) is not None
    ):
        more = detect(_resized(spread, seen.shape[::-1]), settings.layers, room)
        points, descriptors = np.vstack([points, more[0]]), np.vstack([descriptors, more[1]])
    if seen.shape[::-1] != frame:
        shrink = np.divide(frame, seen.shape[::-1], dtype=np.float32)
        points[:, :2] = (points[:, :2] + 0.5) * shrink - 0.5
        points[:, 2] *= np.sqrt(shrink.prod())
    return Features(frame, points, descriptors)


def _scaled(grey: np.ndarray, scale: float) -> tuple[int, int]:
    scale = scale if abs(scale - 1) > 0.02 else 1
    return max(round(grey.shape[1] * scale), 1), max(round(grey.shape[0] * scale), 1)


def _resized(grey: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    share = size[0] * size[1] / grey.size
    # Averaging areas is slow, and down to half the pixels SIFT's own blur does as well.
    way = cv2.INTER_CUBIC if share > 1 else cv2.INTER_LINEAR if share > 0.45 else cv2.INTER_AREA
    return grey if grey.shape[::-1] == size else cv2.resize(grey, size, interpolation=way)


def _spread_specks(grey: np.ndarray) -> np.ndarray | None:
    """A picture of points, such as stars, as bold blobs. SIFT finds nothing as small as a pixel."""
    specks = cv2.absdiff(grey, cv2.medianBlur(grey, 5))
    if cv2.connectedComponents((specks >= _SPECK).view(np.uint8))[0] <= _SPECKS:
        return None
    above_grain = np.maximum(specks.astype(np.float32) - _SPECK / 2, 0)
    blobs = np.sqrt(cv2.GaussianBlur(above_grain, (0, 0), _SPREAD) + 0.1)
    return cv2.normalize(blobs, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
