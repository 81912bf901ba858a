"""From sketches with equal keys to scored pairs of images. All scores are whole numbers."""

import numpy as np

from pmh_cli.records.pairs import ORDINARY, REFERENCE
from pmh_cli.words.inverted import ranges

PAIR = np.dtype([("key", "u8"), ("collisions", "u4"), ("score", "u4")])  # key: a << 32 | b
ALL_PAIRS_UP_TO = 16
_NEIGHBOURS = 3  # later members of a crowded bucket that each member is paired with
# Chance collisions differ in about 32 of the 64 signature bits, and true ones in under 18.
DISTANCE_LIMIT = 22


def maybe_repeated(keys: np.ndarray) -> np.ndarray:
    """Positions of all keys that occur more than once, and of a few others."""
    # Most keys are alone, and counting a few of their bits shows that far faster than a sort.
    positions = np.arange(len(keys))
    for shift in (0, 12, 24):
        slots = keys.view(np.int64) >> shift
        slots &= (2 << len(keys).bit_length()) - 1
        shared = np.flatnonzero((np.bincount(slots) > 1)[slots])
        positions, keys = positions[shared], keys[shared]
    return positions


def colliding_pairs(
    keys: np.ndarray, ids: np.ndarray, signatures: np.ndarray, side: np.ndarray | None
) -> np.ndarray:
    """One PAIR, with a < b, for each two images that share a bucket. `side` is for each sketch."""
    order = maybe_repeated(keys)
    order = order[np.lexsort((ids[order], keys[order]))]
    order = order[_changes(keys[order]) | _changes(ids[order])]  # an image counts once in a bucket
    starts = np.flatnonzero(_changes(keys[order]))
    sizes = np.diff(starts, append=len(order))
    first, size = np.repeat(starts, sizes), np.repeat(sizes, sizes)
    left, right = _within(first, size) if side is None else _across(first, size, side[order])
    ids, signatures = ids[order].astype(np.uint64), signatures[order]
    distances = np.bitwise_count(signatures[left] ^ signatures[right])
    # A crowded bucket holds a common pattern, whose signatures agree better by chance.
    crowding = np.frexp(size)[1][left] - 2  # 0 for 2 or 3 members, 1 from 4, 2 from 8...
    margin = np.maximum(DISTANCE_LIMIT - np.minimum(crowding, 6) - distances, 0)
    pairs = np.empty(len(left), PAIR)
    pairs["key"], pairs["collisions"] = ids[left] << 32 | ids[right], 1
    pairs["score"] = -(-(margin**2) // (1 + crowding))
    return tally(pairs)


def tally(pairs: np.ndarray) -> np.ndarray:
    """One record for each key, ascending, with the sums of its collisions and scores."""
    order = np.argsort(pairs["key"], kind="stable")  # which merges runs that are already sorted
    keys = pairs["key"][order]
    starts = np.flatnonzero(_changes(keys))
    summed = np.empty(len(starts), PAIR)
    summed["key"] = keys[starts]
    for name in ("collisions", "score"):
        summed[name] = np.add.reduceat(pairs[name][order], starts)
    return summed


def swapped(keys: np.ndarray) -> np.ndarray:
    """The keys of the same pairs, with a and b exchanged."""
    return keys << 32 | keys >> 32


def best_of_each(pairs: np.ndarray, top: int) -> np.ndarray:
    """The `top` pairs of each image a. A tie goes to the nearer id, which keeps crowds linked."""
    a, b = (pairs["key"] >> 32).astype(np.int64), pairs["key"].astype(np.uint32)
    order = np.lexsort((b, np.abs(a - b), ~pairs["score"], a))
    place = np.arange(len(order)) - np.searchsorted(a[order], a[order])
    return pairs[order[place < top]]


def _changes(values: np.ndarray) -> np.ndarray:
    """Where a run of equal values starts."""
    starts = np.ones(len(values), bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def _within(first: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positions to pair, from the first position and the size of each position's bucket."""
    own = np.arange(len(first))
    later = first + size - own - 1
    counts = np.where(
        (size > ALL_PAIRS_UP_TO) & (own > first), np.minimum(later, _NEIGHBOURS), later
    )
    return np.repeat(own, counts), ranges(own + 1, counts)


def _across(first: np.ndarray, size: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `_within`, but each member looks only among those of the other side."""
    found = []
    for mine, theirs in ((ORDINARY, REFERENCE), (REFERENCE, ORDINARY)):
        own, others = np.flatnonzero(side & mine), np.flatnonzero(side & theirs)
        low, high = np.searchsorted(others, (first[own], first[own] + size[own]))
        # In a crowd: the few of them that are nearest by id, and the first.
        counts = np.minimum(
            high - low, np.where(size[own] > ALL_PAIRS_UP_TO, _NEIGHBOURS, size[own])
        )
        begin = np.clip(np.searchsorted(others, own) - 1, low, high - counts)
        a = np.concatenate((np.repeat(own, counts), own[begin > low]))
        b = others[np.concatenate((ranges(begin, counts), low[begin > low]))]
        found.append((np.minimum(a, b) << 32 | np.maximum(a, b))[a != b])
    both = np.sort(np.concatenate(found))
    both = both[_changes(both)]
    return both >> 32, both & 0xFFFFFFFF
