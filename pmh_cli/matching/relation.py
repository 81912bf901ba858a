"""The verdict that a match gives: its relation short of `duplicate`, its boxes and its source.

A crop shows nothing that its photo lacks. A composite holds its sources smaller or cut short, and
has a seam around them.
"""

import math
from dataclasses import replace

import cv2
import numpy as np

from pmh_cli.base.pairs import CONTAINS, DETAIL, EDITED, OVERLAP, UNRELATED, new_verdict
from pmh_cli.images.geometry import corners, is_upright, jacobian, project, rescaling, scale_at
from pmh_cli.matching.feature_matches import Fit
from pmh_cli.matching.match import Match
from pmh_cli.matching.picture import Picture, extent, frames_outline, full_size, place
from pmh_cli.matching.shared_region import End, Shared

_MOSTLY = 0.6  # share of one picture's content, connected or not
_WHOLE = 0.9  # share of a picture within the other's frame
_ALONG = np.linspace(0.06, 0.94, 48)[:, None]  # where a side is sampled
_SEAM = 0.55  # share of a side that is a step. Natural lines seldom keep it up for so long
_SAME_SCALE = 1.15
_FINE_DETAIL = 0.2  # of the next coarser octave's amplitude: an enlargement has less


def match_verdict(match: Match) -> np.ndarray:
    (a, b), shared, views = match.pictures, match.shared, match.views
    relation, turn = _relation_of(match)
    verdict = new_verdict(1, 0) if turn else new_verdict()
    verdict["hole"] = shared.hole.boxes[::-1] if turn else shared.hole.boxes
    if turn:
        a, b, views = b, a, np.linalg.inv(views)
        shared = replace(shared, a=shared.b, b=shared.a)
    verdict["relation"], verdict["mirrored"] = relation, match.fit.mirrored
    verdict["inliers"], verdict["strength"] = len(match.fit.a), shared.strength
    verdict["doubt"], verdict["lookalike"] = match.odds.doubt, match.odds.retake
    verdict["homography"] = full_size(a, b, views)
    verdict["mask"] = [np.packbits(shared.a.mask), np.packbits(shared.b.mask)]
    if relation == EDITED or (relation == CONTAINS and shared.b.mask.mean() > 0.8):
        outline = frames_outline(verdict["homography"], a, b)
    else:
        outline = project(rescaling(a.view_size, a.size), shared.a.outline)
    place(verdict, a, b, outline)
    if relation in (CONTAINS, OVERLAP):
        _add_source(verdict, a, b, views, shared)
    return verdict


def features_verdict(a: Picture, b: Picture, fit: Fit) -> np.ndarray:
    """A `detail` that rests on the features alone."""
    verdict = new_verdict()
    verdict["relation"], verdict["inliers"], verdict["mirrored"] = DETAIL, len(fit.a), fit.mirrored
    to_a, to_b = rescaling(a.features.frame, a.size), rescaling(b.features.frame, b.size)
    verdict["homography"] = to_b @ fit.homography @ np.linalg.inv(to_a)
    verdict["box"][0], verdict["cover"][0] = extent(project(to_a, fit.a), a)
    verdict["box"][1], verdict["cover"][1] = extent(project(to_b, fit.b), b)
    return verdict


def _relation_of(match: Match) -> tuple[int, bool]:
    """The relation, and whether the pair must be turned so that a contains b."""
    if not match.odds.substantial:
        return (DETAIL if match.odds.related else UNRELATED), False
    a, b = match.shared.a, match.shared.b
    upright = is_upright(match.views, a.outline)
    if _same_frame(a, b, upright) and min(a.scattered, b.scattered) > 0.4:
        return EDITED, False
    a_is_inner = (a.framed, a.overlap) > (b.framed, b.overlap)
    inner = a if a_is_inner else b
    if inner.framed >= _WHOLE and inner.scattered >= _MOSTLY:
        return CONTAINS, a_is_inner
    return OVERLAP, False


