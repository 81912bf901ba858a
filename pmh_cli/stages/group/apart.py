"""Pairs that the user has declared unrelated. They have no link, and share no group.

Other pictures may match both, as the copies of either do. Those links stay links, and the weakest
of them join nothing.
"""

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np

from pmh_cli.base.graph import connected, pair_keys
from pmh_cli.base.pairs import DUPLICATE, joins_at
from pmh_cli.decisions.rows import Decided
from pmh_cli.store.catalog import Catalog


class Pairs(NamedTuple):
    pairs: np.ndarray  # (n, 2)
    # A pair may name a video, which has a number after those of the images. This gives that number
    # for each of its key frames. Any other image is its own whole.
    wholes: np.ndarray


class Apart(NamedTuple):
    files: Pairs  # by rows of the catalog
    images: Pairs  # by image ids
    alone: np.ndarray  # by row. Of two equal files that are apart, the second stands alone

    @classmethod
    def of(cls, catalog: Catalog, decided: Decided) -> "Apart":
        images, count = catalog.files["image"], len(catalog.digests)
        rows, numbers, contents = np.arange(len(images)), dict[str, int](), list[int]()
        wholes, named = rows.copy(), {path for pair in decided.apart for path in pair}
        for path in sorted(path for path in named if path in catalog.video_files):
            frames = catalog.video_files[path]
            wholes[frames] = numbers[path] = len(images) + len(numbers)
            contents.append(count + catalog.videos[images[frames[0]]])
            if (animation := catalog.paths.find(path)) >= 0:
                wholes[animation] = numbers[path]
        ends = [
            numbers.get(path) or catalog.paths.find(path) for pair in decided.apart for path in pair
        ]
        files = np.array(ends, np.int64).reshape(-1, 2)
        pairs = np.append(images, np.array(contents, np.int64))[files]
        second = files[np.equal(*pairs.T), 1]
        return cls(
            Pairs(files, wholes),
            Pairs(pairs, np.where(catalog.videos, count + catalog.videos, np.arange(count))),
            np.isin(rows, second) | np.isin(wholes, second),
        )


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
