"""The two ways to find each set's first token: look at all its tokens, or walk inverted lists.

A min-hash is the first token's priority (uint32). Sets with tags get `priority << 32 | tag`
(uint64), which also tells which member won. All ones means undefined.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmh_cli.compiled import kernel
from pmh_cli.minhash.orderings import rank, weigh

UNDEFINED = np.uint64(0xFFFFFFFFFFFFFFFF)
_BLOCK = 16  # orderings walked before their results are laid out by set: a cache line's worth


@dataclass(frozen=True)
class Sets:
    """Set `i` owns members `offsets[i]:offsets[i + 1]`. A token may repeat."""

    offsets: np.ndarray  # (sets + 1,) int64
    tokens: np.ndarray  # (members,) uint32
    inverse_weights: np.ndarray | None = None  # (members,) float32
    tags: np.ndarray | None = None  # (members,) uint32; the lowest wins a tie

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def blank(self, *shape: int) -> np.ndarray:
        """Undefined min-hashes of the type that these sets have."""
        dtype = np.uint32 if self.tags is None else np.uint64
        return np.full(shape, np.iinfo(dtype).max, dtype)


@dataclass(frozen=True)
class Lists:
    """The same sets, by token. List `i` owns postings `offsets[i]:offsets[i + 1]`."""

    sets: Sets
    tokens: np.ndarray  # (lists,) uint32
    inverse_weights: np.ndarray | None  # (lists,) float32
    offsets: np.ndarray  # (lists + 1,) int64
    owners: np.ndarray  # (postings,) uint32: the set
    tags: np.ndarray | None  # (postings,) uint32


def standard(sets: Sets, orderings: np.ndarray) -> np.ndarray:
    """(sets, orderings) min-hashes, from every member of every set."""
    found = sets.blank(len(sets), orderings.shape[1])
    if not is_swept(sets, orderings.shape[1]):
        return finish(sets, orderings, found)
    members = (sets.offsets, sets.tokens, sets.inverse_weights, sets.tags)
    _sweep(*members, orderings[0], orderings[1], found)
    return found


def is_swept(sets: Sets, orderings: int) -> bool:
    """Whether vectors are better filled with one token's orderings than with one set's tokens."""
    return sets.tags is not None and len(sets.tokens) <= orderings * len(sets)


def partial(lists: Lists, orderings: np.ndarray, cutoff: int) -> np.ndarray:
    """The min-hashes with a priority below `cutoff`. The others are left undefined."""
    found = lists.sets.blank(len(lists.sets), orderings.shape[1])
    arrays = (lists.tokens, lists.inverse_weights, lists.offsets, lists.owners, lists.tags)
    for start in range(0, orderings.shape[1], _BLOCK):
        salts, multipliers = orderings[:, start : start + _BLOCK]
        block = lists.sets.blank(len(salts), len(lists.sets))
        _walk(*arrays, salts, multipliers, np.uint32(cutoff), block)
        found[:, start : start + _BLOCK] = block.T
    return found


def exact(lists: Lists, orderings: np.ndarray, cutoff: int) -> np.ndarray:
    """The same as `standard`, for any cutoff."""
    return finish(lists.sets, orderings, partial(lists, orderings, cutoff))


def finish(sets: Sets, orderings: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Resolve the undefined entries of `found`, in place. Those of empty sets stay undefined."""
    members = (sets.offsets, sets.tokens, sets.inverse_weights, sets.tags)
    _finish(*members, orderings[0], orderings[1], sets.blank(1)[0], found)
    return found


def invert(sets: Sets) -> Lists:
    universe = int(sets.tokens.max(initial=0)) + 1
    weights = sets.inverse_weights
    if is_dense(universe, len(sets.tokens)):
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
    offsets = np.zeros(len(tokens) + 2, np.int64)
    owners = np.empty(len(numbers), np.uint32)
    tags = None if sets.tags is None else np.empty(len(numbers), np.uint32)
    _scatter(sets.offsets, numbers, sets.tags, offsets, owners, tags)
    return Lists(sets, tokens, weights, offsets[:-1], owners, tags)


