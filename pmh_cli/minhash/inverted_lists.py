"""Min-hashes through the inverted file, after Chum and Matas: the partial and exact engines.

They walk the lists of the tokens that come first. `share` is the part of the vocabulary that is
walked, `L / V`. It leaves a set of `f` words unresolved with probability `(1 - share)^f`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmh_cli.base.compiled import inline, kernel
from pmh_cli.minhash.engines import Sets, finish, is_swept, rank, weigh

_BLOCK = 32  # orderings whose early tokens are found in one pass: a bit for each
_BATCH = 32  # lists whose cache misses are taken together
_CHUNK = 2048  # tokens that stay in the first-level cache meanwhile

# Times in units of one vectorised hash of one token. They choose between equal results.
_SORT = 1200.0  # numbering a member's token when tokens are sparse
_SCATTER = 180.0  # writing a posting
_SCAN = 1.5  # testing whether a list is early
_OPEN = 1000.0  # reaching an early list
_POSTING = 20.0
_RESULT = 20.0  # laying a min-hash out by set, and testing it
_START = 200.0  # starting and ending the loop over a set's members
_SHARES = np.geomspace(1e-6, 1, 121)


@dataclass(frozen=True)
class Lists:
    """The same sets, by token. List `i` owns postings `offsets[i]:offsets[i + 1]`."""

    sets: Sets
    tokens: np.ndarray  # (lists,) uint32
    inverse_weights: np.ndarray | None  # (lists,) float32
    offsets: np.ndarray  # (lists + 1,) int64
    owners: np.ndarray  # (postings,) uint32: the set
    tags: np.ndarray | None  # (postings,) uint32


def partial(lists: Lists, orderings: np.ndarray, cutoff: int) -> np.ndarray:
    """The min-hashes with a priority below `cutoff`. The others are left undefined."""
    found = lists.sets.blank(len(lists.sets), orderings.shape[1])
    arrays = (lists.tokens, lists.inverse_weights, lists.offsets, lists.owners, lists.tags)
    for start in range(0, orderings.shape[1], _BLOCK):
        salts, multipliers = orderings[:, start : start + _BLOCK]
        block = lists.sets.blank(len(salts), len(lists.sets))
        numbers, bits = _early_tokens(lists, salts, multipliers, cutoff)
        _walk(numbers, bits, *arrays, salts, multipliers, block)
        found[:, start : start + _BLOCK] = block.T
    return found


def exact(lists: Lists, orderings: np.ndarray, cutoff: int) -> np.ndarray:
    """The same as `standard`, for any cutoff."""
    return finish(lists.sets, orderings, partial(lists, orderings, cutoff))


def invert(sets: Sets) -> Lists:
    universe = int(sets.tokens.max(initial=0)) + 1
    weights = sets.inverse_weights
    if _is_dense(universe, len(sets.tokens)):
        tokens, numbers = np.arange(universe, dtype=np.uint32), sets.tokens
        if weights is not None:
            weights = np.ones(universe, np.float32)
            weights[numbers] = sets.inverse_weights
    else:
        # Occurrences of two words can share a token. Their weights keep their lists apart.
        names = sets.tokens.astype(np.uint64) << 32
        if weights is not None:
            names |= weights.view(np.uint32)
        names, places = np.unique(names, return_inverse=True)
        tokens, numbers = (names >> 32).astype(np.uint32), places.astype(np.uint32)
        weights = None if weights is None else names.astype(np.uint32).view(np.float32)
    # Writing each posting straight to its list would miss the cache every time. They are dealt
    # into a few hundred runs of lists first, and each run is then sorted where it lies.
    shift = min(max(len(tokens).bit_length() - 9, 0), 16)
    runs = np.zeros((len(tokens) >> shift) + 3, np.int64)
    owners, lows = np.empty(len(numbers), np.uint32), np.empty(len(numbers), np.uint16)
    tags = None if sets.tags is None else np.empty(len(numbers), np.uint32)
    _deal(sets.offsets, numbers, sets.tags, shift, runs, lows, owners, tags)
    offsets = np.zeros(((len(runs) - 2) << shift) + 2, np.int64)
    held = np.empty((2, np.diff(runs).max()), np.uint32)
    _settle(runs[:-1], shift, lows, held, offsets, owners, tags)
    return Lists(sets, tokens, weights, offsets[: len(tokens) + 1], owners, tags)


def typical_sizes(mean: float) -> np.ndarray:
    """Set sizes when only their mean is known: gamma of shape 3, wider than most collections'."""
    normal = np.log((np.arange(256) + 0.5) / (255.5 - np.arange(256))) / 1.702
    return np.maximum(mean * np.maximum(26 / 27 + normal / 27**0.5, 0) ** 3, 1)


