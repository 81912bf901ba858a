"""Chains of details, which would grow with the collection.

At `--level any` a logo or a word links all pictures that carry it, and a picture with two of them
links both sets. So details are taken strongest first, and a group is closed by the first that would
make it too large.
"""

import numpy as np

from pmh_cli.records.pairs import connected
from pmh_cli.records.verdicts import DETAIL

MOST_PICTURES = 50  # different ones that details may join


def chain_links(verdicts: np.ndarray, images: int) -> tuple[np.ndarray, int]:
    """The rows of the details that must join nothing, and the most pictures that all would join."""
    a, b, relations = (verdicts[name] for name in ("a", "b", "relation"))
    pictures = connected(a[relations < DETAIL], b[relations < DETAIL], images)
    rows = np.flatnonzero(relations == DETAIL)
    a, b = pictures[a[rows]], pictures[b[rows]]
    chains = connected(a, b, images)
    lengths = np.bincount(chains[np.union1d(a, b)], minlength=1)
    long = np.flatnonzero(lengths[chains[a]] > MOST_PICTURES)
    long = long[np.argsort(-verdicts["inliers"][rows[long]], kind="stable")]
    groups: dict[int, list[int]] = {}  # each picture's, known by its first member
    closed, left_out = set[int](), []
    for row, *ends in np.c_[rows, a, b][long].tolist():
        one, other = (groups.setdefault(end, [end]) for end in ends)
        if one is other:
            continue
        if closed.isdisjoint((one[0], other[0])) and len(one) + len(other) <= MOST_PICTURES:
            one += other
            groups.update(dict.fromkeys(other, one))
        else:
            closed.update((one[0], other[0]))
            left_out.append(row)
    return np.array(left_out, np.int64), int(lengths.max())
