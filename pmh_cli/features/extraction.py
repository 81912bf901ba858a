"""Features of one image, at a fixed area and within a fixed budget."""

from dataclasses import dataclass
from typing import BinaryIO

import cv2
import numpy as np

from pmh_cli.base.settings import Settings
from pmh_cli.features.descriptors import no_descriptors
from pmh_cli.features.global_descriptor import Thumbnail, describe_thumbnails
from pmh_cli.features.histograms import PACKED_BYTES, pack
from pmh_cli.features.thumbnail import thumbnail_of
from pmh_cli.images.decode import ImageInfo, decode

_MOST_ENLARGED = 2.0  # past this, enlarging finds nothing new
_FINER = 1.3  # quick SIFT is given sides this much longer than the frame's. OpenCV doubles them
_GLOBAL_PIXELS = 600  # two pixels along each side of a global descriptor's cell
FEW_FEATURES = 50  # too few to count on for collisions
# A speck stands this many grey levels out from its surroundings. Grain, once reduced, does not.
_SPECK, _SPECKS = 6, 12  # and this many make a pattern
_SPREAD = 1.6  # pixels: a blur that gives a speck a size that SIFT can find
# Low, so that faint pictures get features too. The budget keeps the strong ones in the others.
_OPENCV_CONTRAST = 0.01
_OPENCV_SIGMA = 1.5  # a little under Lowe's 1.6, which finds the same features in fewer pixels


@dataclass(frozen=True)
class Features:
    frame: tuple[int, int]  # width and height of the picture at the area `Settings.pixels`
    points: np.ndarray  # (n, 4) float32: x, y, size, angle in radians
    descriptors: np.ndarray  # (n, 3) uint64

    def only(self, rows: np.ndarray | slice) -> "Features":
        return Features(self.frame, self.points[rows], self.descriptors[rows])


def describe_file(file: BinaryIO, settings: Settings) -> tuple[Features, np.ndarray, ImageInfo]:
    """Its features, its global descriptor and its facts."""
    features, thumbnail, info = extract(file, settings)
    return features, describe_thumbnails([thumbnail])[0], info


def extract(file: BinaryIO, settings: Settings) -> tuple[Features, Thumbnail, ImageInfo]:
    """The same with a thumbnail, since it is faster to describe many of those at once."""
    if settings.features:
        return _extract_at(file, settings, settings.pixels, roughly=settings.extractor != "opencv")
    features, thumbnail, info = _extract_at(file, settings, _GLOBAL_PIXELS, roughly=True)
    if thumbnail.plain:  # so small, a page of print looks plain too
        return _extract_at(file, settings, settings.pixels, roughly=True)
    return features, thumbnail, info


def _extract_at(
    file: BinaryIO, settings: Settings, pixels: int, *, roughly: bool
) -> tuple[Features, Thumbnail, ImageInfo]:
    rgb, info = decode(file, pixels, True, max_pixels=settings.max_pixels, roughly=roughly)
    grey = cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY)
    features = describe(grey, settings)
    return features, thumbnail_of(rgb, grey, (info.width, info.height), len(features.points)), info


def describe(grey: np.ndarray, settings: Settings) -> Features:
    frame, points, histograms = sift(grey, settings)
    if not len(points):
        return Features(frame, points, no_descriptors())
    from pmh_cli.features.projection import project  # loads numba

    return Features(frame, points, project(histograms))


def sift(grey: np.ndarray, settings: Settings) -> tuple[tuple[int, int], np.ndarray, np.ndarray]:
    """As Features, but with packed histograms."""
    scale = min((settings.pixels / grey.size) ** 0.5, _MOST_ENLARGED)
    frame = _scaled(grey, scale)
    if not settings.features:
        return frame, *_no_features()
    if settings.extractor == "opencv":
        detect, size = _opencv_sift, frame
    else:
        from pmh_cli.features import quick_sift  # loads numba

        detect, size = quick_sift.detect, _scaled(grey, scale * _FINER)
    points, descriptors = detect(_resized(grey, size), settings.layers, settings.features)
    if len(points) < min(FEW_FEATURES, settings.features):
        blobs = _spread_specks(_resized(grey, frame))
        if blobs is not None:
            more = detect(_resized(blobs, size), settings.layers, settings.features - len(points))
            points, descriptors = np.vstack([points, more[0]]), np.vstack([descriptors, more[1]])
    if size != frame:  # a column at a time: numpy is slow on rows so short
        across, down = frame[0] / size[0], frame[1] / size[1]
        points[:, 0] = points[:, 0] * across + (across - 1) / 2
        points[:, 1] = points[:, 1] * down + (down - 1) / 2
        points[:, 2] *= (across * down) ** 0.5
    return frame, points, descriptors


def _opencv_sift(grey: np.ndarray, layers: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The `points` and `descriptors` of Features, `most` of them at most."""
    sift = cv2.SIFT_create(0, layers, _OPENCV_CONTRAST, 10, _OPENCV_SIGMA, True)
    found = sift.detect(grey) if min(grey.shape) >= 8 else ()
    if not found:
        return _no_features()
    # Large features survive shrinking and blur, so size counts as well as strength.
    found = sorted(found, key=lambda point: -point.response * point.size)[:most]
    # Half the blur, one octave up, is the same smoothed image at half the resolution. Descriptors
    # taken there match as well and cost a quarter. The octave is the low byte, from -1.
    for point in found:
        point.octave = (point.octave & ~255) | ((point.octave + 1) & 255)
    sift.setSigma(_OPENCV_SIGMA / 2)
    found, descriptors = sift.compute(grey, found)
    points = np.array([(*point.pt, point.size, point.angle) for point in found], np.float32)
    points[:, 3] *= np.pi / 180
    return points, pack(descriptors)


def _no_features() -> tuple[np.ndarray, np.ndarray]:
    return np.empty((0, 4), np.float32), np.empty((0, PACKED_BYTES), np.uint8)


def _scaled(grey: np.ndarray, scale: float) -> tuple[int, int]:
    scale = scale if abs(scale - 1) > 0.02 else 1
    return max(round(grey.shape[1] * scale), 1), max(round(grey.shape[0] * scale), 1)


def _resized(grey: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    if grey.shape[::-1] == size:
        return grey
    share = size[0] * size[1] / grey.size
    # Averaging areas is slow, and down to half the pixels SIFT's own blur does as well.
    shrinking = cv2.INTER_LINEAR if share > 0.45 else cv2.INTER_AREA
    return cv2.resize(grey, size, interpolation=cv2.INTER_CUBIC if share > 1 else shrinking)


def _spread_specks(grey: np.ndarray) -> np.ndarray | None:
    """A picture of points, such as stars, as bold blobs. SIFT finds nothing as small as a pixel."""
    specks = cv2.absdiff(grey, cv2.medianBlur(grey, 5))
    if cv2.connectedComponents((specks >= _SPECK).view(np.uint8))[0] <= _SPECKS:
        return None
    above_grain = np.maximum(specks.astype(np.float32) - _SPECK / 2, 0)
    blobs = np.sqrt(cv2.GaussianBlur(above_grain, (0, 0), _SPREAD) + 0.1)
    return cv2.normalize(blobs, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
