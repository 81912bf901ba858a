"""Which of two pictures is the source of what they share, and which has borrowed it.

A crop shows nothing that its photo lacks. A composite holds its sources smaller or cut short, and
has a seam around them.
"""

from typing import NamedTuple

import cv2
import numpy as np

from pmh_cli.images.geometry import corners, jacobian, project, scale_at
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.relation import is_upright
from pmh_cli.matching.shared_region import Shared

_SAMPLES = 48  # along a side
_SEAM = 0.55  # share of a side that is a step. Natural lines seldom keep it up for so long
_SAME_SCALE = 1.15
_FINE_DETAIL = 0.2  # of the next coarser octave's amplitude: an enlargement has less


class Roles(NamedTuple):
    source: tuple[bool, bool]  # for a and for b
    borrower: tuple[bool, bool]
    seam: bool


def find_source(a: Picture, b: Picture, views: np.ndarray, shared: Shared, contains: bool) -> Roles:
    """`views` is the homography between the views; with `contains`, b lies within a."""
    back = np.linalg.inv(views)
    centre = shared.a.outline.mean(axis=0)
    if contains and shared.b.overlap > 0.9:
        quad, slack = project(back, corners(b.view_size)), 3.0
    else:
        quad = cv2.boxPoints(cv2.minAreaRect(shared.a.outline.astype(np.float32))).astype(float)
        slack = 0.07 * float(np.ptp(quad, axis=0).max()) + 3
    in_a = _steps(a.view, quad, slack)
    in_b = _steps(b.view, project(views, quad), slack * scale_at(views, centre))
    seam_a, seam_b = _has_seam(in_a, in_b), _has_seam(in_b, in_a)
    neither, seam = (False, False), seam_a or seam_b
    if not _is_rigid(views, shared.a.outline):  # photographed again, so neither is a cut-out
        return Roles(neither, (True, True), seam)
    crop = contains and shared.b.overlap > 0.9 and shared.b.scattered > 0.7
    borrower_a = seam_a or _has_more_detail(b, a, back, shared.b.outline)
    borrower_b = seam_b or _has_more_detail(a, b, views, shared.a.outline)
    source = (not borrower_a and (crop or seam_b), not borrower_b and seam_a)
    # Around a part of unknown shape, a seam is believed only if it is square to both frames.
    believed = crop or is_upright(views, shared.a.outline)
    return Roles(source if believed else neither, (borrower_a, borrower_b), seam)


def _is_rigid(homography: np.ndarray, outline: np.ndarray) -> bool:
    """Without perspective. A change of aspect is allowed, since editors make those."""
    one, other = (jacobian(homography, spot) for spot in (outline.min(axis=0), outline.max(axis=0)))
    return bool(np.abs(one - other).max() < 0.08 * np.abs(one).max())


def _steps(image: np.ndarray, quad: np.ndarray, slack: float) -> np.ndarray:
    """For each side, the largest share of a line near it that is a step; NaN at the image's rim."""
    found = np.full(4, np.nan)
    along = np.linspace(0.06, 0.94, _SAMPLES)[:, None]
    reach = min(int(slack) + 4, 80)
    across = np.arange(-reach, reach + 1, dtype=np.float32)[:, None]
    for side, (start, end) in enumerate(zip(quad, np.roll(quad, -1, axis=0), strict=True)):
        run = end - start
        if not 12 < (length := float(np.hypot(*run))) < 1e5:
            continue
        line, normal = (start + along * run).astype(np.float32), (run[::-1] * (-1, 1) / length)
        x, y = (line[:, k] + across * np.float32(normal[k]) for k in range(2))
        near_x, near_y = x[reach - 3 : reach + 4], y[reach - 3 : reach + 4]
        within = np.minimum(near_x, near_y) >= 0
        within &= (near_x <= image.shape[1] - 1) & (near_y <= image.shape[0] - 1)
        if np.count_nonzero(within) < 0.9 * within.size:
            continue
        strip = cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        strip = strip.astype(np.int16)
        step = np.abs(strip[2:] - strip[:-2])
        beside = np.minimum(step[:-6], step[6:]) + np.maximum(step[:-6], step[6:]) // 2
        found[side] = (2 * step[3:-3] > 3 * beside + 10).sum(axis=1).max() / _SAMPLES
    return found


def _has_seam(own: np.ndarray, other: np.ndarray) -> bool:
    """A straight edge that both pictures show is part of the scene."""
    alone = (own > _SEAM) & ~(other > own - 0.25)
    return bool(alone.any() and alone.sum() >= np.count_nonzero(~np.isnan(own)) / 2 - 0.5)


def _has_more_detail(one: Picture, other: Picture, views: np.ndarray, outline: np.ndarray) -> bool:
    """Whether `one` shows the region finer than `other` can. An enlarged copy does not."""
    # The other's full-size pixels that one of this view's pixels spans.
    span = scale_at(views, outline.mean(axis=0)) * other.size[0] / other.view_size[0]
    if span * _SAME_SCALE >= one.size[0] / one.view_size[0]:
        return False
    if span * _SAME_SCALE >= 1:  # the difference is finer than the view shows
        return True
    x, y, width, height = cv2.boundingRect(np.maximum(outline, 0).astype(np.float32))
    x, y, width, height = x + width // 8, y + height // 8, width * 3 // 4, height * 3 // 4  # no rim
    part = one.view[y : y + height, x : x + width].astype(np.float32)
    if min(part.shape) * span < 8:
        return True
    # The energy that a copy at that scale cannot hold, against that of the octave below.
    height, width = part.shape
    power = np.square(cv2.dct(part[: height // 2 * 2, : width // 2 * 2]))
    power[0, 0] = 0
    held, half = (power[: round(height * s), : round(width * s)].sum() for s in (span, span / 2))
    return bool(power.sum() - held > (2 * _FINE_DETAIL) ** 2 * (held - half))
