"""A spot's descriptor: the gradients around it, summed in 4 × 4 cells of 8 directions."""

import numpy as np

from pmh_cli.base.compiled import fast_kernel
from pmh_cli.features.descriptors import PACKED_BYTES, UNIT
from pmh_cli.features.quick_sift.patches import LANES, sample_patches
from pmh_cli.features.quick_sift.pyramid import Pyramid

_SIDE, _SPAN = 10, 4.6  # gradients along a side of the patch, and the cells that they span
_CELL = 3.0  # a cell's side, in the spot's blurs
_CLIP = 0.2  # of a descriptor's length, so that one glaring edge does not make all of it

# Each gradient is shared among the cells around it, and counts less towards the rim.
_AT = ((np.arange(_SIDE) + 0.5) / _SIDE - 0.5) * _SPAN
_LINE = (
    np.maximum(1 - np.abs(_AT[:, None] - (np.arange(4) - 1.5)), 0) * np.exp(-(_AT**2) / 8)[:, None]
)
_POOLING = np.kron(_LINE, _LINE).astype(np.float32)  # (gradients, cells)


def descriptors(pyramid: Pyramid, spots: np.ndarray) -> np.ndarray:
    """(spots, 64) uint8, as `descriptors.pack` makes them."""
    patches = sample_patches(pyramid, spots, _SIDE + 2, _SPAN * _CELL / _SIDE)
    sums = np.zeros((len(patches), 16, 8 * LANES), np.float32)
    packed = np.empty((len(patches), PACKED_BYTES, LANES), np.uint8)
    _pool(patches, _POOLING, sums)
    _pack(sums.reshape(-1, 128, LANES), packed)
    return packed.transpose(0, 2, 1).reshape(-1, PACKED_BYTES)[: len(spots)]


@fast_kernel
def _pool(patches: np.ndarray, pooling: np.ndarray, sums: np.ndarray) -> None:
    """A gradient is a step along an axis plus a diagonal one, so no angle is needed."""
    wide, zero, diagonal = _SIDE + 2, np.float32(0), np.float32(2**0.5)
    parts = np.empty(8 * LANES, np.float32)
    for block in range(len(patches)):
        for gradient in range(_SIDE * _SIDE):
            k = (gradient // _SIDE + 1) * wide + gradient % _SIDE + 1
            for lane in range(LANES):
                x = patches[block, k + 1, lane] - patches[block, k - 1, lane]
                y = patches[block, k - wide, lane] - patches[block, k + wide, lane]  # upwards
                parts[lane] = max(x - abs(y), zero)
                parts[lane + LANES] = max(min(x, y), zero) * diagonal
                parts[lane + 2 * LANES] = max(y - abs(x), zero)
                parts[lane + 3 * LANES] = max(min(-x, y), zero) * diagonal
                parts[lane + 4 * LANES] = max(-x - abs(y), zero)
                parts[lane + 5 * LANES] = max(min(-x, -y), zero) * diagonal
                parts[lane + 6 * LANES] = max(-y - abs(x), zero)
                parts[lane + 7 * LANES] = max(min(x, -y), zero) * diagonal
            for cell in range(16):
                weight = pooling[gradient, cell]
                for n in range(len(parts) if weight else 0):
                    sums[block, cell, n] += weight * parts[n]


@fast_kernel
def _pack(sums: np.ndarray, packed: np.ndarray) -> None:
    """Clips `sums`, and packs them."""
    f32, work = np.float32, np.empty(2 * LANES, np.float32)
    for block in range(len(sums)):
        work[:] = 1e-6
        for k in range(128):
            for lane in range(LANES):
                work[lane] += sums[block, k, lane] * sums[block, k, lane]
        for k in range(128):
            for lane in range(LANES):
                sums[block, k, lane] = min(sums[block, k, lane], f32(_CLIP) * np.sqrt(work[lane]))
                work[LANES + lane] += sums[block, k, lane]
        for k in range(PACKED_BYTES):
            for lane in range(LANES):
                scale = f32(UNIT * UNIT) / work[LANES + lane]
                low = min(np.sqrt(sums[block, k, lane] * scale) + f32(0.5), f32(15))
                high = min(np.sqrt(sums[block, k + PACKED_BYTES, lane] * scale) + f32(0.5), f32(15))
                packed[block, k, lane] = np.int32(low) + 16 * np.int32(high)
