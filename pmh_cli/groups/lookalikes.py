"""Look-alikes: the links that the collection shows to rest on a template, a form or a retake."""

import numpy as np

from pmh_cli.groups.forms import blank_links, on_a_form
from pmh_cli.groups.templates import Holes
from pmh_cli.records.verdicts import DETAIL, DOUBTFUL, EDITED, OTHER_PRINT, OVERLAP, SAME_PRINT

_UNSURE = 0.12  # a poor copy of a photo is mostly plain, and of small print often not


def demoted(verdicts: np.ndarray, templates: Holes) -> np.ndarray:
    """A copy in which those links are `detail`."""
    settled, around = verdicts.copy(), templates.leave_out(verdicts).any(axis=1)
    settled["relation"][(around & ~_same_filling(verdicts)) | _outnumbered(verdicts)] = DETAIL
    settled["relation"][blank_links(settled)] = DETAIL
    return settled


def _same_filling(verdicts: np.ndarray) -> np.ndarray:
    """Links on a form in which no place differs. They need not show its photo too."""
    alike = (verdicts["reading"] == SAME_PRINT) & ~verdicts["hole"].any(axis=(1, 2))
    return alike & on_a_form(verdicts, (verdicts["a"], verdicts["b"]))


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
