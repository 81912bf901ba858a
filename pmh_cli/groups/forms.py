"""Look-alikes: the links that the collection shows to rest on a template, a form or a retake.

A blank form, a letterhead or a blurred thumbnail agrees with every filling, and would join them
all. And a figure that differs in one scan is an edit, unless paper after paper differs in that way.
"""

import numpy as np

from pmh_cli.base.graph import connected, pair_ends, pair_keys
from pmh_cli.base.pairs import (
    CONTAINS,
    DETAIL,
    DOUBTFUL,
    DUPLICATE,
    EDITED,
    OTHER_PRINT,
    OVERLAP,
    RETYPED,
    SAME_PRINT,
)
from pmh_cli.groups.templates import PICTURES, Holes, fellow_partners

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


def on_a_form(verdicts: np.ndarray, ends: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """For each of those pairs: whether one of the two was read to differ from some other paper."""
    differing = verdicts[verdicts["reading"] > SAME_PRINT]
    return np.logical_or(*np.isin(ends, [differing["a"], differing["b"]]))


def blank_links(verdicts: np.ndarray) -> np.ndarray:
    """Which links rest on a form, and not on what is written on it."""
    found, links = np.zeros(len(verdicts), bool), verdicts["relation"] <= OVERLAP
    if not (verdicts["reading"] > SAME_PRINT).any():
        return found
    a, b, images = verdicts["a"], verdicts["b"], max(verdicts["a"].max(), verdicts["b"].max()) + 1
    same = links & (verdicts["reading"] == SAME_PRINT)
    found[same] = _beyond_the_best(verdicts[same], _blanks(verdicts, images))
    retyped = links & (verdicts["reading"] == RETYPED)
    alike = links & ~retyped & ~found
    papers, forms = (connected(a[rows], b[rows], images) for rows in (alike, retyped))
    members = np.r_[a[retyped], b[retyped]]
    fillings = np.bincount(np.unique(forms[members] << 32 | papers[members]) >> 32, None, images)
    return found | (retyped & (fillings[forms[a]] >= PICTURES))


def _partners(verdicts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of papers that one image agrees with, and that image. A page may hold two papers."""
    links = verdicts[(verdicts["relation"] <= OVERLAP) & (verdicts["reading"] == SAME_PRINT)]
    level = links[links["relation"] != CONTAINS]
    return fellow_partners(np.r_[links["b"], level["a"]], np.r_[links["a"], level["b"]])


def _blanks(verdicts: np.ndarray, images: int) -> np.ndarray:
    """For each image id: whether the papers that it agrees with mostly differ from each other."""
    keys, (pairs, own) = pair_keys(verdicts["a"], verdicts["b"]), _partners(verdicts)
    apart = (verdicts["reading"] == RETYPED) | (verdicts["relation"] == DETAIL)
    agree = np.isin(pairs, keys[(verdicts["reading"] == SAME_PRINT) & ~apart])
    differ = np.isin(pairs, keys[apart]) & on_a_form(verdicts, pair_ends(pairs))
    return np.bincount(own[differ], None, images) > np.bincount(own[agree], None, images)


def _beyond_the_best(links: np.ndarray, blanks: np.ndarray) -> np.ndarray:
    """A blank keeps its best link, to the paper that it was most likely taken from."""
    ends = np.c_[links["a"], links["b"]]
    order = np.lexsort((links["b"], links["a"], links["lookalike"], links["relation"] > DUPLICATE))
    images, first = np.unique(ends[order], return_index=True)
    kept = ~blanks[ends].any(axis=1)
    kept[order[first[blanks[images]] // 2]] = True
    papers = connected(links["a"][kept], links["b"][kept], len(blanks))
    return np.not_equal(*papers[ends].T)


def witnesses(verdicts: np.ndarray) -> np.ndarray:
    """Keys of the pairs that would show a blank, where some filling is known."""
    pairs = _partners(verdicts)[0]
    return np.unique(pairs[on_a_form(verdicts, pair_ends(pairs))])


def forms_of(verdicts: np.ndarray, candidates: np.ndarray, images: int) -> np.ndarray:
    """For each image id: a label for the form that it is a filling of, or -1.

    Only those count on which little differs, since features tell the others apart.
    """
    read = verdicts[(verdicts["reading"] > 0) & (verdicts["strength"] > 1)]
    keys, differ = pair_keys(read["a"], read["b"]), read["reading"] > SAME_PRINT
    # Few of a form's pairs are verified. One that is nearly as promising as those belongs too.
    evidence, ends = (
        candidates["evidence"].max(axis=1, initial=0),
        np.array(pair_ends(candidates["key"])),
    )
    usual, known = np.full(images, np.inf), np.isin(candidates["key"], keys[differ])
    np.minimum.at(usual, ends[:, known].ravel(), np.tile(evidence[known], 2))
    likely = ends[:, 2 * evidence > usual[ends].max(axis=0, initial=0)]
    forms = connected(np.r_[read["a"], likely[0]], np.r_[read["b"], likely[1]], images)
    filled = np.unique([read["a"][differ], read["b"][differ]])
    return np.where(np.bincount(forms[filled], None, images)[forms] >= PICTURES, forms, -1)