def _same_frame(a: End, b: End, upright: bool) -> bool:
    less, more = sorted((a.overlap, b.overlap))
    if upright:  # a small shift leaves the frame the same; a trim of one picture is a crop
        return less >= _WHOLE and more - less < 0.05
    # A turn or a tilt cuts corners off, or adds blank ones.
    return min(a.framed, b.framed) >= 0.72 and less >= 0.4


def _add_source(
    verdict: np.ndarray, a: Picture, b: Picture, views: np.ndarray, shared: Shared
) -> None:
    """Which end the region comes from, which has borrowed it, and whether there is a seam."""
    back, outline = np.linalg.inv(views), shared.a.outline
    holds_all_of_b = verdict["relation"] == CONTAINS and shared.b.overlap > _WHOLE
    if holds_all_of_b:
        quad, slack = project(back, corners(b.view_size)), 3.0
    else:
        quad = cv2.boxPoints(cv2.minAreaRect(outline.astype(np.float32))).astype(float)
        slack = 0.07 * float(np.ptp(quad, axis=0).max()) + 3
    in_a = _steps(a.view, quad, slack)
    in_b = _steps(b.view, project(views, quad), slack * scale_at(views, outline.mean(axis=0)))
    seam_a, seam_b = _has_seam(in_a, in_b), _has_seam(in_b, in_a)
    verdict["seam"] = seam_a or seam_b
    if not _is_rigid(views, outline):  # photographed again, so neither is a cut-out
        verdict["borrower"] = True, True
        return
    borrower_a = seam_a or _has_more_detail(b, a, back, shared.b.outline)
    borrower_b = seam_b or _has_more_detail(a, b, views, outline)
    verdict["borrower"] = borrower_a, borrower_b
    crop = holds_all_of_b and shared.b.scattered > 0.7
    # Around a part of unknown shape, a seam is believed only if it is square to both frames.
    if crop or is_upright(views, outline):
        verdict["lender"] = not borrower_a and (crop or seam_b), not borrower_b and seam_a


def _is_rigid(homography: np.ndarray, outline: np.ndarray) -> bool:
    """Without perspective. A change of aspect is allowed, since editors make those."""
    one, other = (jacobian(homography, spot) for spot in (outline.min(axis=0), outline.max(axis=0)))
    return bool(np.abs(one - other).max() < 0.08 * np.abs(one).max())


def _steps(image: np.ndarray, quad: np.ndarray, slack: float) -> np.ndarray:
    """For each side, the largest share of a line near it that is a step; NaN at the image's rim."""
    found = np.full(4, np.nan)
    reach = min(int(slack) + 4, 80)
    across = np.arange(-reach, reach + 1, dtype=np.float32)[:, None]
    for side, (start, end) in enumerate(zip(quad, quad[[1, 2, 3, 0]], strict=True)):
        run, (u, v) = end - start, ((start + end) / 2).tolist()
        length = math.hypot(*run)
        if not (12 < length < 1e5 and 1 < u < image.shape[1] - 2 and 1 < v < image.shape[0] - 2):
            continue
        line = (start + _ALONG * run).astype(np.float32)
        normal = run[::-1] * (-1, 1) / length
        x, y = (line[:, k] + across * np.float32(normal[k]) for k in range(2))
        near_x, near_y = x[reach - 3 : reach + 4], y[reach - 3 : reach + 4]
        within = np.minimum(near_x, near_y) >= 0
        within &= (near_x <= image.shape[1] - 1) & (near_y <= image.shape[0] - 1)
        if np.count_nonzero(within) < 0.9 * within.size:
            continue
        strip = cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        strip = strip.astype(np.int16)
        # A row of the strip runs along the side. A step stands out from those three rows away.
        step = np.abs(strip[2:] - strip[:-2])
        beside = np.minimum(step[:-6], step[6:]) + np.maximum(step[:-6], step[6:]) // 2
        found[side] = (2 * step[3:-3] > 3 * beside + 10).sum(axis=1).max() / len(_ALONG)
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
