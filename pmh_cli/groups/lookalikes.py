"""Look-alikes: the links that the collection shows to be retakes, or fillings of one form."""

import numpy as np

from pmh_cli.groups.forms import blank_links
from pmh_cli.records.verdicts import DETAIL, DOUBTFUL, EDITED, OTHER_PRINT, OVERLAP

_UNSURE = 0.12  # a poor copy of a photo is mostly plain, and of small print often not


def without_lookalikes(verdicts: np.ndarray) -> np.ndarray:
    """A copy in which those links are `detail`."""
    settled = verdicts.copy()
    settled["relation"][_outnumbered(verdicts)] = DETAIL
    settled["relation"][blank_links(settled)] = DETAIL
    return settled


def _outnumbered(verdicts: np.ndarray) -> np.ndarray:
    """Links that are not sure, of images that have look-alikes. Those far outnumber copies."""
    ends, chance = np.array([verdicts["a"], verdicts["b"]]), verdicts["lookalike"]
    printed = verdicts["reading"] == OTHER_PRINT
    retaken, filled = (
        (np.bincount(ends[:, rows].ravel(), None, ends.max(initial=0) + 1)[ends] > 1).any(axis=0)
        for rows in ((chance > 0.5) & ~printed, printed)
    )
    # Print around a picture may be an app, and then the doubt is for the templates to settle.
    unsure = filled & (chance >= DOUBTFUL)
    unsure |= retaken & (chance + verdicts["doubt"] * ~filled >= _UNSURE)
    return unsure & (verdicts["relation"] >= EDITED) & (verdicts["relation"] <= OVERLAP)