def share_for_loss(sizes: np.ndarray, sketch_size: int, max_loss: float) -> float:
    """The least share that loses at most `max_loss` of the collisions.

    A pair's collision is lost when the union of its sets is unresolved. A union is no smaller than
    either set, so the loss among identical sets is a bound.
    """
    sizes = _sample(sizes[sizes > 0])
    if not len(sizes):
        return 1.0
    low, high = 0.0, 1.0
    for _ in range(40):
        share = (low + high) / 2
        kept = np.mean((1 - (1 - share) ** sizes) ** sketch_size)
        low, high = (low, share) if kept >= 1 - max_loss else (share, high)
    return high


def cheapest_share(sets: Sets, orderings: int) -> tuple[float, bool]:
    """The best share for the exact engine, and whether that beats the standard one."""
    members, universe = len(sets.tokens), int(sets.tokens.max(initial=0)) + 1
    if not members:
        return 1.0, False
    dense = _is_dense(universe, members)
    lists = universe if dense else members
    sizes = _sample(np.diff(sets.offsets))
    step = (1.0 if sets.tags is None else 2.5) + (0 if sets.inverse_weights is None else 5)
    whole = len(sets) * (step * sizes + _START)
    left = np.mean((1 - _SHARES[:, None]) ** sizes * whole, axis=1)
    walk = _SHARES * (lists * _OPEN + members * _POSTING) + lists * (_SCAN + step - 1)
    best = int(np.argmin(walk + left))
    exact = walk[best] + left[best] + len(sets) * _RESULT
    build = members * (_SCATTER if dense else _SCATTER + _SORT)
    standard = members * step if is_swept(sets, orderings) else whole.mean()
    return float(_SHARES[best]), bool(build + orderings * exact < orderings * standard)


