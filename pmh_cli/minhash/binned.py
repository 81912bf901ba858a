"""Min-hashes from one hash of each member, after Dahlgaard, Knudsen and Thorup.

In each of a few rounds, a token's hash picks one of the min-hashes and bids for it. A bid beats
all those of later rounds, and what gets no bid is left to the standard engine. Every min-hash is
still the first token of a random ordering, but the orderings are not independent: a token seldom
comes first twice, which makes estimates slightly steadier.
"""

from typing import Any

import numpy as np

from pmh_cli.compiled import inline, kernel
from pmh_cli.minhash import engines, orderings
from pmh_cli.minhash.engines import UNDEFINED_32
from pmh_cli.minhash.orderings import rank

_ROUNDS = 15  # the top four bits of a min-hash hold its round, and 15 stands for none
_FEW = 10  # this many open bins are filled faster one by one, by vectors, than all at once
_CHUNK = 1024


def binned(sets: engines.Sets, count: int, seed: int) -> np.ndarray:
    """(sets, count) uint32. The sets have no weights or tags."""
    found = sets.blank(len(sets), count)
    salts, multipliers = orderings.draw(_ROUNDS + count, seed)
    _fill(sets.offsets, sets.tokens, salts, multipliers, np.empty(_CHUNK + 4, np.uint64), found)
    return found


@inline
def _bid(turn: int, fraction: Any) -> np.uint32:
    return np.uint32(turn << 28 | np.uint32(fraction) >> np.uint32(4))


@inline
def _first_from(members: np.ndarray, salt: Any, multiplier: Any, low: np.uint32) -> np.uint32:
    """The first rank at or after `low`, going round."""
    least = UNDEFINED_32
    for i in range(len(members)):
        least = min(least, np.uint32(rank(members[i], salt, multiplier) - low))
    return np.uint32(least + low)


@kernel
def _bid_for_all(
    members: np.ndarray, salt: Any, multiplier: Any, turn: int, places: np.ndarray, bins: np.ndarray
) -> None:
    """A rank times the number of bins has the bin in its upper half and the bid in its lower."""
    count, half = np.uint64(np.uint32(len(bins))), np.uint64(32)
    for start in range(0, len(members), _CHUNK):
        some = members[start : start + _CHUNK]
        for i in range(len(some)):
            places[i] = np.uint64(rank(some[i], salt, multiplier)) * count
        for i in range(len(some), len(some) + 3):
            places[i] = places[0]
        for i in range((len(some) + 3) // 4):
            # Four loads ahead of the stores, so that none has to wait for a store's address.
            a, b, c, d = places[4 * i], places[4 * i + 1], places[4 * i + 2], places[4 * i + 3]
            bins[a >> half] = min(bins[a >> half], _bid(turn, a))
            bins[b >> half] = min(bins[b >> half], _bid(turn, b))
            bins[c >> half] = min(bins[c >> half], _bid(turn, c))
            bins[d >> half] = min(bins[d >> half], _bid(turn, d))


@kernel
def _fill(
    offsets: np.ndarray,
    tokens: np.ndarray,
    salts: np.ndarray,
    multipliers: np.ndarray,
    places: np.ndarray,
    found: np.ndarray,
) -> None:
    count = found.shape[1]
    for row in range(len(found)):
        bins, members = found[row], tokens[offsets[row] : offsets[row + 1]]
        turn, still_open = 0, count if len(members) else 0
        while turn < _ROUNDS and still_open > _FEW:
            _bid_for_all(members, salts[turn], multipliers[turn], turn, places, bins)
            turn, still_open = turn + 1, 0
            for column in range(count):
                still_open += bins[column] == UNDEFINED_32
        for column in range(count if still_open else 0):
            later = turn
            while bins[column] == UNDEFINED_32 and later < _ROUNDS:
                low = np.uint32(((column << 32) + count - 1) // count)
                place = _first_from(members, salts[later], multipliers[later], low) * count
                if place >> 32 == column:
                    bins[column] = _bid(later, place)
                later += 1
            if bins[column] == UNDEFINED_32:
                own = _ROUNDS + column
                first = _first_from(members, salts[own], multipliers[own], np.uint32(0))
                bins[column] = _bid(_ROUNDS, first)
