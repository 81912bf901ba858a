"""Dealing whole sets of images to splits. All arrays are by set, and a split is a number."""

from functools import cache

import numpy as np

from pmh_cli.base.graph import connected, pair_ends

UNPLACED = -1
TOLERANCE = 0.02  # by which a split's share may miss before the user is told
_TIED, _MOST_TIED = 0.05, 50  # what ties may add to a set: a share of all images, and images
_LARGE = 0.05  # of the smallest split: such a set is placed on its own
_ATTEMPTS, _FEW = 50, 1000  # to place the large sets well, if they are few


def inherited(sets: np.ndarray, before: np.ndarray, count: int) -> np.ndarray:
    """Each set's split: the one that most of its files had, so that the fewest must move.

    Both arrays are by file. A draw goes to the lowest number, which is the largest split.
    """
    placed, splits = before != UNPLACED, np.full(count, UNPLACED)
    claims, votes = np.unique(sets[placed] << 32 | before[placed], return_counts=True)
    owners, wishes = pair_ends(claims[np.argsort(-votes, kind="stable")])
    owners, first = np.unique(owners, return_index=True)
    splits[owners] = wishes[first]
    return splits


def assign(
    ties: np.ndarray,
    sizes: np.ndarray,
    marks: np.ndarray,
    splits: np.ndarray,
    shares: np.ndarray,
    seed: int,
) -> np.ndarray:
    """As `deal`, but it keeps as many tied sets together as the shares allow."""

    def attempt(some: np.ndarray, room: float) -> tuple[float, np.ndarray]:
        lots = tied(some, sizes, splits, room)
        given, least = np.full_like(splits, UNPLACED), marks.copy()
        np.maximum.at(given, lots, splits)
        np.minimum.at(least, lots, marks)
        dealt = deal(np.bincount(lots, sizes, len(sizes)), least, given, shares, seed)[lots]
        found = np.bincount(dealt[sizes > 0], sizes[sizes > 0], len(shares))
        return np.abs(found - shares * sizes.sum()).max(), dealt

    untied = cache(lambda: attempt(ties[:0], 0))
    room = np.clip(_TIED * sizes.sum(), 2, _MOST_TIED)
    enough = min(TOLERANCE * 3 / 4, shares.min() / 5) * sizes.sum()
    while room >= 1 and len(ties):
        miss, dealt = attempt(ties, room)
        if miss <= max(enough, 1) or miss <= untied()[0]:
            return dealt
        room /= 2
    return untied()[1]


def tied(ties: np.ndarray, sizes: np.ndarray, splits: np.ndarray, room: float) -> np.ndarray:
    """For each set, the lowest one that it is dealt with. `ties` is (n, 2), the strongest first.

    A tie is a likeness that is no link. It never moves a set that has a split, and adds `room`
    images to a set at most. Those between lone images come first: a missed match leaves both alone.
    """
    ties = ties[np.not_equal(*ties.T) & (splits[ties] == UNPLACED).any(axis=1)]
    ties = ties[np.argsort((sizes[ties] > 1).any(axis=1), kind="stable")]
    new = np.where(splits == UNPLACED, sizes, 0)
    above: dict[int, int] = {}
    held: dict[int, tuple[int, int, int]] = {}  # new images, the most from one set, and the split
    joined = []
    for row, ends in enumerate(ties.tolist()):
        for i in (0, 1):
            while ends[i] in above:
                ends[i] = above[ends[i]]
        ours, theirs = (held.get(end, (new[end], new[end], splits[end])) for end in ends)
        images, largest, split = ours[0] + theirs[0], *map(max, ours[1:], theirs[1:])
        if ends[0] != ends[1] and images - largest <= room and UNPLACED in (ours[2], theirs[2]):
            small, large = ends if ours[0] <= theirs[0] else ends[::-1]
            above[small], held[large] = large, (images, largest, split)
            joined.append(row)
    return connected(ties[joined, 0], ties[joined, 1], len(sizes))


def deal(
    sizes: np.ndarray, marks: np.ndarray, splits: np.ndarray, shares: np.ndarray, seed: int
) -> np.ndarray:
    """The `splits`, with one for each set that had none. `marks` are hashes of their contents."""
    targets, placed = shares * sizes.sum(), splits != UNPLACED
    lacking = targets - np.bincount(splits[placed], sizes[placed], len(shares))
    is_large = sizes > max(1, _LARGE * targets.min())
    large = np.flatnonzero(~placed & is_large)
    large = large[np.lexsort((marks[large], -sizes[large]))]
    rng, best = np.random.default_rng(seed), (np.inf, splits)
    for _ in range(_ATTEMPTS if 0 < len(large) <= _FEW else 1):
        lots = (marks * (rng.integers(2**64, dtype=np.uint64) | np.uint64(1))) / 2**64
        dealt, left = splits.copy(), lacking.copy()
        drawn = np.cumsum(shares)[:-1].searchsorted(lots[large])
        for one, split in zip(large.tolist(), drawn.tolist(), strict=True):
            dealt[one] = split = split if left[split] >= sizes[one] else left.argmax()
            left[split] -= sizes[one]
        # The small sets stand in a row, which is cut where each split has what it lacks.
        small = np.flatnonzero(~placed & ~is_large & (sizes > 0))
        small = small[np.argsort(lots[small], kind="stable")]
        cuts = np.cumsum(np.maximum(left, 0))
        cuts *= sizes[small].sum() / max(cuts[-1], 1e-9)
        dealt[small] = cuts[:-1].searchsorted(np.cumsum(sizes[small]) - sizes[small] / 2)
        miss = np.abs(left - np.bincount(dealt[small], sizes[small], len(shares))).max()
        best = min(best, (miss, dealt), key=lambda attempt: attempt[0])
        if miss <= max(TOLERANCE / 4 * sizes.sum(), 1):
            break
    return best[1]