def _sample(sizes: np.ndarray) -> np.ndarray:
    """At most about 1,000 sizes with the same distribution."""
    stride = len(sizes) // 1024 + 1
    return np.sort(sizes)[stride // 2 :: stride]


def _early_tokens(
    lists: Lists, salts: np.ndarray, multipliers: np.ndarray, cutoff: int
) -> tuple[np.ndarray, np.ndarray]:
    """The tokens before `cutoff` in any of 32 orderings: their positions, and a bit for each."""
    positions, bits = np.empty((2, len(lists.tokens) + 1), np.uint32)
    work = (np.uint32(cutoff), np.empty(_CHUNK, np.uint32), positions, bits)
    count = _scan(lists.tokens, lists.inverse_weights, salts, multipliers, *work)
    return positions[:count], bits[:count]


def _is_dense(universe: int, members: int) -> bool:
    """Whether to keep a list for every possible token, which saves sorting the members."""
    return universe <= 4 * members + 1024


@kernel
def _deal(
    bounds: np.ndarray,
    numbers: np.ndarray,
    tags: Any,
    shift: int,
    runs: np.ndarray,
    lows: np.ndarray,
    owners: np.ndarray,
    dealt_tags: Any,
) -> None:
    counts, ends = runs[2:], runs[1:]
    for number in numbers:
        counts[np.uint32(number >> shift)] += 1
    for i in range(1, len(runs)):
        runs[i] += runs[i - 1]
    for owner in range(len(bounds) - 1):
        for member in range(np.uint64(bounds[owner]), np.uint64(bounds[owner + 1])):
            run = np.uint32(numbers[member] >> shift)
            slot = np.uint64(ends[run])
            ends[run] += 1
            owners[slot], lows[slot] = owner, numbers[member] & ((1 << shift) - 1)
            if tags is not None:
                dealt_tags[slot] = tags[member]


@kernel
def _settle(
    runs: np.ndarray,
    shift: int,
    lows: np.ndarray,
    held: np.ndarray,
    offsets: np.ndarray,
    owners: np.ndarray,
    tags: Any,
) -> None:
    """Each run of lists is filled from the back, so its ends finish as its starts."""
    for run in range(len(runs) - 1):
        start, size = np.uint64(runs[run]), np.uint64(runs[run + 1] - runs[run])
        ends = offsets[run << shift : (run + 1) << shift]
        for i in range(size):
            ends[lows[start + i]] += 1
            held[0, i] = owners[start + i]
            if tags is not None:
                held[1, i] = tags[start + i]
        ends[0] += runs[run]
        for low in range(1, len(ends)):
            ends[low] += ends[low - 1]
        for i in range(size):
            ends[lows[start + i]] -= 1
            slot = np.uint64(ends[lows[start + i]])
            owners[slot] = held[0, i]
            if tags is not None:
                tags[slot] = held[1, i]


@kernel
def _scan(
    tokens: np.ndarray,
    inverse_weights: Any,
    salts: np.ndarray,
    multipliers: np.ndarray,
    cutoff: np.uint32,
    early: np.ndarray,
    positions: np.ndarray,
    bits: np.ndarray,
) -> int:
    count = np.uint64(0)
    for chunk in range(0, len(tokens), _CHUNK):
        start, size = np.uint64(chunk), np.uint64(min(_CHUNK, len(tokens) - chunk))
        for i in range(size):
            early[i] = 0
        for column in range(len(salts)):
            salt, multiplier, bit = salts[column], multipliers[column], np.uint32(1 << column)
            for i in range(size):
                priority = rank(tokens[start + i], salt, multiplier)
                if inverse_weights is not None:
                    priority = weigh(priority, inverse_weights[start + i])
                early[i] |= bit if priority < cutoff else np.uint32(0)
        for i in range(size):
            positions[count], bits[count] = start + i, early[i]
            count += np.uint64(early[i] != 0)
    return int(count)


@kernel
def _walk(
    numbers: np.ndarray,
    bits: np.ndarray,
    tokens: np.ndarray,
    inverse_weights: Any,
    offsets: np.ndarray,
    owners: np.ndarray,
    tags: Any,
    salts: np.ndarray,
    multipliers: np.ndarray,
    found: np.ndarray,
) -> int:
    """Lists are taken in the order of memory, not of priority, so each posting takes a minimum.

    The result means nothing: it keeps the compiler from dropping the loads that fetch lists early.
    """
    chosen, fetched = np.empty(len(numbers) + 1, np.uint32), 0
    for row in range(len(salts)):
        count, least = np.uint64(0), found[row]
        for i in range(len(numbers)):
            chosen[count] = numbers[i]
            count += np.uint64(bits[i] >> row & 1)
        for batch in range(0, np.int64(count), _BATCH):
            some = chosen[batch : min(batch + _BATCH, np.int64(count))]
            for number in some:
                fetched += offsets[number] + tokens[number]
            for number in some:
                for posting in range(offsets[number], offsets[number + 1], 16):
                    fetched += owners[posting]
            for number in some:
                priority = rank(tokens[number], salts[row], multipliers[row])
                if inverse_weights is not None:
                    priority = weigh(priority, inverse_weights[number])
                start, stop = np.uint64(offsets[number]), np.uint64(offsets[number + 1])
                if tags is None:
                    _lower(least, owners, start, stop, priority)
                else:
                    for posting in range(start, stop):
                        tagged = np.uint64(priority) << np.uint64(32) | tags[posting]
                        least[owners[posting]] = min(least[owners[posting]], tagged)
    return fetched


@inline
def _lower(least: np.ndarray, owners: np.ndarray, start: Any, stop: Any, priority: Any) -> None:
    """Four postings at a time, with all loads ahead of the stores. An owner may repeat."""
    one = np.uint64(1)
    while start < stop:
        a, b = owners[start], owners[min(start + one, stop - one)]
        c = owners[min(start + one + one, stop - one)]
        d = owners[min(start + np.uint64(3), stop - one)]
        were = least[a], least[b], least[c], least[d]
        least[a], least[b] = min(were[0], priority), min(were[1], priority)
        least[c], least[d] = min(were[2], priority), min(were[3], priority)
        start += np.uint64(4)
