"""The one file that stands for each group: the most complete picture, in its most detailed copy.

Showing more is not enough, since a screenshot shows more than its photo. So pictures are ranked by
the links that say which was made from which, and the copies of one picture by their detail.
"""

import numpy as np

from pmh_cli.base.graph import connected, pair_ends, pair_keys
from pmh_cli.base.pairs import CONTAINS, DUPLICATE, EDITED, OVERLAP
from pmh_cli.stages.keep.rules import ABOUT_EQUAL
from pmh_cli.store.results import Results

_THUMBNAIL = 0.5  # of the pixels of the largest version of a picture


def representatives(results: Results) -> np.ndarray:
    """A row of the members for each group."""
    groups, count = results.column("group"), len(results.members)
    inside = np.equal(*groups[results.ends.T])

    def link(name: str) -> np.ndarray:
        return results.pairs[name][inside]

    def member(name: str) -> np.ndarray:
        return results.column(name).astype(np.int64)

    (a, b), relation, source = results.ends[inside].T, link("relation"), link("source")
    pictures = connected(a[relation <= EDITED], b[relation <= EDITED], count)

    sharper = np.where(np.abs(link("detail")) > ABOUT_EQUAL, link("detail"), source)
    is_lesser = _tally(a, b, sharper * (relation <= DUPLICATE), count)[1] > 0
    is_edit = _tally(a, b, source * (relation == EDITED), count)[1] > 0

    # What a thumbnail says of its picture counts for less than what the full size says.
    weights = np.isin(relation, (CONTAINS, OVERLAP)) / (1 + (is_lesser[a] | is_lesser[b]))
    ends, shows_more = (pictures[a], pictures[b]), np.diff(link("cover"))[:, 0]
    made_from, derived = _tally(*ends, weights * source, count)
    holds, held = _tally(*ends, weights * np.where(source, source, relation == CONTAINS), count)
    narrower = _tally(*ends, weights * (source == 0) * shows_more, count)[1]

    pixels, most = member("width") * member("height"), np.zeros(count, np.int64)
    # Half of a turned copy's pixels may be blank corners.
    np.maximum.at(most, pictures, np.where(is_lesser, 0, pixels // (1 + is_edit)))
    faults = (  # the gravest first
        np.isin(np.arange(count), results.having("duplicate_of")),
        member("truncated"),
        derived[pictures] > 0,
        held[pictures] > 0,
        -made_from[pictures],
        -holds[pictures],
        narrower[pictures] > 0,
        is_lesser,
        pixels < _THUMBNAIL * most[pictures],
        -member("camera"),
        is_edit,
        -member("bytes"),
    )
    order = np.lexsort((*reversed(faults), groups))
    return order[np.diff(groups[order], prepend=0) > 0]


def _tally(a: np.ndarray, b: np.ndarray, lead: np.ndarray, count: int) -> list[np.ndarray]:
    """For each number: how many others it is better than, and how many are better than it.

    A `lead` is positive where `a` is the better end. Several links between one pair are summed.
    """
    keys, rows = np.unique(pair_keys(a, b), return_inverse=True)
    net, (low, high) = np.bincount(rows, lead * np.sign(b - a)), pair_ends(keys)
    ends = np.where(net > 0, [low, high], [high, low])[:, net != 0]
    return [np.bincount(end, minlength=count) for end in ends]
