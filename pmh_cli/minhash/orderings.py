"""Random orderings of all 32-bit tokens. Lower priority comes first.

An ordering is two numbers and is computed on the spot, so drawing one costs nothing and no table
has to stay in the cache. Every constant is typed, or numba would leave 32-bit arithmetic.
"""

import numpy as np

from pmh_cli.compiled import inline
from pmh_cli.minhash.plan import is_weighted

# Added to a word for each earlier occurrence. Multiples of the golden ratio stay far apart.
OCCURRENCE_STEP = 0x9E3779B9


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
    earlier = places - np.maximum.accumulate(places * first[:-1])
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
