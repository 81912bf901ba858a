"""Other features than the stored ones: finer, or of a template's window alone."""

import math
from dataclasses import replace
from functools import lru_cache

import cv2
import numpy as np

from pmh_cli.base.members import Box
from pmh_cli.base.pairs import EVERYWHERE, GRID, Roi
from pmh_cli.base.settings import Settings
from pmh_cli.features.extraction import Features, describe
from pmh_cli.matching.picture import Picture

_PIXELS, _FEATURES = 160_000, 3000  # for the whole picture, unless the settings give more
_SQUEEZE = 0.6


@lru_cache(maxsize=16)
def closer(picture: Picture, window: Roi, settings: Settings) -> Picture:
    """The same picture, with the features to match it by."""
    if window == EVERYWHERE:
        pixels, most = max(settings.pixels, _PIXELS), max(settings.features, _FEATURES)
        settings = replace(settings, pixels=pixels, features=most)
    part, box = _cut(picture, window)
    found = describe(part, settings)
    scale = np.divide(found.frame, box[2:])
    width, height = np.rint(picture.view_size * scale).astype(int).tolist()
    points = found.points + np.array([*scale * box[:2], 0, 0], np.float32)
    features = Features((width, height), points, found.descriptors)
    return replace(picture, features=features, hole=box if window.in_template else None)


@lru_cache(maxsize=16)
def squared(picture: Picture, settings: Settings) -> Picture:
    """The same picture, with the features that it would have if it were squeezed to a square."""
    square = cv2.resize(picture.view, (math.isqrt(picture.view.size),) * 2)
    return replace(picture, features=describe(square, settings))


def searches(picture: Picture, window: Roi | None, settings: Settings) -> list[Features]:
    """Sets of features to search the index by. Finer ones than it holds would find nothing there.

    A template's hole and the whole picture are also made narrower, and lower, as what was pasted
    there often is. With no window, the picture is only made less long, and square.
    """
    part, most = _cut(picture, window or EVERYWHERE)[0], settings.features

    def squeezed(axis: int, by: float = _SQUEEZE) -> Features:
        size = [math.ceil(n * (by if i == axis else 1)) for i, n in enumerate(part.shape)]
        return describe(cv2.resize(part, size[::-1]), settings).only(slice(most // 2 + 1))

    if window is None:
        axis, square = int(np.argmax(part.shape)), min(part.shape) / max(part.shape)
        return [squeezed(axis), *([squeezed(axis, square)] if square < 0.8 * _SQUEEZE else [])]
    if window == EVERYWHERE:
        finer = replace(settings, features=min(3 * most, max(most, _FEATURES)))
        return [describe(part, finer), squeezed(0), squeezed(1)]
    return [describe(part, settings), *map(squeezed, (0, 1) if window.in_template else ())]


def _cut(picture: Picture, window: Roi) -> tuple[np.ndarray, Box]:
    """That part of the view, and its box."""
    size, cells = np.array(picture.view_size), np.reshape(window.cells, (2, 2))
    left, top, right, bottom = np.r_[cells[0] * size // GRID, -(-cells[1] * size // GRID)].tolist()
    part = np.ascontiguousarray(picture.view[top:bottom, left:right])
    return part, (left, top, right - left, bottom - top)
