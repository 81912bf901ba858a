"""Look-alikes: the links that the collection shows to be retakes, or fillings of one form."""

import numpy as np

from pmh_cli.groups.forms import blank_links
from pmh_cli.records.verdicts import DETAIL, DOUBTFUL, EDITED, OVERLAP, RETYPED


def without_lookalikes(verdicts: np.ndarray) -> np.ndarray:
    """A copy in which those links are `detail`."""
    settled = verdicts.copy()
    settled["relation"][_outnumbered(verdicts)] = DETAIL
    settled["relation"][blank_links(settled)] = DETAIL
    return settled


def _outnumbered(verdicts: np.ndarray) -> np.ndarray:
    """Links that are not sure, of images that have look-alikes. Those far outnumber copies."""
    ends, chance = np.array([verdicts["a"], verdicts["b"]]), verdicts["lookalike"]
    known = np.bincount(ends[:, chance > 0.5].ravel(), None, ends.max(initial=0) + 1)
    links = (verdicts["relation"] >= EDITED) & (verdicts["relation"] <= OVERLAP)
    unsure = (chance + verdicts["doubt"] >= DOUBTFUL) & (verdicts["reading"] != RETYPED)
    return links & unsure & (known[ends] > 1).any(axis=0)
