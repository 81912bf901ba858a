"""From descriptors to words: the nearest cell, then the nearest of its leaves. For workers only."""

from itertools import pairwise

import numpy as np

from pmh_cli.compiled import kernel
from pmh_cli.features.descriptors import MIRROR, unpack
from pmh_cli.features.products import as_table, products
from pmh_cli.words.bags import Bags
from pmh_cli.words.vocabulary import SCALE, Vocabulary

_BLOCK = 512  # descriptors at a time, so that their products stay in the cache


def quantise(vocabulary: Vocabulary, packed: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each descriptor's word, flip and signature."""
    words, signatures = np.empty(len(packed), np.uint32), np.empty(len(packed), np.uint64)
    cells, flips = nearest_cells(vocabulary.cells, packed)
    order = np.argsort(cells.astype(np.uint16), kind="stable")
    planes = vocabulary.planes.T.astype(np.float32)
    raised = as_table((vocabulary.planes + 1).astype(np.uint8))  # a table has no negative values
    for start, stop in pairwise(np.flatnonzero(np.diff(cells[order], prepend=-1, append=-1))):
        rows, cell = order[start:stop], cells[order[start]]
        values, leaves = canonical(packed, flips, rows), vocabulary.leaves[cell]
        leaf, bits = nearest(leaves, values), np.empty((len(rows), 64), np.bool_)
        _sides(values, products(values, raised), leaves.astype(np.float32) @ planes, leaf, bits)
        words[rows], signatures[rows] = cell * len(leaves) + leaf, np.packbits(bits).view("<u8")
    return words, flips.astype(np.uint8), signatures


def bags_of(
    vocabulary: Vocabulary,
    ids: np.ndarray,
    frames: np.ndarray,
    offsets: np.ndarray,
    points: np.ndarray,
    packed: np.ndarray,
) -> Bags:
    words, flips, signatures = quantise(vocabulary, packed)
    spans = pairwise(offsets.tolist())
    order = np.concatenate([a + words[a:b].argsort(kind="stable") for a, b in spans])
    features = (array.take(order, axis=0) for array in (words, flips, signatures, points))
    return Bags(np.array(ids, np.int64), np.array(frames, np.float32), offsets, *features)


def nearest(centres: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`centres` are in sixteenths. Every sum is a whole number, so ties fall the same way."""
    table, found = as_table(centres), np.empty(len(values), np.int64)
    squares = np.einsum("ij,ij->i", centres, centres, dtype=np.int32)
    for start in range(0, len(values), _BLOCK):
        rows = slice(start, start + _BLOCK)
        _first_nearest(products(values[rows], table), squares, found[rows])
    return found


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


def nearest_cells(cells: np.ndarray, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each descriptor's cell, and whether it must be mirrored to reach it."""
    both = np.hstack([cells, cells[:, MIRROR]]).reshape(-1, 128)
    blocks = np.array_split(packed, len(packed) // (16 * _BLOCK) + 1)
    found = np.concatenate([nearest(both, unpack(block, np.uint8)) for block in blocks])
    return found >> 1, found & 1 == 1


def canonical(packed: np.ndarray, flips: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
    """(n, 128) uint8: these rows, or all, each mirrored if its flip says so."""
    if rows is not None:
        packed, flips = packed.take(rows, axis=0), flips[rows]
    values = unpack(packed, np.uint8)
    flipped = np.flatnonzero(flips)
    values[flipped] = values.take(flipped, axis=0).take(MIRROR, axis=1)
    return values


@kernel
def _first_nearest(dots: np.ndarray, squares: np.ndarray, found: np.ndarray) -> None:
    """Two plain passes run on vectors, which one pass that remembers its place does not."""
    i32, far = np.int32, np.empty(len(squares), np.int32)
    for row in range(len(found)):
        least, first = i32(2**31 - 1), i32(len(far))
        for j in range(len(far)):
            far[j] = squares[j] - i32(2 * SCALE * dots[row, j])
            least = min(least, far[j])
        for j in range(len(far)):
            first = min(first, i32(j) if far[j] == least else i32(len(far)))
        found[row] = first


@kernel
def _sides(
    values: np.ndarray, raised: np.ndarray, centres: np.ndarray, leaf: np.ndarray, bits: np.ndarray
) -> None:
    """On which side of each plane through its leaf a descriptor lies."""
    for row in range(len(values)):
        total = np.uint16(0)
        for k in range(values.shape[1]):
            total = np.uint16(total + values[row, k])
        for plane in range(bits.shape[1]):
            along = np.float32(SCALE) * (np.float32(raised[row, plane]) - np.float32(total))
            bits[row, plane] = along > centres[leaf[row], plane]
