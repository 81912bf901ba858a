"""Other features than the stored ones: finer, squeezed, or of a region of interest alone."""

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
_SQUEEZE = 0.6  # what is left of the width or the height


@lru_cache(maxsize=16)
def with_finer_features(picture: Picture, roi: Roi, settings: Settings) -> Picture:
    """The same picture, with features of that region alone, or finer ones of all of it."""
    if roi == EVERYWHERE:
        pixels, most = max(settings.pixels, _PIXELS), max(settings.features, _FEATURES)
        settings = replace(settings, pixels=pixels, features=most)
    part, box = _cut(picture, roi)
    found = describe(part, settings)
    scale = np.divide(found.frame, box[2:])
    width, height = np.rint(picture.view_size * scale).astype(int).tolist()
    points = found.points + np.array([*scale * box[:2], 0, 0], np.float32)
    features = Features((width, height), points, found.descriptors)
    return replace(picture, features=features, hole=box if roi.in_template else None)


@lru_cache(maxsize=16)
def squared(picture: Picture, settings: Settings) -> Picture:
    """The same picture, with the features that it would have if it were squeezed to a square."""
    square = cv2.resize(picture.view, (math.isqrt(picture.view.size),) * 2)
    return replace(picture, features=describe(square, settings))


def features_to_search_by(picture: Picture, roi: Roi | None, settings: Settings) -> list[Features]:
    """Sets of features to search the index by. Finer ones than it holds would find nothing there.

    A template's hole and the whole picture are also made narrower, and lower, as what was pasted
    there often is. With no `roi`, the picture is only made less long, and square.
    """
    part, _ = _cut(picture, roi or EVERYWHERE)
    most = settings.features

    def squeezed(axis: int, by: float = _SQUEEZE) -> Features:
        shape = list(part.shape)
        shape[axis] = math.ceil(shape[axis] * by)
        return describe(cv2.resize(part, shape[::-1]), settings).only(slice(most // 2 + 1))

    if roi is None:
        longer, to_square = int(np.argmax(part.shape)), min(part.shape) / max(part.shape)
        if to_square < 0.8 * _SQUEEZE:
            return [squeezed(longer), squeezed(longer, to_square)]
        return [squeezed(longer)]
    if roi == EVERYWHERE:
        finer = replace(settings, features=min(3 * most, max(most, _FEATURES)))
        return [describe(part, finer), squeezed(0), squeezed(1)]
    if roi.in_template:
        return [describe(part, settings), squeezed(0), squeezed(1)]
    return [describe(part, settings)]


def _cut(picture: Picture, roi: Roi) -> tuple[np.ndarray, Box]:
    """That part of the view, and its box."""
    start, stop = np.reshape(roi.cells, (2, 2)) * picture.view_size / GRID
    left, top = map(math.floor, start)
    right, bottom = map(math.ceil, stop)
    part = np.ascontiguousarray(picture.view[top:bottom, left:right])
    return part, (left, top, right - left, bottom - top)
