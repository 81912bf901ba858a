"""Random orderings of tokens, and the standard and binned engines, which look at every member.

An ordering of all 32-bit tokens is two numbers and is computed on the spot, so drawing one costs
nothing and no table has to stay in the cache. Lower priority comes first.

A min-hash is a set's first token's priority (uint32). Sets with tags get `priority << 32 | tag`
(uint64), which also tells which member won. All ones means undefined.

Every constant in a kernel is typed, or numba would leave 32-bit arithmetic.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmh_cli.base.compiled import inline, kernel
from pmh_cli.minhash.plan import is_weighted

UNDEFINED, UNDEFINED_32 = np.uint64(0xFFFFFFFFFFFFFFFF), np.uint32(0xFFFFFFFF)
# Added to a word for each earlier occurrence. Multiples of the golden ratio stay far apart.
OCCURRENCE_STEP = 0x9E3779B9

# The binned engine's.
_ROUNDS = 15  # the top four bits of a min-hash hold its round, and 15 stands for none
_FEW = 10  # this many open bins are filled faster one by one, by vectors, than all at once
_CHUNK = 1024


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


def draw(count: int, seed: int) -> np.ndarray:
    """(2, count) uint32: each ordering's salt and odd multiplier. More only adds to the end."""
    # NumPy keeps a bit generator's raw stream the same from release to release.
    raw = np.random.PCG64(seed).random_raw(count)
    return np.array([raw >> 32, raw | 1]).astype(np.uint32)


def inverse_weights(idf: np.ndarray, similarity: str) -> np.ndarray | None:
    """For each word; None if the similarity is not weighted."""
    return (1 / np.maximum(idf, 1e-6)).astype(np.float32) if is_weighted(similarity) else None


def occurrence_tokens(offsets: np.ndarray, words: np.ndarray) -> np.ndarray:
    """A token for each occurrence of a word in a set. Each set's words are sorted."""
    first = np.ones(len(words) + 1, bool)
    first[1:-1] = words[1:] != words[:-1]
    first[offsets] = True
    places = np.arange(len(words))
    earlier = places - np.maximum.accumulate(np.where(first[:-1], places, 0))
    return words + earlier.astype(np.uint32) * np.uint32(OCCURRENCE_STEP)


def cutoff(share: float, mean_weight: float | None) -> int:
    """The priority that this share of the vocabulary comes before."""
    if share >= 1:
        return 0xFFFFFFFF
    if mean_weight is None:
        return int(share * 0xFFFFFFFF)
    return int(np.float32(-np.log1p(-share) / mean_weight).view(np.uint32))


@inline
def rank(token: np.uint32, salt: np.uint32, multiplier: np.uint32) -> np.uint32:
    """A permutation of the tokens: each step can be undone."""
    mixed = np.uint32(np.uint32(token ^ salt) * np.uint32(0x9E3779B1))
    return np.uint32(np.uint32(mixed ^ (mixed >> np.uint32(15))) * multiplier)


@inline
def weigh(place: np.uint32, inverse_weight: np.float32) -> np.uint32:
    """The bits of `-log(1 - u) / weight`, which sort as the number does; `u` is `place / 2^32`.

    The logarithm is a series, because libm's is not vectorised and differs between machines.
    """
    u = np.float32(place) * np.float32(2.0**-32)
    bits = np.float32(np.float32(1) - u).view(np.int32)
    exponent = np.int32(np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23))
    mantissa = np.int32(bits - (exponent << np.int32(23))).view(np.float32)  # 0.71 to 1.41
    below_one = u if exponent == 0 else np.float32(1) - mantissa  # small u keeps its precision
    z = below_one / (np.float32(2) - below_one)
    zz = z * z
    series = np.float32(2 / 3) + zz * (np.float32(2 / 5) + zz * np.float32(2 / 7))
    value = z * (np.float32(2) + zz * series) - np.float32(exponent) * np.float32(0.69314718)
    return np.float32(value * inverse_weight).view(np.uint32)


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


def binned(sets: Sets, count: int, seed: int) -> np.ndarray:
    """(sets, count) uint32, from one hash of each member, after Dahlgaard, Knudsen and Thorup.

    In each of a few rounds, a token's hash picks one of the min-hashes and bids for it. A bid beats
    all those of later rounds, and what gets no bid is left to the standard engine. Every min-hash
    is still the first token of a random ordering, but the orderings are not independent: a token
    seldom comes first twice, which makes estimates slightly steadier.

    The sets have no weights or tags.
    """
    found = sets.blank(len(sets), count)
    salts, multipliers = draw(_ROUNDS + count, seed)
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
