"""Naming the relation that a shared region amounts to, short of `duplicate`."""

import numpy as np

from pmh_cli.records.verdicts import CONTAINS, DETAIL, EDITED, GRID, OVERLAP, UNRELATED
from pmh_cli.verify.homography import jacobian
from pmh_cli.verify.masks import CENTRALITY
from pmh_cli.verify.shared_region import Shared, Side

_SUBSTANTIAL = 0.22  # share of one picture's content, in one connected region
_SUBSTANTIAL_IF_CLEAN = 0.12  # where all else that the frames have in common agrees too
_SUBSTANTIAL_IF_CENTRAL = 0.16
_MOSTLY = 0.6  # share of one picture's content, connected or not
_LEAST_AREA = 0.1  # a watermark on a clear sky is all of its content, but not of its area
_DETAIL_INLIERS = 8
_CONFIRMED, _BEYOND_CHANCE = 4, 20  # inliers that pixels must back, unless there are this many
_WHOLE = 0.9


def is_substantial(shared: Shared, inliers: int) -> bool:
    if shared.ring:
        return False
    # Few inliers can be chance, and a few straight edges agree by chance too.
    caution = 1.0 if inliers >= _DETAIL_INLIERS else 1.8
    needed = caution * (_SUBSTANTIAL_IF_CLEAN if shared.agreement > 0.9 else _SUBSTANTIAL)
    for side in (shared.a, shared.b):
        enough = side.share >= needed or side.scattered >= _MOSTLY
        if not (enough or (side.share >= caution * _SUBSTANTIAL_IF_CENTRAL and _is_central(side))):
            continue
        area = CENTRALITY[side.mask].sum() / CENTRALITY.sum()
        if area >= caution * _LEAST_AREA or (shared.blanks_match and shared.agreement > 0.7):
            return True
    return False


def _is_central(side: Side) -> bool:
    """Whether the region runs through the middle, as a meme's picture does between its captions."""
    middle = side.mask[GRID // 3 : -GRID // 3, GRID // 3 : -GRID // 3]
    span = max(side.mask.any(axis=0).mean(), side.mask.any(axis=1).mean())
    return bool(middle.mean() > 0.4 and span > 0.7)


def _is_detail(shared: Shared, inliers: int) -> bool:
    """Features line up by chance in one place while a corner or a blob agrees in another."""
    backed = inliers >= _DETAIL_INLIERS and shared.confirmed >= _CONFIRMED
    return backed or inliers >= _BEYOND_CHANCE


def relation_of(shared: Shared, views: np.ndarray, inliers: int) -> tuple[int, bool]:
    """The relation, and whether the pair must be turned so that a contains b."""
    if not is_substantial(shared, inliers):
        return (DETAIL if _is_detail(shared, inliers) else UNRELATED), False
    a, b = shared.a, shared.b
    if _same_frame(a, b, is_upright(views, a.outline)) and min(a.scattered, b.scattered) > 0.4:
        return EDITED, False
    inner, turn = (a, True) if (a.framed, a.overlap) > (b.framed, b.overlap) else (b, False)
    if inner.framed >= _WHOLE and inner.scattered >= _MOSTLY:
        return CONTAINS, turn
    return OVERLAP, False


def _same_frame(a: Side, b: Side, upright: bool) -> bool:
    less, more = sorted((a.overlap, b.overlap))
    if upright:  # a small shift leaves the frame the same; a trim of one picture is a crop
        return less >= _WHOLE and more - less < 0.05
    # A turn or a tilt cuts corners off, or adds blank ones.
    return min(a.framed, b.framed) >= 0.72 and less >= 0.4


def is_upright(homography: np.ndarray, outline: np.ndarray) -> bool:
    """Whether it keeps level lines level, or turns them by a right angle."""
    for spot in (outline.min(axis=0), outline.max(axis=0)):
        linear = np.abs(jacobian(homography, spot))
        if (linear.min(axis=0) > 0.02 * linear.max(axis=0)).any():
            return False
    return True


def may_be_duplicate(shared: Shared) -> bool:
    return min(shared.a.scattered, shared.b.scattered) >= 0.7 and (
        min(shared.a.framed, shared.b.framed) >= 0.85
    )
