"""Pairs that the user has declared unrelated. They have no link, and share no group.

Other pictures may match both, as the copies of either do. Those links stay links, and the weakest
of them join nothing.

A pair may name a video. That has a number after those of the images, and `wholes` gives it for each
of its key frames. Any other image is its own whole.
"""

from collections import defaultdict
from itertools import product

import numpy as np

from pmh_cli.records.pairs import connected, pair_keys
from pmh_cli.records.verdicts import DUPLICATE, joins_at


def between(links: np.ndarray, pairs: np.ndarray, wholes: np.ndarray) -> np.ndarray:
    """Which of these links or verdicts are between one of the (n, 2) `pairs`."""
    found = np.zeros(len(links), bool)
    if len(pairs):
        for a, b in product(*((links[end], wholes[links[end]]) for end in "ab")):
            found |= np.isin(pair_keys(a, b), pair_keys(*pairs.T))
    return found


def separated(
    labels: np.ndarray, verdicts: np.ndarray, level: str, pairs: np.ndarray, wholes: np.ndarray
) -> np.ndarray:
    """The labels, with each group that holds one of the `pairs` of images joined anew."""
    pairs, held = pairs[np.not_equal(*pairs.T)], defaultdict[int, set[int]](set)
    for names in (np.arange(len(labels)), wholes):
        for image in np.flatnonzero(np.isin(names, pairs)):
            held[names[image]].add(labels[image])
    if not (mixed := [label for a, b in pairs.tolist() for label in held[a] & held[b]]):
        return labels
    again = np.isin(labels, mixed)
    inside = again[verdicts["a"]] & (labels[verdicts["a"]] == labels[verdicts["b"]])
    links = verdicts[inside & joins_at(verdicts["relation"], level)]
    order = np.lexsort((-links["strength"], links["relation"] > DUPLICATE))
    shunned: dict[int, set[int]] = defaultdict(set)  # by group: the images that it must not take
    for a, b in pairs.tolist():
        shunned[a].add(b)
    groups = {image: {image, int(wholes[image])} for image in np.flatnonzero(again).tolist()}
    shunned.update({home: set().union(*(shunned[one] for one in groups[home])) for home in groups})
    homes: dict[int, int] = {}  # each image's group, known by one of its members
    joined = []
    for row, *ends in np.c_[order, links["a"][order], links["b"][order]].tolist():
        found = (homes.setdefault(end, end) for end in ends)
        small, large = sorted(found, key=lambda home: len(groups[home]))
        barred = any(
            not shunned[x].isdisjoint(groups[y]) for x, y in ((small, large), (large, small))
        )
        if small != large and not barred:
            homes.update(dict.fromkeys(groups[small], large))
            groups[large] |= groups.pop(small)
            shunned[large] |= shunned.pop(small)
            joined.append(row)
    return np.where(again, connected(links["a"][joined], links["b"][joined], len(labels)), labels)
