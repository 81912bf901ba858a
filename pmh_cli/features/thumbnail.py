"""A picture's thumbnail, and whether it shows anything. For workers only."""

from functools import lru_cache

import cv2
import numpy as np

from pmh_cli.base.members import Size
from pmh_cli.features.global_descriptor import FLAT, LUMA, TINY, Thumbnail

_FEW_FEATURES = 4  # a flat picture with more than these holds faint marks
_TWO_TONES = 0.9  # share of the pixels in two tones: the rest lie on the edges between them
_SHAPELESS = 0.97  # share of the variation that bands, a box or a straight edge must explain


def thumbnail_of(rgb: np.ndarray, grey: np.ndarray, size: Size, features: int) -> Thumbnail:
    """Of a reduced picture, whose full size is `size`, and which has this many features."""
    small = rgb
    if min(grey.shape) >= 24 * LUMA:
        small = cv2.resize(rgb, [-(-side // 2) for side in grey.shape[::-1]])
    height, width = small.shape[:2]
    # INTER_AREA is slow on many pixels, and takes no means if one side grows.
    if height > 6 * LUMA or min(height, width) < LUMA:
        rows, shares = _bands(height)
        small = shares @ small.reshape(height, -1).take(rows, axis=0).astype(np.float32)
    small = small.reshape(-1, width, 3).astype(np.float32, copy=False)
    cells = cv2.resize(small, (LUMA, LUMA), interpolation=cv2.INTER_AREA)
    plain = min(size) < TINY or _shows_nothing(rgb, grey, features)
    return Thumbnail(cv2.cvtColor(cells, cv2.COLOR_RGB2YCrCb), size[0] / size[1], plain)


@lru_cache(maxsize=256)
def _bands(height: int) -> tuple[np.ndarray, np.ndarray]:
    """For each row of cells: the n rows of pixels that it covers, and their (1, n) shares."""
    edges = np.arange(LUMA + 1)[:, None] * height / LUMA
    shares = np.diff(np.clip(edges - np.arange(height), 0, 1), axis=0) * LUMA / height
    rows = np.argsort(shares == 0, axis=1, kind="stable")[:, : height // LUMA + 2]
    return rows, np.take_along_axis(shares, rows, axis=1)[:, None].astype(np.float32)


def _shows_nothing(rgb: np.ndarray, grey: np.ndarray, features: int) -> bool:
    """Flat, or two tones without a real shape."""
    darkest, lightest = cv2.minMaxLoc(grey)[:2]
    span = int(lightest - darkest)
    if span < 4 * FLAT:  # what grain may span: the colours decide
        channels = cv2.split(cv2.blur(rgb, (3, 3)))
        grey = max(channels, key=np.ptp)
        if (span := int(np.ptp(grey))) < FLAT:
            return features <= _FEW_FEATURES
    return _shapeless(grey, min(FLAT, span // 8))


def _shapeless(grey: np.ndarray, reach: int) -> bool:
    """Grey levels within `reach` of a tone count as that tone."""
    sample = grey[::3, ::3].ravel()
    counts = np.bincount(sample, minlength=256)
    tones = []
    for _ in range(2):
        tone = int(counts.argmax())
        tones.append(tone)
        counts[max(tone - reach, 0) : tone + reach + 1] = 0
    if counts.sum() > (1 - _TWO_TONES) * len(sample):
        return False
    image = grey.astype(np.float32)
    # Bands, a box and a chequerboard are each one row pattern times one column pattern.
    for ground in (*tones, sum(tones) / 2):
        rest = image - ground
        column = rest @ rest[np.einsum("ij,ij->i", rest, rest).argmax()]
        row = column @ rest / max(float(np.linalg.norm(column)), 1e-6)
        if np.vdot(rest, rest) - row @ row < (1 - _SHAPELESS) * image.var() * image.size:
            return True
    # At a straight edge, all slopes have one direction.
    image = cv2.GaussianBlur(image, (0, 0), 1.5)
    slopes = np.stack([cv2.Sobel(image, -1, *order).ravel() for order in ((1, 0), (0, 1))])
    across, along = np.linalg.eigvalsh(slopes @ slopes.T)[::-1]
    return bool(across > _SHAPELESS * (across + along))
