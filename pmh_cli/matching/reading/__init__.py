"""Comparing print letter by letter, to tell one paper from another filling of its form."""

import math
from dataclasses import replace

import cv2
import numpy as np

from pmh_cli.base.pairs import DETAIL, DUPLICATE, FILLING, OTHER_PRINT, RETYPED, SAME_PRINT
from pmh_cli.images.geometry import centre_of, jacobian, rescaling
from pmh_cli.matching.match import Match
from pmh_cli.matching.model import weigh
from pmh_cli.matching.reading.ink import readable
from pmh_cli.matching.reading.letters import Letters, compare_letters

_PRINT = 0.45  # share of the matched features on a plain ground, from which there may be letters
_LEAST_SHARE = 0.17  # of one picture. Less is a detail, whatever it says
_NOISE = 0.3  # ink by which two scans of one letter differ
_FIELDS = 512  # places along each side of a paper
_BINS = np.random.default_rng(0).integers(2 * FILLING, size=_FIELDS**2, dtype=np.uint8)
_CONTEXT = (
    "print",
    "inner share",
    "outer share",
    "agreement",
    "flatness",
    "fine likeness",
    "drift",
)


def is_print(match: Match) -> bool:
    seen = match.measures
    return seen["inner share"] > _LEAST_SHARE and seen["print"] >= _PRINT


def read(match: Match) -> Letters | None:
    """None unless the two have letters in common."""
    centre = centre_of(match.shared.a.outline)
    page = readable(*match.pictures, match.views, centre) if is_print(match) else None
    if not page or not (letters := compare_letters(page)):
        return None
    # Two scans never lie quite square to each other.
    linear = np.abs(jacobian(match.views, centre))
    skew = math.log(linear.min(axis=0).sum() / linear.max(axis=0).sum() + 3e-4)
    context = {name: match.measures[name] for name in _CONTEXT} | {"skew": skew}
    return replace(letters, measures=letters.measures | context)


def proofread(match: Match, verdict: np.ndarray) -> np.ndarray:
    """The verdict with its `reading`. Another filling of a form is only a `detail`."""
    verdict["reading"] = SAME_PRINT
    if verdict["relation"] > DUPLICATE and (letters := read(match)):
        odds = weigh("reading", letters.measures)
        verdict["lookalike"] = max(odds.detail, verdict["lookalike"])
        if not odds.substantial:
            verdict["relation"], verdict["reading"] = DETAIL, OTHER_PRINT
        elif odds.backdrop > odds.picture:
            verdict["doubt"], verdict["reading"] = odds.doubt, RETYPED
    return verdict


def filling_of(match: Match) -> np.ndarray:
    """What b has written where a has not, as FILLING numbers, by a count sketch.

    Two scans of one paper differ from a third paper in the same way, so their numbers are alike.
    """
    if not (letters := read(match)):
        return np.zeros(FILLING)
    over, a = letters.over, match.pictures[0]
    strong = cv2.blur(over - over.clip(-_NOISE, _NOISE), (3, 3))
    onto = letters.page.shown.from_a @ rescaling((_FIELDS, _FIELDS), a.view_size)
    fields = cv2.warpPerspective(strong, np.linalg.inv(onto), (_FIELDS, _FIELDS)).ravel()
    places = np.flatnonzero(fields)
    bins, signs = np.divmod(_BINS[places], 2)
    sketch = np.bincount(bins, fields[places] * (2 * signs - 1), FILLING)
    sketch[0] += 1  # so that those with nothing of their own are alike too
    return sketch
