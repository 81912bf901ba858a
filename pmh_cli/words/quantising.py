"""From descriptors to words: the nearest cell, then the nearest of its leaves. For workers only."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pmh_cli.compiled import kernel
from pmh_cli.features.descriptors import MIRROR, unpack
from pmh_cli.features.extraction import Features
from pmh_cli.features.products import as_table, products
from pmh_cli.words.bags import Bags
from pmh_cli.words.vocabulary import SCALE, Vocabulary

_BLOCK = 512  # descriptors at a time, so that their products stay in the cache


def quantise(vocabulary: Vocabulary, packed: np.ndarray, ways: int = 1) -> tuple[np.ndarray, ...]:
    """Words, flips and signatures: for each descriptor, `ways` leaves in each of `ways` cells."""
    cells, flips = nearest_cells(vocabulary.cells, packed, ways)
    words, signatures = (np.empty((len(cells), ways), kind) for kind in (np.uint32, np.uint64))
    order = np.argsort(cells.astype(np.uint16), kind="stable")
    planes = vocabulary.planes.T.astype(np.float32)
    raised = as_table((vocabulary.planes + 1).astype(np.uint8))  # a table has no negative values
    for start, stop in pairwise(np.flatnonzero(np.diff(cells[order], prepend=-1, append=-1))):
        rows, cell = order[start:stop], cells[order[start]]
        values = canonical(packed.take(rows // ways, axis=0), flips[rows])
        leaves = vocabulary.leaves[cell]
        leaf, bits = nearest(leaves, values, ways), np.empty((len(rows) * ways, 64), np.bool_)
        _sides(values, products(values, raised), leaves.astype(np.float32) @ planes, leaf, bits)
        words[start:stop] = cell * len(leaves) + leaf.reshape(-1, ways)
        signatures[start:stop] = np.packbits(bits).view("<u8").reshape(-1, ways)
    back = np.empty_like(order)  # taking rows is several times faster than assigning to them
    back[order] = np.arange(len(order))
    words, signatures = words.take(back, axis=0), signatures.take(back, axis=0)
    return words.ravel(), flips.astype(np.uint8).repeat(ways), signatures.ravel()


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


def queries_of(vocabulary: Vocabulary, asking: Sequence[Features], ways: int = 2) -> Bags:
    """Each feature under `ways` squared near words, since an edit often moves it to a neighbour.

    The words of these bags are not sorted.
    """
    packed = np.concatenate([features.descriptors for features in asking])
    points = np.concatenate([features.points for features in asking])
    offsets = ways**2 * np.cumsum([0, *(len(features.points) for features in asking)])
    frames = np.array([features.frame for features in asking], np.float32)
    words, flips, signatures = quantise(vocabulary, packed, ways)
    ids = np.full(len(asking), -1)
    return Bags(ids, frames, offsets, words, flips, signatures, points.repeat(ways**2, axis=0))


def nearest(centres: np.ndarray, values: np.ndarray, ways: int = 1) -> np.ndarray:
    """The `ways` nearest centres of each value in turn.

    `centres` are in sixteenths. Every sum is a whole number, so ties fall the same way.
    """
    table, found = as_table(centres), np.empty((len(values), ways), np.int64)
    squares = np.einsum("ij,ij->i", centres, centres, dtype=np.int32)
    for start in range(0, len(values), _BLOCK):
        rows = slice(start, start + _BLOCK)
        _first_nearest(products(values[rows], table), squares, found[rows])
    return found.ravel()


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


def nearest_cells(
    cells: np.ndarray, packed: np.ndarray, ways: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Each descriptor's cell, and whether it must be mirrored to reach it."""
    both = np.hstack([cells, cells[:, MIRROR]]).reshape(-1, 128)
    blocks = np.array_split(packed, len(packed) // (16 * _BLOCK) + 1)
    found = np.concatenate([nearest(both, unpack(block, np.uint8), ways) for block in blocks])
    return found >> 1, found & 1 == 1


def canonical(packed: np.ndarray, flips: np.ndarray) -> np.ndarray:
    """(n, 128) uint8: each descriptor, mirrored if its flip says so."""
    values = unpack(packed, np.uint8)
    flipped = np.flatnonzero(flips)
    values[flipped] = values.take(flipped, axis=0).take(MIRROR, axis=1)
    return values


@kernel
def _first_nearest(dots: np.ndarray, squares: np.ndarray, found: np.ndarray) -> None:
    """Plain passes run on vectors, which one pass that remembers its place does not."""
    i32, far = np.int32, np.empty(len(squares), np.int32)
    for row in range(len(found)):
        for j in range(len(far)):
            far[j] = squares[j] - i32(2 * SCALE * dots[row, j])
        for way in range(found.shape[1]):
            least, first = i32(2**31 - 1), i32(len(far))
            for j in range(len(far)):
                least = min(least, far[j])
            for j in range(len(far)):
                first = min(first, i32(j) if far[j] == least else i32(len(far)))
            found[row, way], far[first] = first, 2**31 - 1


@kernel
def _sides(
    values: np.ndarray, raised: np.ndarray, centres: np.ndarray, leaf: np.ndarray, bits: np.ndarray
) -> None:
    """On which side of each plane through its leaf a descriptor lies."""
    ways, u64 = len(leaf) // max(len(values), 1), np.uint64
    for row in range(u64(len(values))):
        total = np.uint16(0)
        for k in range(u64(128)):
            total = np.uint16(total + values[row, k])
        for at in range(row * u64(ways), (row + u64(1)) * u64(ways)):
            centre = u64(leaf[at])  # read once, or the loop below would not run on vectors
            for plane in range(u64(bits.shape[1])):
                along = np.float32(SCALE) * (np.float32(raised[row, plane]) - np.float32(total))
                bits[at, plane] = along > centres[centre, plane]