def is_dense(universe: int, members: int) -> bool:
    """Whether to keep a list for every possible token, which saves sorting the members."""
    return universe <= 4 * members + 1024


@kernel
def _scatter(
    bounds: np.ndarray, numbers: np.ndarray, tags: Any, offsets: Any, owners: Any, out_tags: Any
) -> None:
    for number in numbers:
        offsets[number + 2] += 1
    for i in range(2, len(offsets)):
        offsets[i] += offsets[i - 1]
    for owner in range(len(bounds) - 1):
        for member in range(bounds[owner], bounds[owner + 1]):
            slot = offsets[numbers[member] + 1]
            offsets[numbers[member] + 1] = slot + 1
            owners[slot] = owner
            if tags is not None:
                out_tags[slot] = tags[member]


@kernel
def _finish(
    offsets: np.ndarray,
    tokens: np.ndarray,
    inverse_weights: Any,
    tags: Any,
    salts: np.ndarray,
    multipliers: np.ndarray,
    undefined: Any,
    found: np.ndarray,
) -> None:
    for row in range(len(found)):
        # Unsigned indexes need no test for negative ones, which would stop vectorisation.
        start, stop = np.uint64(offsets[row]), np.uint64(offsets[row + 1])
        for column in range(len(salts)):
            if found[row, column] != undefined:
                continue
            salt, multiplier, least = salts[column], multipliers[column], undefined
            for member in range(start, stop):
                priority = rank(tokens[member], salt, multiplier)
                if inverse_weights is not None:
                    priority = weigh(priority, inverse_weights[member])
                if tags is None:
                    least = min(least, priority)
                else:
                    least = min(least, np.uint64(priority) << np.uint64(32) | tags[member])
            found[row, column] = least


@kernel
def _sweep(
    offsets: np.ndarray,
    tokens: np.ndarray,
    inverse_weights: Any,
    tags: Any,
    salts: np.ndarray,
    multipliers: np.ndarray,
    found: np.ndarray,
) -> None:
    for row in range(len(found)):
        for member in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            token, tag = tokens[member], np.uint64(tags[member])
            inverse_weight = np.float32(1) if inverse_weights is None else inverse_weights[member]
            for column in range(len(salts)):
                priority = rank(token, salts[column], multipliers[column])
                if inverse_weights is not None:
                    priority = weigh(priority, inverse_weight)
                tagged = np.uint64(priority) << np.uint64(32) | tag
                found[row, column] = min(found[row, column], tagged)


@kernel
def _walk(
    tokens: np.ndarray,
    inverse_weights: Any,
    offsets: np.ndarray,
    owners: np.ndarray,
    tags: Any,
    salts: np.ndarray,
    multipliers: np.ndarray,
    cutoff: np.uint32,
    found: np.ndarray,
) -> None:
    """Lists are taken in the order of memory, not of priority, so each posting takes a minimum."""
    early = np.zeros(len(tokens) // 8 + 1, np.uint64)
    flags = early.view(np.uint8)  # set by vectors, and then skipped eight at a time
    for row in range(len(salts)):
        salt, multiplier, least = salts[row], multipliers[row], found[row]
        for i in range(len(tokens)):
            priority = rank(tokens[i], salt, multiplier)
            if inverse_weights is not None:
                priority = weigh(priority, inverse_weights[i])
            flags[i] = priority < cutoff
        for group in range(len(early)):
            if early[group] == 0:
                continue
            for i in range(8 * group, 8 * group + 8):
                if not flags[i]:
                    continue
                priority = rank(tokens[i], salt, multiplier)
                if inverse_weights is not None:
                    priority = weigh(priority, inverse_weights[i])
                for posting in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
                    owner = owners[posting]
                    if tags is None:
                        least[owner] = min(least[owner], priority)
                    else:
                        tagged = np.uint64(priority) << np.uint64(32) | tags[posting]
                        least[owner] = min(least[owner], tagged)
