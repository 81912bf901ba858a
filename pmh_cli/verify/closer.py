"""A second, finer set of features, for the whole of a picture or for a template's window."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pmh_cli.features.extraction import Features, describe
from pmh_cli.records.verdicts import EVERYWHERE, GRID, Window
from pmh_cli.settings import Settings
from pmh_cli.verify.picture import Picture

_MORE_FEATURES = 2000  # for the whole picture: about all that its frame holds


@lru_cache(maxsize=16)
def closer(picture: Picture, window: Window, settings: Settings) -> Picture:
    """The same picture, with other features."""
    if window == EVERYWHERE:
        if settings.features >= _MORE_FEATURES:
            return picture
        settings = replace(settings, features=_MORE_FEATURES, layers=settings.layers + 1)
    size, cells = np.array(picture.view_size), np.reshape(window, (2, 2))
    (left, top), (right, bottom) = cells[0] * size // GRID, -(-cells[1] * size // GRID)
    part = np.ascontiguousarray(picture.view[top:bottom, left:right])
    found = describe(part, settings)
    scale = np.divide(found.frame, part.shape[::-1])
    width, height = np.rint(size * scale).astype(int).tolist()
    points = found.points + np.array([*scale * (left, top), 0, 0], np.float32)
    return replace(picture, features=Features((width, height), points, found.descriptors))
