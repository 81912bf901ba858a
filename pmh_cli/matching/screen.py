"""The evidence for a pair from its shared words alone, far cheaper than matching it."""

import numpy as np

from pmh_cli.base.compiled import count_bits, kernel
from pmh_cli.matching.correspondences import consensus, distinct
from pmh_cli.words.bags import Bags

_SIGNATURE_BITS = 26  # of 64: chance matches of one word mostly differ in more
_BURST = 16  # a word that would give more matches than this says nothing about place
_PROPOSALS = 24


def screen_pairs(bags: Bags, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each pair of rows: the evidence for a plain transform, and for a mirrored one."""
    evidence = np.zeros((len(a), 2), np.int32)
    _screen((bags.offsets, bags.words, bags.signatures, bags.flips, bags.points), a, b, evidence)
    return evidence


@kernel
def _screen(bags: tuple, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    offsets, words, signatures, flips, points = bags
    for pair in range(len(a)):
        i, end_i = offsets[a[pair]], offsets[a[pair] + 1]
        j, end_j = offsets[b[pair]], offsets[b[pair] + 1]
        ours, theirs = slice(i, end_i), slice(j, end_j)
        matches = word_matches(words[ours], signatures[ours], words[theirs], signatures[theirs])
        here = np.empty((len(matches), 4), np.float32)
        there = np.empty((len(matches), 4), np.float32)
        weights = np.empty(len(matches), np.int64)
        for mirrored in range(2):
            count = 0
            for row in range(len(matches)):
                p, q = i + matches[row, 0], j + matches[row, 1]
                if flips[p] ^ flips[q] == mirrored:
                    for column in range(4):
                        here[count, column] = points[p, column]
                        there[count, column] = points[q, column]
                    weights[count] = min(_SIGNATURE_BITS + 4 - matches[row, 2], 24)
                    count += 1
            # Each spot that agrees with one transform adds more, the closer its match is.
            agreeing = consensus(here[:count], there[:count], mirrored == 1, _PROPOSALS)
            kept = distinct(here[:count], there[:count], agreeing)
            for row in range(count):
                out[pair, mirrored] += weights[row] * kept[row]


@kernel
def word_matches(
    words_a: np.ndarray, signatures_a: np.ndarray, words_b: np.ndarray, signatures_b: np.ndarray
) -> np.ndarray:
    """Rows of (feature of a, feature of b, bits that differ), closest first. Words are sorted."""
    found, count = np.empty((4 * (len(words_a) + len(words_b)), 3), np.int64), 0
    i = j = 0
    while i < len(words_a) and j < len(words_b):
        word, other = words_a[np.uint64(i)], words_b[np.uint64(j)]
        if word != other:  # as nearly always. Which of the two moves on cannot be guessed
            i, j = i + (word < other), j + (other < word)
            continue
        first_i, first_j = i, j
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
