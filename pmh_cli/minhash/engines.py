"""Sets, and the standard engine, which finds a set's first token by looking at all of them.

A min-hash is the first token's priority (uint32). Sets with tags get `priority << 32 | tag`
(uint64), which also tells which member won. All ones means undefined.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmh_cli.compiled import kernel
from pmh_cli.minhash.orderings import rank, weigh

UNDEFINED, UNDEFINED_32 = np.uint64(0xFFFFFFFFFFFFFFFF), np.uint32(0xFFFFFFFF)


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
    return sets.tags is not None and len(sets.tokens) <= min(4 * orderings, 128) * len(sets)


def finish(sets: Sets, orderings: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Resolve the undefined entries of `found`, in place. Those of empty sets stay undefined."""
    members = (sets.offsets, sets.tokens, sets.inverse_weights, sets.tags)
    _finish(*members, orderings[0], orderings[1], sets.blank(1)[0], found)
    return found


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
