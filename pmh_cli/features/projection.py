"""From SIFT's histograms to descriptors, which take 24 bytes in place of 64. For workers only.

Each value is a weighted sum of the histogram. The weights favour what differs between two spots
and survives an edit. scripts/model/projection.py wrote them, and stored descriptors depend on them.
"""

from functools import cache
from importlib.resources import files

import numpy as np

from pmh_cli.base.compiled import kernel
from pmh_cli.features.descriptors import BITS, LOW_BITS, TOP, VALUES
from pmh_cli.features.histograms import PACKED_BYTES
from pmh_cli.features.products import ROWS, as_table, tile

SHIFT = 9  # a sum is in 512ths of a value's step
_RAISED = 128  # is added to each weight, since a table has no negative numbers


@cache
def _weights() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(64, 128), the same as a table, and what is added to each sum."""
    with files("pmh_cli.features").joinpath("projection.txt").open() as file:
        rows = np.loadtxt(file, np.int16)
    return rows[:, 1:], as_table((rows[:, 1:] + _RAISED).astype(np.uint8)), rows[:, 0].copy()


def project(packed: np.ndarray) -> np.ndarray:
    """The descriptors of packed histograms."""
    descriptors = np.empty((len(packed), BITS), np.uint64)
    _project(np.ascontiguousarray(packed), *_weights()[1:], descriptors)
    return descriptors


def project_means(means: np.ndarray) -> np.ndarray:
    """The mean values of descriptors whose histograms have these means."""
    weights, _, offsets = _weights()
    return np.clip((means @ weights.T + offsets) / 2**SHIFT - 0.5, 0, TOP)


@kernel
def _project(packed: np.ndarray, table: np.ndarray, offsets: np.ndarray, found: np.ndarray) -> None:
    i16, u64 = np.int16, np.uint64
    levels, values = np.zeros((ROWS, 2 * PACKED_BYTES), np.uint8), np.empty(VALUES, np.uint8)
    pairs, eights, sums = (
        levels.view(np.uint16),
        values.view(u64),
        np.empty((ROWS, VALUES), np.uint16),
    )
    for first in range(0, len(packed), ROWS):
        count = min(ROWS, len(packed) - first)
        for row in range(count):
            for k in range(u64(packed.shape[1])):
                byte = packed[first + row, k]
                levels[row, k], levels[row, k + u64(PACKED_BYTES)] = byte & 15, byte >> 4
        tile(pairs, table, sums, 0, 0)
        for row in range(count):
            total = i16(0)
            for k in range(u64(levels.shape[1])):
                total = i16(total + levels[row, k])
            for k in range(u64(len(offsets))):
                value = i16(i16(sums[row, k]) + offsets[k] - i16(_RAISED * total))
                values[k] = min(max(i16(value >> SHIFT), i16(0)), i16(TOP))
            for bit in range(BITS):
                plane = u64(0)
                for k in range(8):
                    plane |= (eights[k] >> u64(bit) & LOW_BITS) << u64(k)
                found[first + row, bit] = plane
