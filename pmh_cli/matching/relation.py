"""Naming the relation that a shared region amounts to, short of `duplicate`."""

import numpy as np

from pmh_cli.base.pairs import CONTAINS, DETAIL, EDITED, OVERLAP, UNRELATED
from pmh_cli.images.geometry import jacobian
from pmh_cli.matching.model import Odds
from pmh_cli.matching.shared_region import Shared, Side

_MOSTLY = 0.6  # share of one picture's content, connected or not
_WHOLE = 0.9


def relation_of(shared: Shared, views: np.ndarray, odds: Odds) -> tuple[int, bool]:
    """The relation, and whether the pair must be turned so that a contains b."""
    if not odds.substantial:
        return (DETAIL if odds.related else UNRELATED), False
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
