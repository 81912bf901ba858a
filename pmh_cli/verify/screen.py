"""A look at a pair's shared words, far cheaper than verifying it."""

import numpy as np

from pmh_cli.compiled import count_bits, kernel
from pmh_cli.verify.correspondences import consensus, distinct
from pmh_cli.words.bags import Bags

_SIGNATURE_BITS = 26  # of 64: chance matches of one word mostly differ in more
_BURST = 16  # a word that would give more matches than this says nothing about place
_PROPOSALS = 24


def screen(a: Bags, b: Bags) -> tuple[int, int]:
    """The evidence for a plain transform between two images, and for a mirrored one."""
    matches = word_matches(a.words, a.signatures, b.words, b.signatures)
    sides = (matches, a.points, a.flips, b.points, b.flips)
    return agreeing_words(*sides, False, _PROPOSALS), agreeing_words(*sides, True, _PROPOSALS)


@kernel
def word_matches(
    words_a: np.ndarray, signatures_a: np.ndarray, words_b: np.ndarray, signatures_b: np.ndarray
) -> np.ndarray:
    """Rows of (feature of a, feature of b, bits that differ), closest first. Words are sorted."""
    found, count = np.empty((4 * (len(words_a) + len(words_b)), 3), np.int64), 0
    i = j = 0
    while i < len(words_a) and j < len(words_b):
        word, first_i, first_j = min(words_a[i], words_b[j]), i, j
        while i < len(words_a) and words_a[i] == word:
            i += 1
        while j < len(words_b) and words_b[j] == word:
            j += 1
        if (i - first_i) * (j - first_j) <= _BURST:
            for p in range(first_i, i):
                for q in range(first_j, j):
                    bits = count_bits(signatures_a[p] ^ signatures_b[q])
                    if bits <= _SIGNATURE_BITS:
                        found[count, 0], found[count, 1], found[count, 2] = p, q, bits
                        count += 1
    ordered, place = np.empty((count, 3), np.int64), 0
    for bits in range(_SIGNATURE_BITS + 1):
        for row in range(count):
            if found[row, 2] == bits:
                for column in range(3):
                    ordered[place, column] = found[row, column]
                place += 1
    return ordered


@kernel
def agreeing_words(
    matches: np.ndarray,
    points_a: np.ndarray,
    flips_a: np.ndarray,
    points_b: np.ndarray,
    flips_b: np.ndarray,
    mirrored: bool,
    proposals: int,
) -> int:
    """Evidence for one transform among word matches: each spot adds more the closer it is."""
    a, b = np.empty((len(matches), 4), np.float32), np.empty((len(matches), 4), np.float32)
    weights, count = np.empty(len(matches), np.int64), 0
    for row in range(len(matches)):
        p, q = matches[row, 0], matches[row, 1]
        if (flips_a[p] != flips_b[q]) == mirrored:
            for column in range(4):
                a[count, column], b[count, column] = points_a[p, column], points_b[q, column]
            weights[count] = min(_SIGNATURE_BITS + 4 - matches[row, 2], 24)
            count += 1
    kept = distinct(a[:count], b[:count], consensus(a[:count], b[:count], mirrored, proposals))
    total = 0
    for row in range(count):
        total += weights[row] * kept[row]
    return total
