"""From descriptors to words: the nearest cell, then the nearest of its leaves. For workers only."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pmh_cli.base.compiled import kernel
from pmh_cli.base.graph import equal_rows
from pmh_cli.features.descriptors import MIRROR, unpack
from pmh_cli.features.products import as_table, products
from pmh_cli.words.bags import Bags
from pmh_cli.words.inverted import SURE, Questions
from pmh_cli.words.vocabulary import SCALE, Vocabulary

_BLOCK = 512  # descriptors at a time, so that their products stay in the cache
_CENTRES = 2048  # at most, in one choice. A distance has the other bits of 32


def quantise(
    vocabulary: Vocabulary, packed: np.ndarray, assignments: Sequence[int] = (1,)
) -> Questions:
    """Each descriptor under `assignments[i]` leaves of its `i`th nearest cell, sorted by word.

    With a single assignment, no bit is `sure`.
    """
    sure = SURE if sum(assignments) > 1 else 0
    found, at = Questions.empty(sum(assignments) * len(packed), sure), 0
    planes = vocabulary.planes.T.astype(np.float32)
    raised = as_table((vocabulary.planes + 1).astype(np.uint8))  # a table has no negative values
    cells, flips = nearest_cells(vocabulary.cells, packed, len(assignments))
    for rows in equal_rows(cells.astype(np.uint16)):  # NumPy sorts so few bits by radix
        cell = cells[rows[0]]
        leaves = vocabulary.leaves[cell]
        features = rows // len(assignments)
        counts = np.take(assignments, rows % len(assignments))
        values = canonical(packed.take(features, axis=0), flips[rows])
        leaf = nearest(leaves, values, assignments[0]).reshape(-1, assignments[0])
        centres = (leaves.astype(np.float32) @ planes).astype(np.int32)
        own = Questions.empty(counts.sum(), sure)
        _embed(values, products(values, raised), centres, leaf, counts, own)
        own.features[:], own.flips[:] = features.repeat(counts), flips[rows].repeat(counts)
        by_leaf = own.words.astype(np.uint16).argsort(kind="stable")
        own.words[:] += np.uint32(cell * len(leaves))
        for column, whole in zip(own, found, strict=True):
            column.take(by_leaf, axis=0, out=whole[at : at + len(by_leaf)], mode="clip")
        at += len(by_leaf)
    return found


def bags_of(
    vocabulary: Vocabulary,
    ids: np.ndarray,
    frames: np.ndarray,
    offsets: np.ndarray,
    points: np.ndarray,
    packed: np.ndarray,
) -> Bags:
    found = quantise(vocabulary, packed)
    back = np.empty(len(packed), np.int64)  # to the order of the descriptors
    back[found.features] = np.arange(len(packed))
    _, words, flips, signatures, _ = found.take(back)
    spans = pairwise(offsets.tolist())
    order = np.concatenate([a + words[a:b].argsort(kind="stable") for a, b in spans])
    features = (array.take(order, axis=0) for array in (words, flips, signatures, points))
    return Bags(np.array(ids, np.int64), np.array(frames, np.float32), offsets, *features)


def nearest(centres: np.ndarray, values: np.ndarray, assignments: int = 1) -> np.ndarray:
    """Each value's nearest centres in turn, `assignments` of them.

    `centres` are in sixteenths. Every sum is a whole number, so ties fall the same choice.
    """
    table = as_table(centres)
    found = np.empty((len(values), assignments), np.int64)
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
    cells: np.ndarray, packed: np.ndarray, assignments: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Each descriptor's cell, and whether it must be mirrored to reach it."""
    both = np.hstack([cells, cells[:, MIRROR]]).reshape(-1, 128)
    blocks = np.array_split(packed, len(packed) // (16 * _BLOCK) + 1)
    found = np.concatenate([nearest(both, unpack(some, np.uint8), assignments) for some in blocks])
    return found // 2, found % 2 == 1


def canonical(packed: np.ndarray, flips: np.ndarray) -> np.ndarray:
    """(n, 128) uint8: each descriptor, mirrored if its flip says so."""
    values = unpack(packed, np.uint8)
    flipped = np.flatnonzero(flips)
    values[flipped] = values.take(flipped, axis=0).take(MIRROR, axis=1)
    return values


@kernel
def _first_nearest(dots: np.ndarray, squares: np.ndarray, found: np.ndarray) -> None:
    """Each distance carries its centre, since a pass that remembers a place is not vectorised."""
    i32, far = np.int32, np.empty(len(squares), np.int32)
    for row in range(len(found)):
        for j in range(len(far)):
            distance = i32(squares[j] - i32(2 * SCALE * dots[row, j]))
            far[j] = i32(min(distance, i32(2**31 // _CENTRES - 2)) * _CENTRES) | i32(j)
        last = i32(-(2**31))
        for choice in range(found.shape[1]):
            least = i32(2**31 - 1)
            for j in range(len(far)):
                least = min(least, far[j] if far[j] > last else i32(2**31 - 1))
            last, found[row, choice] = least, min(least & _CENTRES - 1, len(far) - 1)


@kernel
def _embed(
    values: np.ndarray,
    raised: np.ndarray,
    centres: np.ndarray,
    leaf: np.ndarray,
    counts: np.ndarray,
    found: Questions,
) -> None:
    """Signatures: a bit for each plane through the leaf. The farthest planes give the surest."""
    i32, u64, at = np.int32, np.uint64, np.uint64(0)
    words, signatures, sure = found.words, found.signatures, found.sure
    margins, best, ranks = np.empty(64, i32), np.empty(SURE, i32), np.empty(SURE, i32)
    for row in range(u64(len(values))):
        total = np.uint16(0)
        for k in range(u64(128)):
            total = np.uint16(total + values[row, k])
        for choice in range(u64(counts[row])):
            centre, bits = u64(leaf[row, choice]), u64(0)
            for plane in range(u64(centres.shape[1])):
                along = i32(SCALE * i32(i32(raised[row, plane]) - i32(total)))
                along, bit = i32(along - centres[centre, plane]), plane ^ u64(7)
                bits |= u64(along > 0) << bit
                margins[plane] = i32(abs(along) << 6) | i32(bit)
            for j in range(u64(sure.shape[1])):  # the surest of each four will do
                best[j] = max(
                    margins[j], margins[j + u64(16)], margins[j + u64(32)], margins[j + u64(48)]
                )
            for j in range(u64(sure.shape[1])):
                rank = i32(0)
                for k in range(u64(SURE)):
                    rank = i32(rank + i32(best[k] > best[j]))
                ranks[j] = rank
            for j in range(u64(sure.shape[1])):
                sure[at, u64(ranks[j])] = best[j] & 63
            words[at], signatures[at], at = centre, bits, at + u64(1)
