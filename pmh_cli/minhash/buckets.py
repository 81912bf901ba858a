"""From sketches with equal keys to pairs of images, judged by their signatures on the spot.

The sketches with one key are a bucket. Each member looks back at those with lower ids, so a pair's
score does not change when later images are added, and a bucket's work is linear in its size.

A shard's sketches are read as *entries*, `key << 16 | row`. The loops over those come last.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pmh_cli.base.compiled import count_bits, inline, kernel
from pmh_cli.minhash.collisions import FRESH, PAIR, SCRAMBLE, tally

# Of 64 signature bits, chance collisions differ in about 32, and true ones in under 18. A sketch
# keeps every second one.
_DISTANCE_LIMIT = 22
_UNCROWDED = 16  # members of a bucket that are all paired with each other
_LOOKS, _CLOSEST = 64, 3  # a later member looks at this many, and is paired with the closest
_PART = 1 << 13  # sketches whose hash table fits in the processor's cache
_PARTS = 16  # whose pairs are tallied together
_BITS_A_KEY, _MOST_BITS = 128, 27  # of a KeySet's table: bits for each key, and of its index


class Entries(NamedTuple):
    """Those with one key are in the order of their ids."""

    keys: np.ndarray  # uint64
    ids: np.ndarray  # uint32
    signatures: np.ndarray  # uint32


def colliding_pairs(
    sketches: Entries, roles: np.ndarray, judged: bool, sampling: int
) -> Iterator[np.ndarray]:
    """Arrays of PAIR, with the lower id first. A pair may occur in several.

    Collisions without a score are left out, but for the pairs that `sampling` picks.
    Unless they are `judged`, the members of a crowd are paired by their ids alone.
    """
    if not len(keys := sketches.keys):
        return
    low = keys.min()
    shift = max(int(keys.max() - low).bit_length() - (len(keys) // _PART).bit_length(), 0)
    order = np.empty(len(keys), np.uint32)
    starts = np.zeros(2 * len(keys) // _PART + 4, np.int64)
    _sort_into_parts(keys, low, np.uint64(shift), order, starts)
    starts = np.unique(starts)
    rules = (roles, judged, np.uint64(63 - sampling))
    pairs = np.empty((1 << 16, 2), np.uint64)  # it grows if a part has more
    for first in range(0, len(starts) - 1, _PARTS):
        found = []
        for start, stop in pairwise(starts[first : first + _PARTS + 1].tolist()):
            while (count := _pair(*sketches, order[start:stop], *rules, pairs)) > len(pairs):
                pairs = np.empty((2 * count, 2), np.uint64)
            found.append(pairs[:count].copy())
        yield tally(np.concatenate(found).view(PAIR)[:, 0])


@kernel
def _sort_into_parts(
    keys: np.ndarray, low: np.uint64, shift: np.uint64, order: np.ndarray, starts: np.ndarray
) -> None:
    """A counting sort by the leading bits, which keeps equal keys in their order."""
    one, two = np.uint64(1), np.uint64(2)
    for key in keys:
        starts[((key - low) >> shift) + two] += 1
    for part in range(2, len(starts)):
        starts[part] += starts[part - 1]
    for row in range(len(keys)):
        slot = ((keys[row] - low) >> shift) + one
        order[starts[slot]] = row
        starts[slot] += 1


@inline
def _add(pairs: np.ndarray, count: int, key: np.uint64, bits: int, before: int, rest: tuple) -> int:
    """Returns the new count. `before` is the number of earlier members."""
    crowded, shift = rest
    # A crowded bucket holds a common pattern, whose signatures agree better by chance.
    crowding = 0
    while before + 1 >> crowding + 2:  # 0 for 2 or 3 members, 1 from 4, 2 from 8...
        crowding += 1
    margin = max(_DISTANCE_LIMIT - min(crowding, 6) - bits, 0)
    if not margin and ((key ^ key >> np.uint64(29)) * SCRAMBLE) >> np.uint64(1) >> shift:
        return count
    if count < len(pairs):
        score = (margin * margin + crowding) // (1 + crowding)
        pairs[count, 0], pairs[count, 1] = key, score | 1 << 32 | crowded << 48
    return count + 1


@kernel
def _pair(
    keys: np.ndarray,
    ids: np.ndarray,
    signatures: np.ndarray,
    rows: np.ndarray,
    roles: np.ndarray,
    judged: bool,
    shift: np.uint64,
    pairs: np.ndarray,
) -> int:
    """Returns the number of pairs among these rows, also if they do not all fit."""
    u64, slots = np.uint64, 4
    while slots < 3 * len(rows):
        slots *= 2
    latest, own = np.full(slots, -1, np.int32), np.empty(len(rows), np.uint64)
    for i in range(len(rows)):
        own[i] = keys[rows[i]]
    # For each member: how many are before it, and for each side the last that can pair with it.
    back, met = np.empty((len(rows), 4), np.int32), np.zeros(len(rows), np.bool_)
    count, closest = 0, np.empty((_CLOSEST + 1, 2), np.int64)
    for i in range(len(rows)):
        slot = own[i] >> u64(16) & u64(slots - 1)  # a short key ends in zeros
        while latest[slot] >= 0 and own[latest[slot]] != own[i]:
            slot = slot + u64(1) & u64(slots - 1)
        last = latest[slot]
        if last < 0:
            latest[slot], back[i, 0], back[i, 1], back[i, 2], back[i, 3] = i, 0, -1, -1, -1
            continue
        image, signature = ids[rows[i]], signatures[rows[i]]
        if ids[rows[last]] == image:  # an image counts once in a bucket
            continue
        latest[slot], before, role = i, back[last, 0] + 1, roles[image]
        back[i, 0] = before
        for side in range(1, 4):
            back[i, side] = last if (roles[ids[rows[last]]] | side) & 3 == 3 else back[last, side]
        rest, looks, kept, j = (int(before >= _UNCROWDED), shift), 0, 0, back[i, role & 3]
        # The next member of the other side always takes it, so a crowd stays connected.
        while j >= 0 and (looks < _LOOKS or not met[j]):
            other, bits = ids[rows[j]], 2 * count_bits(signatures[rows[j]] ^ signature)
            if before < _UNCROWDED or not met[j]:
                met[j] = True
                if (roles[other] | role) & FRESH:
                    count = _add(pairs, count, u64(other) << u64(32) | image, bits, before, rest)
            elif kept < _CLOSEST or (judged and bits < closest[kept - 1, 0]):
                at, kept = kept, min(kept + 1, _CLOSEST)
                while at and bits < closest[at - 1, 0]:
                    closest[at, 0], closest[at, 1] = closest[at - 1, 0], closest[at - 1, 1]
                    at -= 1
                closest[at, 0], closest[at, 1] = bits, other
            looks, j = looks + 1, back[j, role & 3]
        for k in range(kept):
            if (roles[closest[k, 1]] | role) & FRESH:
                key = u64(closest[k, 1]) << u64(32) | image
                count = _add(pairs, count, key, closest[k, 0], before, rest)
    return count


@kernel
def group_entries(groups: np.ndarray, given: tuple, grouped: tuple, starts: np.ndarray) -> None:
    """A counting sort of two columns."""
    for group in groups:
        starts[group + np.uint64(2)] += 1
    for group in range(2, len(starts)):
        starts[group] += starts[group - 1]
    for i in range(len(groups)):
        slot = groups[i] + np.uint64(1)
        grouped[0][starts[slot]], grouped[1][starts[slot]] = given[0][i], given[1][i]
        starts[slot] += 1


@kernel
def widen_entries(
    stored: np.ndarray, first: int, starts: np.ndarray, shifts: np.ndarray, entries: np.ndarray
) -> None:
    """`shifts` are the group's place in an entry, the bits of a row, and the rest's place."""
    u64, group_place, row_bits, rest_place = np.uint64, shifts[0], shifts[1], shifts[2]
    entries[:] = 0
    for start in starts[1:]:  # counting the groups that begin here spares a branch
        if start < len(entries):
            entries[start] += u64(1)
    group = u64(first)
    for i in range(len(entries)):
        group += entries[i]
        rest = u64(stored[i]) >> row_bits
        entries[i] = group << group_place | rest << rest_place | stored[i] ^ rest << row_bits


@kernel
def take_entries(
    entries: np.ndarray, values: np.ndarray, ids: np.ndarray, bounds: tuple, into: tuple, count: int
) -> int:
    """Appends the entries with a key within `bounds` and an id from 0 up. Returns the new count."""
    low, high = bounds
    keys, images, signatures = into
    for row in range(len(entries)):
        key, image = entries[row] >> np.uint64(16), ids[entries[row] & np.uint64(0xFFFF)]
        if key - low < high - low and image >= 0:
            keys[count], images[count], signatures[count] = key, image, values[row]
            count += 1
    return count


class KeySet:
    """Keys from `low` up to `high`. A table of bits rules most others out at once."""

    def __init__(self, keys: np.ndarray, low: np.uint64, high: np.uint64) -> None:
        bits = min((len(keys) * _BITS_A_KEY).bit_length(), _MOST_BITS)
        shift = np.uint64(max(int(high - low).bit_length() - bits, 0))
        slots = (keys - low) >> shift
        marks = np.zeros(((high - low) >> shift >> 6) + 1, np.uint64)
        np.bitwise_or.at(marks, slots >> 6, np.uint64(1) << (slots & 63))
        self._keys = np.sort(keys)
        self._table = (low, high, shift, marks)

    def find(self, entries: np.ndarray) -> np.ndarray:
        """The rows that have one of them."""
        rows = np.empty(len(entries), np.int64)
        rows = rows[: _marked(entries, *self._table, rows)]
        keys = entries[rows] >> 16
        return rows[self._keys.take(self._keys.searchsorted(keys), mode="clip") == keys]


@kernel
def _marked(
    entries: np.ndarray,
    low: np.uint64,
    high: np.uint64,
    shift: np.uint64,
    marks: np.ndarray,
    rows: np.ndarray,
) -> int:
    u64, count = np.uint64, 0
    for row in range(len(entries)):
        above = (entries[row] >> u64(16)) - low
        slot = above >> shift
        if above < high - low and marks[slot >> u64(6)] >> (slot & u64(63)) & u64(1):
            rows[count] = row
            count += 1
    return count
