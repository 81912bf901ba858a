"""Comparing two lossless files on their real values, which no tolerance for saving applies to."""

from collections.abc import Iterator

import cv2
import numpy as np
from PIL import Image

from pmh_cli.images.digest import values_of
from pmh_cli.images.readers import Request, read

_OPENCV = (
    *(cv2.INTER_NEAREST, cv2.INTER_NEAREST_EXACT),
    *(cv2.INTER_AREA, cv2.INTER_LINEAR, cv2.INTER_CUBIC, cv2.INTER_LANCZOS4),
)
_FLOAT_ROUNDING = 1e-4  # share of the range


def same_values(path_a: str, path_b: str) -> bool:
    """Whether one file's values are the other's: as they are, cut to 8 bits, or resized."""
    sources = [read(path, Request(2**31, native=True)) for path in (path_a, path_b)]
    a, b = sorted(map(values_of, sources), key=lambda values: -values.itemsize)
    if a.shape[:2] != b.shape[:2]:
        return a.shape[2] == b.shape[2] and (_is_resized(a, b) or _is_resized(b, a))
    for source in sources:
        if source.truncated:  # the rows that are missing are zero, and the last may be partly so
            rows = np.flatnonzero(values_of(source).any(axis=(1, 2))).max(initial=0)
            a, b = a[:rows], b[:rows]
    if a.shape[2] != b.shape[2]:
        return False
    if (a.dtype, b.dtype) == (np.uint16, np.uint8) and a.max() > 255:
        return bool(np.abs(a.astype(np.float32) / 257 - b).max() <= 1)
    return np.array_equal(a, b, equal_nan=True)


def _is_resized(copy: np.ndarray, original: np.ndarray) -> bool:
    """By one of the usual filters. Another filter, or any other change, keeps both files."""
    wanted, planes = (np.nan_to_num(values.astype(np.float32)) for values in (copy, original))
    whole = np.iinfo(copy.dtype) if copy.dtype.kind in "iu" else None
    # Labels are 8-bit, and one that is off by one is another label.
    slack = float(copy.itemsize > 1) if whole else _FLOAT_ROUNDING * float(np.ptp(wanted))
    tries = (_resized(planes[..., c], copy.shape[1::-1]) for c in range(copy.shape[2]))
    for made in zip(*tries, strict=True):
        values = np.rint(np.dstack(made)).clip(whole.min, whole.max) if whole else np.dstack(made)
        if np.abs(values - wanted).max() <= slack:
            return True
    return False


def _resized(plane: np.ndarray, size: tuple[int, ...]) -> Iterator[np.ndarray]:
    plane = np.ascontiguousarray(plane)
    for method in _OPENCV:
        yield cv2.resize(plane, size, interpolation=method)
    for resampling in Image.Resampling:
        yield np.asarray(Image.fromarray(plane).resize((size[0], size[1]), resampling))
