"""Scored pairs of images, and each image's best ones. All scores are whole numbers."""

import math

import numpy as np

from pmh_cli.base.graph import pair_ends, ranks

PAIR = np.dtype(
    [
        ("key", "u8"),  # own id << 32 | other id
        ("score", "u4"),  # how far the collisions' signatures agree beyond chance
        ("collisions", "u2"),
        ("crowded", "u2"),  # collisions in buckets where not every pair is formed
    ]
)
SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)
FRESH = 4  # beside the bits of its side, in an image's role
_COUNTED = 10_000  # images whose colliding pairs are all counted


def sampling_for(images: int) -> int:
    """Colliding pairs are too many to keep, so one in two to this power stands for the others."""
    return math.ceil(1.5 * math.log2(max(images / _COUNTED, 1)))


def is_sampled(keys: np.ndarray, sampling: int) -> np.ndarray:
    """The lower id comes first in these keys."""
    return ((keys ^ keys >> 29) * SCRAMBLE) >> 1 >> (63 - sampling) == 0


def roles_of(sides: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    """By image id. A pair needs both sides, and an image that is fresh. Side 0 takes no part."""
    return np.where(fresh & (sides > 0), sides | FRESH, sides).astype(np.uint8)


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


def tally(pairs: np.ndarray) -> np.ndarray:
    """One record for each key, ascending, with the sums of the other fields."""
    pairs = pairs.take(np.argsort(pairs["key"]))
    is_first = np.ones(len(pairs), bool)
    is_first[1:] = pairs["key"][1:] != pairs["key"][:-1]
    starts = np.flatnonzero(is_first)
    summed = pairs.take(starts)
    for name in ("score", "collisions", "crowded"):
        summed[name] = np.add.reduceat(pairs[name], starts)
    return summed


def ends(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return pair_ends(pairs["key"].astype(np.int64))


def both_ways(pairs: np.ndarray) -> np.ndarray:
    """Each pair under each of its images, by key."""
    mirrored = pairs.copy()
    mirrored["key"] = pairs["key"] << 32 | pairs["key"] >> 32
    return tally(np.concatenate([pairs, mirrored]))


def best_of_each(pairs: np.ndarray, top: int) -> np.ndarray:
    """The `top` pairs of each image. A tie goes to the nearer id, which keeps crowds linked.

    The pairs come and go in the order of their keys.
    """
    own, other = ends(pairs)
    rivals = np.flatnonzero(list_lengths(own) > top)
    own, other = own[rivals], other[rivals]
    best_first = np.iinfo(np.uint32).max - pairs["score"][rivals]
    order = np.lexsort((np.abs(own - other), own << 32 | best_first))
    return np.delete(pairs, rivals[order[ranks(own) >= top]])


def list_lengths(own: np.ndarray) -> np.ndarray:
    """For each of these ascending ids, how often it occurs."""
    own = own - own[:1]
    return np.bincount(own)[own]
