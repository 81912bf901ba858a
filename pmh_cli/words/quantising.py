"""From descriptors to words: the nearest cell, then the nearest of its leaves. For workers only."""

from collections.abc import Sequence

import numpy as np

from pmh_cli.base.compiled import inline, kernel
from pmh_cli.features.descriptors import LOW_BITS, ODD_BITS, VALUES, mirrored_values
from pmh_cli.features.products import ROWS, WIDTH, tile
from pmh_cli.words.bags import Bags
from pmh_cli.words.inverted import Questions
from pmh_cli.words.signatures import embed
from pmh_cli.words.vocabulary import SCALE, Vocabulary

_CENTRES = 2048  # at most, in one choice. A distance has the other bits of 32
_FAR = 2**31 - 1


def quantise(
    vocabulary: Vocabulary, descriptors: np.ndarray, assignments: Sequence[int]
) -> Questions:
    """Each descriptor under `assignments[i]` leaves of its `i`th nearest cell, sorted by word."""
    features, words, flips = _assigned(vocabulary, descriptors, assignments)
    found = Questions.empty(len(words))
    _sort_by_word(words, features, flips, np.zeros(len(vocabulary.idf) + 1, np.int64), found)
    embed(descriptors, vocabulary.leaves.reshape(-1, VALUES), found)
    return found


