"""Other features than the stored ones: finer, or of a template's window alone."""

from dataclasses import replace
from functools import lru_cache

import cv2
import numpy as np

from pmh_cli.features.extraction import Features, describe
from pmh_cli.records.verdicts import EVERYWHERE, GRID, Window
from pmh_cli.settings import Settings
from pmh_cli.verify.picture import Picture

_PIXELS, _FEATURES = 160_000, 3000  # for the whole picture, unless the settings give more
_SQUEEZE = 0.6


@lru_cache(maxsize=16)
def closer(picture: Picture, window: Window, settings: Settings) -> Picture:
    """The same picture, with the features to match it by."""
    if window == EVERYWHERE:
        pixels, features = max(settings.pixels, _PIXELS), max(settings.features, _FEATURES)
        settings = replace(settings, pixels=pixels, features=features)
    size, cells = np.array(picture.view_size), np.reshape(window, (2, 2))
    (left, top), (right, bottom) = cells[0] * size // GRID, -(-cells[1] * size // GRID)
    part = np.ascontiguousarray(picture.view[top:bottom, left:right])
    found = describe(part, settings)
    scale = np.divide(found.frame, part.shape[::-1])
    width, height = np.rint(size * scale).astype(int).tolist()
    points = found.points + np.array([*scale * (left, top), 0, 0], np.float32)
    return replace(picture, features=Features((width, height), points, found.descriptors))


def searches(picture: Picture, window: Window, settings: Settings) -> list[Features]:
    """Sets of features to search the index by. Finer ones than it holds would find nothing there.

    The whole picture is also made narrower, and lower, as pasted things often are.
    """
    if window != EVERYWHERE:
        return [closer(picture, window, settings).features]
    more = replace(settings, features=min(3 * settings.features, max(settings.features, _FEATURES)))
    sizes = (np.ceil(np.multiply(picture.view_size, by)) for by in ((_SQUEEZE, 1), (1, _SQUEEZE)))
    squeezed = (cv2.resize(picture.view, size.astype(int).tolist()) for size in sizes)
    return [describe(picture.view, more), *(describe(view, settings) for view in squeezed)]
