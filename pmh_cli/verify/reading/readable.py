"""The print that two pictures share, at a size at which it can be read."""

from typing import NamedTuple

import numpy as np

from pmh_cli.verify.homography import centre_of, project, rescaling, scale_at, shifting
from pmh_cli.verify.picture import Picture
from pmh_cli.verify.pixel_agreement import Overlay, overlay
from pmh_cli.verify.reading.ink import inks_of, marks_in

_LETTER = 10  # pixels across a letter, at which a 6 and an 8 are plainly two figures
_MEASURABLE = 5  # below that, letters run together
_FEWEST_MARKS = 12
_FIRST_PIXELS, _MOST_PIXELS = 250_000, 3_000_000


class Page(NamedTuple):
    shown: Overlay  # its homographies start from the views
    letter: float  # the usual one's shorter side, in pixels


def readable(a: Picture, b: Picture, views: np.ndarray, centre: np.ndarray) -> Page | None:
    """`centre` is a point of a's view in the match. None if they have no print in common."""
    shown = overlay(a.view, b.view, views, centre, _FIRST_PIXELS)
    for _ in range(2):
        inks = inks_of(shown, 13).inks if shown else None
        if not (shown and inks) or len(common := marks_in(np.minimum(*inks))) < _FEWEST_MARKS:
            return None
        letter = float(np.sort(common[:, 2:].min(axis=1))[len(common) * 3 // 4])
        # A few specks of dust far from the print must not spread the canvas.
        boxes = marks_in(np.maximum(*inks))
        low, high = np.percentile(boxes[:, :2] + boxes[:, 2:] / 2, (2, 98), axis=0)
        margin = 6 * letter + 0.2 * (high - low)
        low, high = np.maximum(low - margin, 0), np.minimum(high + margin, shown.size)
        back = np.linalg.inv(shown.from_a)
        part = project(back, np.array([low, high, (low[0], high[1]), (high[0], low[1])]))
        before = scale_at(shown.from_a, centre)
        if not (shown := _enlarged(a, b, views, part, before * _LETTER / letter)):
            return None
        zoom = scale_at(shown.from_a, centre) / before
        if letter >= _MEASURABLE or zoom < 1.5:
            break
    return Page(shown, max(letter * zoom, 4)) if shown else None


def _enlarged(
    a: Picture, b: Picture, views: np.ndarray, part: np.ndarray, zoom: float
) -> Overlay | None:
    """That part of a's view at `zoom` times its size, or as large as the coarser file has it."""
    centre = centre_of(part)
    fine_a, fine_b = a.enlarged(zoom), b.enlarged(zoom / max(scale_at(views, centre), 1e-3))
    to_a, to_b = (
        rescaling(p.view_size, fine.shape[::-1]) for p, fine in ((a, fine_a), (b, fine_b))
    )
    part = project(to_a, part)
    (left, top), (right, bottom) = np.maximum([part.min(axis=0), part.max(axis=0)], 0).astype(int)
    fine_a, to_a = fine_a[top:bottom, left:right], shifting(-left, -top) @ to_a
    pixels = min(round(fine_a.size * (zoom / to_a[0, 0]) ** 2), _MOST_PIXELS)
    onto = to_b @ views @ np.linalg.inv(to_a)
    if not (shown := overlay(fine_a, fine_b, onto, project(to_a, centre[None])[0], pixels)):
        return None
    return Overlay(shown.a, shown.b, shown.valid, shown.from_a @ to_a, shown.from_b @ to_b)
