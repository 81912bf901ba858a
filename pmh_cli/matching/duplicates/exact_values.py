"""Comparing two lossless files on their real values, which no tolerance for saving applies to."""

import cv2
import numpy as np
from PIL import Image

from pmh_cli import sources
from pmh_cli.images.pixel_values import values_of
from pmh_cli.images.raster import Raster
from pmh_cli.images.readers import Wanted, read_raster

_OPENCV = (
    *(cv2.INTER_NEAREST, cv2.INTER_NEAREST_EXACT),
    *(cv2.INTER_AREA, cv2.INTER_LINEAR, cv2.INTER_CUBIC, cv2.INTER_LANCZOS4),
)
_FLOAT_ROUNDING = 1e-4  # share of the range


def same_values(path_a: str, path_b: str) -> bool:
    """Whether one file's values are the other's: as they are, cut to 8 bits, or resized."""
    rasters = _native(path_a), _native(path_b)
    a, b = sorted(map(values_of, rasters), key=lambda values: -values.itemsize)
    if a.shape[:2] != b.shape[:2]:
        return a.shape[2] == b.shape[2] and (_is_resized(a, b) or _is_resized(b, a))
    for raster in rasters:
        if raster.truncated:  # the rows that are missing are zero, and the last may be partly so
            rows = np.flatnonzero(values_of(raster).any(axis=(1, 2))).max(initial=0)
            a, b = a[:rows], b[:rows]
    if a.shape[2] != b.shape[2]:
        return False
    if (a.dtype, b.dtype) == (np.uint16, np.uint8) and a.max() > 255:
        return bool(np.abs(a.astype(np.float32) / 257 - b).max() <= 1)
    return np.array_equal(a, b, equal_nan=True)


def is_reduction(small: str, large: str) -> bool:
    """Whether resizing the larger picture gives the smaller one, but for rounding."""
    copy, original = values_of(_native(small)), values_of(_native(large))
    alike = copy.dtype == original.dtype and copy.shape[2] == original.shape[2]
    return alike and _is_resized(copy, original, rounding=1)


def _native(path: str) -> Raster:
    return sources.read(path, read_raster, Wanted(native=True))


def _is_resized(copy: np.ndarray, original: np.ndarray, rounding: int = 0) -> bool:
    """By one of the usual filters. Another filter, or any other change, keeps both files."""
    whole = np.iinfo(copy.dtype) if copy.dtype.kind in "iu" else None
    wanted = np.nan_to_num(copy.astype(np.float32))
    # Labels are 8-bit, and one that is off by one is another label.
    whole_slack = 1 if copy.itemsize > 1 else rounding
    slack = whole_slack if whole else _FLOAT_ROUNDING * float(np.ptp(wanted))
    if original.dtype != np.uint8:
        original = np.nan_to_num(original.astype(np.float32))
    planes = np.ascontiguousarray(np.moveaxis(original, 2, 0))

    def fits(method: int | Image.Resampling, channel: int) -> bool:
        made = _resized(planes[channel], (copy.shape[1], copy.shape[0]), method).astype(np.float32)
        made = np.rint(made).clip(whole.min, whole.max) if whole else made
        return bool(np.abs(made - wanted[..., channel]).max() <= slack)

    methods = (*_OPENCV, *Image.Resampling)
    return any(all(fits(method, c) for c in range(len(planes))) for method in methods)


def _resized(plane: np.ndarray, size: tuple[int, int], method: int) -> np.ndarray:
    if isinstance(method, Image.Resampling):
        return np.asarray(Image.fromarray(plane).resize(size, method))
    return cv2.resize(plane, size, interpolation=method)