def words_of(vocabulary: Vocabulary, descriptors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each descriptor's word and flip, as Bags has them."""
    features, *by_cell = _assigned(vocabulary, descriptors, (1,))
    words, flips = map(np.empty_like, by_cell)
    words[features], flips[features] = by_cell
    return words, flips


def bags_of(
    vocabulary: Vocabulary,
    ids: np.ndarray,
    frames: np.ndarray,
    offsets: np.ndarray,
    points: np.ndarray,
    descriptors: np.ndarray,
    known: tuple[np.ndarray, np.ndarray] | None = None,
) -> Bags:
    """What `words_of` gives may be `known`."""
    words, flips = known or words_of(vocabulary, descriptors)
    starts = np.repeat(offsets[:-1], np.diff(offsets))
    keys = starts << 36 | words.astype(np.int64) << 16 | np.arange(len(words)) - starts
    keys.sort()
    order = (starts + (keys & 0xFFFF)).astype(np.int32)
    signatures, no_sure = np.empty(len(words), np.uint64), np.empty((len(words), 0), np.uint8)
    found = Questions(order, words.take(order), flips.take(order), signatures, no_sure)
    embed(descriptors, vocabulary.leaves.reshape(-1, VALUES), found)
    features = (found.words, found.flips, signatures, points.take(order, axis=0))
    return Bags(np.array(ids, np.int64), np.array(frames, np.float32), offsets, *features)


def nearest_cells(
    cells: np.ndarray, descriptors: np.ndarray, choices: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Each descriptor's nearest cells in turn, and whether it must be mirrored to reach them."""
    both = np.hstack([cells, mirrored_values(cells, SCALE)]).reshape(-1, VALUES)
    found = nearest(both, descriptors, choices)
    return found >> 1, (found & 1).astype(np.uint8)


def nearest(centres: np.ndarray, descriptors: np.ndarray, choices: int = 1) -> np.ndarray:
    """uint16: each descriptor's nearest centres in turn, `choices` of them."""
    found, count = np.empty((len(descriptors), choices), np.uint16), len(descriptors)
    _nearest(centres[None], np.array([0, count]), descriptors, np.full(count, choices, "u1"), found)
    return found.ravel()


def flipped(descriptors: np.ndarray, flips: np.ndarray) -> np.ndarray:
    return descriptors ^ flips[:, None] * ODD_BITS


def _assigned(
    vocabulary: Vocabulary, descriptors: np.ndarray, assignments: Sequence[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features, words and flips, by cell."""
    cells, flips = nearest_cells(vocabulary.cells, descriptors, len(assignments))
    order = cells.argsort(kind="stable")  # NumPy sorts so few bits by radix
    starts = np.r_[0, np.bincount(cells, minlength=len(vocabulary.cells)).cumsum()]
    features, flips = (order // len(assignments)).astype(np.int32), flips.take(order)
    counts = np.tile(np.array(assignments, np.uint8), len(descriptors)).take(order)
    leaves = np.empty((len(order), max(assignments)), np.uint16)
    turned = flipped(descriptors.take(features, axis=0), flips)
    _nearest(vocabulary.leaves, starts, turned, counts, leaves)
    firsts = cells.take(order).astype(np.uint32) * vocabulary.leaves.shape[1]
    if sum(assignments) == 1:
        return features, firsts + leaves[:, 0], flips
    words = (firsts[:, None] + leaves)[np.arange(leaves.shape[1]) < counts[:, None]]
    return features.repeat(counts), words, flips.repeat(counts)


@inline
def _eight_values(descriptors: np.ndarray, row: int, k: np.uint64) -> np.uint64:
    low, middle, high = descriptors[row, 0] >> k, descriptors[row, 1] >> k, descriptors[row, 2] >> k
    return low & LOW_BITS | (middle & LOW_BITS) << np.uint64(1) | (high & LOW_BITS) << np.uint64(2)


@kernel
def _nearest(
    centres: np.ndarray,
    starts: np.ndarray,
    descriptors: np.ndarray,
    counts: np.ndarray,
    found: np.ndarray,
) -> None:
    """Descriptors `starts[i]:starts[i + 1]` choose among `centres[i]`, which are in sixteenths.

    Each distance carries its centre, since a pass that remembers a place is not vectorised.
    """
    i32, u64, size = np.int32, np.uint64, centres.shape[1]
    parts, columns = -(-size // WIDTH), centres.view(np.uint16)
    table, eights = np.zeros((parts, VALUES // 2, WIDTH), np.uint16), np.zeros((ROWS, 8), u64)
    pairs, dots = eights.view(np.uint16), np.empty((ROWS, parts * WIDTH), np.uint16)
    bases, far = np.empty(size, i32), np.empty(size, i32)
    for group in range(len(centres)):
        for j in range(size if starts[group] < starts[group + 1] else 0):
            square = i32(0)
            for k in range(u64(centres.shape[2])):
                square += i32(centres[group, j, k]) * i32(centres[group, j, k])
            bases[j] = square // (2 * SCALE) * _CENTRES + j
            for k in range(VALUES // 2):
                table[j // WIDTH, k, j % WIDTH] = columns[group, j, k]
        for first in range(starts[group], starts[group + 1], ROWS):
            rows = min(ROWS, starts[group + 1] - first)
            for row in range(rows):
                for k in range(8):
                    eights[row, k] = _eight_values(descriptors, first + row, u64(k))
            for part in range(parts):
                tile(pairs, table, dots, 0, part)
            for row in range(rows):
                least = i32(_FAR)
                for j in range(u64(size)):
                    far[j] = i32(bases[j] - i32(i32(dots[row, j]) * i32(_CENTRES)))
                    least = min(least, far[j])
                found[first + row, 0] = least & _CENTRES - 1
                for choice in range(1, counts[first + row]):
                    # Without a sign, those that are chosen already wrap round and are the farthest.
                    beyond, step = i32(least + i32(1)), np.uint32(2**32 - 1)
                    for j in range(u64(size)):
                        step = min(step, np.uint32(far[j] - beyond))
                    least = i32(beyond + i32(step))
                    found[first + row, choice] = least & _CENTRES - 1


@kernel
def _sort_by_word(
    words: np.ndarray, features: np.ndarray, flips: np.ndarray, starts: np.ndarray, found: Questions
) -> None:
    for word in words:
        starts[word + np.uint64(1)] += 1
    for word in range(1, len(starts)):
        starts[word] += starts[word - 1]
    for i in range(len(words)):
        at = np.uint64(starts[words[i]])
        found.words[at], found.features[at], found.flips[at] = words[i], features[i], flips[i]
        starts[words[i]] += 1


@kernel
def means(values: np.ndarray, labels: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Each centre moved to the mean of the values with its label, if it has any."""
    sums, counts = np.zeros(centres.shape, np.int32), np.zeros(len(centres), np.int32)
    for row in range(len(values)):
        label = labels[row]
        counts[label] += 1
        for k in range(values.shape[1]):
            sums[label, k] += values[row, k]
    moved = centres.copy()
    for label in range(len(centres)):
        for k in range(values.shape[1] if counts[label] else 0):
            moved[label, k] = np.uint8(sums[label, k] * SCALE / counts[label] + 0.5)
    return moved
