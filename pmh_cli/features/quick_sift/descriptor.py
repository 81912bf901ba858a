"""A spot's descriptor: the gradients around it, summed in 4 × 4 cells of 8 directions."""

import numpy as np

from pmh_cli.base.compiled import fast_kernel, inner
from pmh_cli.features.histograms import PACKED_BYTES, UNIT
from pmh_cli.features.quick_sift.patches import LANES, sample_patches
from pmh_cli.features.quick_sift.pyramid import Pyramid

_SIDE, _SPAN = 10, 4.6  # gradients along a side of the patch, and the cells that they span
_CELL = 3.0  # a cell's side, in the spot's blurs
_CLIP = 0.2  # of a descriptor's length, so that one glaring edge does not make all of it
_EIGHT = 8 * LANES  # values of one gradient or cell, in a block

# Each gradient is shared among the cells around it, and counts less towards the rim.
_AT = ((np.arange(_SIDE) + 0.5) / _SIDE - 0.5) * _SPAN
_LINE = np.maximum(1 - np.abs(_AT - np.arange(-1.5, 2)[:, None]), 0) * np.exp(-(_AT**2) / 8)
# Along one side, a cell has shares of four gradients that follow each other.
_FIRST = (_LINE > 0).argmax(axis=1)
_SHARES = _LINE[_LINE > 0].reshape(4, 4).astype(np.float32)


def descriptors(pyramid: Pyramid, spots: np.ndarray) -> np.ndarray:
    """(spots, 64) uint8, as `histograms.pack` makes them."""
    patches = sample_patches(pyramid, spots, _SIDE + 2, _SPAN * _CELL / _SIDE)
    packed = np.empty((len(patches), LANES, PACKED_BYTES), np.uint8)
    _describe(patches, packed)
    return packed.reshape(-1, PACKED_BYTES)[: len(spots)]


@fast_kernel
def _describe(patches: np.ndarray, packed: np.ndarray) -> None:
    """Gradients are pooled along each row, and then the rows are."""
    parts = np.empty(_SIDE * _EIGHT, np.float32)
    rows, sums = np.empty(4 * _SIDE * _EIGHT, np.float32), np.empty(16 * _EIGHT, np.float32)
    for block in range(len(patches)):
        for row in range(_SIDE):
            _split(patches[block], row, parts)
            _pool(parts, rows[4 * row * _EIGHT :])
        _pool(rows, sums)
        _pack(sums, packed[block])


@inner
def _split(patch: np.ndarray, row: int, parts: np.ndarray) -> None:
    """A gradient is a step along an axis plus a diagonal one, so no angle is needed."""
    wide, zero, diagonal = _SIDE + 2, np.float32(0), np.float32(2**0.5)
    for column in range(_SIDE):
        k, at = (row + 1) * wide + column + 1, column * _EIGHT
        for lane in range(LANES):
            x = patch[k + 1, lane] - patch[k - 1, lane]
            y = patch[k - wide, lane] - patch[k + wide, lane]  # upwards
            parts[at + lane] = max(x - abs(y), zero)
            parts[at + lane + LANES] = max(min(x, y), zero) * diagonal
            parts[at + lane + 2 * LANES] = max(y - abs(x), zero)
            parts[at + lane + 3 * LANES] = max(min(-x, y), zero) * diagonal
            parts[at + lane + 4 * LANES] = max(-x - abs(y), zero)
            parts[at + lane + 5 * LANES] = max(min(-x, -y), zero) * diagonal
            parts[at + lane + 6 * LANES] = max(-y - abs(x), zero)
            parts[at + lane + 7 * LANES] = max(min(x, -y), zero) * diagonal


@inner
def _pool(gradients: np.ndarray, cells: np.ndarray) -> None:
    """From _SIDE equal runs of values to 4."""
    at, run = np.uint64, len(gradients) // _SIDE
    for cell in range(4):
        shares = _SHARES[cell, 0], _SHARES[cell, 1], _SHARES[cell, 2], _SHARES[cell, 3]
        first = _FIRST[cell]
        for n in range(run):
            total = np.float32(0)
            for k in range(4):
                total += shares[k] * gradients[at((first + k) * run + n)]
            cells[at(cell * run + n)] = total


@inner
def _pack(sums: np.ndarray, packed: np.ndarray) -> None:
    """Clips `sums`, which are 128 runs of LANES values, and packs them."""
    f32, lanes, work = np.float32, len(packed), np.empty(2 * LANES, np.float32)
    for n in range(len(work)):
        work[n] = 1e-6
    for k in range(128):
        for lane in range(lanes):
            work[lane] += sums[k * LANES + lane] * sums[k * LANES + lane]
    for lane in range(lanes):
        work[lane] = f32(_CLIP) * np.sqrt(work[lane])
    for k in range(128):
        for lane in range(lanes):
            sums[k * LANES + lane] -= max(sums[k * LANES + lane] - work[lane], f32(0))
            work[LANES + lane] += sums[k * LANES + lane]
    for k in range(PACKED_BYTES):
        for lane in range(LANES):
            n, scale = k * LANES + lane, f32(UNIT * UNIT) / work[LANES + lane]
            low = min(np.sqrt(sums[n] * scale) + f32(0.5), f32(15))
            high = min(np.sqrt(sums[n + PACKED_BYTES * LANES] * scale) + f32(0.5), f32(15))
            sums[n] = np.floor(low) + f32(16) * np.floor(high)
    for lane in range(lanes):
        for k in range(PACKED_BYTES):
            packed[lane, k] = sums[k * LANES + lane]
