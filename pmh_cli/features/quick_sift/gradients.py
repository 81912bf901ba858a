"""A spot's orientations and its descriptor, from the gradients in a patch around it."""

import numpy as np

from pmh_cli.compiled import fast_kernel
from pmh_cli.features.descriptors import pack
from pmh_cli.features.quick_sift.patches import LANES, by_spot, sample_patches
from pmh_cli.features.quick_sift.pyramid import Pyramid

F = np.float32
import os
E=lambda n,d: float(os.environ.get(n,d))

# Orientations. Distances are in units of the spot's blur.
_ROUND, _ROUND_STEP, _ROUND_BELL = int(E("RN",9)), E("RS",.9), 1.5  # gradients along a side, their distance, the window
_BINS = 36
_RIVAL = 0.8  # of the strongest direction: another that reaches this is a feature too

# Descriptors: 4 × 4 cells of 8 directions.
_GRID, _SPAN, _CELL = int(E("GRID",12)), E("SPAN",4.6), 3.0  # gradients along a side, the cells that they span, a cell's side
_CLIP = 0.2  # of a descriptor's length, so that one glaring edge does not make all of it


def _window() -> np.ndarray:
    line = np.exp(-(((np.arange(_ROUND) - _ROUND // 2) * _ROUND_STEP / _ROUND_BELL) ** 2) / 2)
    weights = np.outer(line, line).astype(F)
    return weights * (weights > 0.02)


def _pooling() -> np.ndarray:
    """(rows, columns, cells): each gradient is shared among the cells around it."""
    at = ((np.arange(_GRID) + 0.5) / _GRID - 0.5) * _SPAN
    line = np.maximum(1 - np.abs(at - (np.arange(4) - 1.5)[:, None]), 0) * np.exp(-(at**2) / 8)
    return np.ascontiguousarray(np.einsum("rj,ci->jirc", line, line).reshape(_GRID, _GRID, 16), F)


_WINDOW, _POOLING = _window(), _pooling()
_APART = np.abs((np.arange(_BINS) - np.arange(_BINS)[:, None] + _BINS // 2) % _BINS - _BINS // 2)
_SMOOTHING = (np.exp(-(_APART**2) / 4) * (_APART < 5)).astype(F)


def orientations(pyramid: Pyramid, spots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of `spots`, ascending, each with an angle. A spot may have several, or none."""
    patches = sample_patches(pyramid, spots, np.zeros(len(spots), F), _ROUND + 2, _ROUND_STEP)
    votes = np.zeros((len(patches), _BINS + 2, LANES), F)
    _vote(patches, _WINDOW, np.empty((2, LANES), F), votes)
    votes[:, :2] += votes[:, _BINS:]
    here = _SMOOTHING @ votes[:, :_BINS]
    before, after = np.roll(here, 1, axis=1), np.roll(here, -1, axis=1)
    peaks = (here > before) & (here >= after) & (here >= _RIVAL * here.max(axis=1, keepdims=True))
    rows, bins = np.divmod(np.flatnonzero(by_spot(peaks, len(spots))), _BINS)
    a, b, c = (side[rows // LANES, bins, rows % LANES] for side in (before, here, after))
    return rows, ((bins + (a - c) / (2 * (a - b + (c - b)))) % _BINS * (2 * np.pi / _BINS)).astype(F)


def descriptors(pyramid: Pyramid, spots: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Packed."""
    patches = sample_patches(pyramid, spots, angles, _GRID + 2, _SPAN * _CELL / _GRID)
    cells = np.zeros((len(patches), 16, 8 * LANES), F)
    _pool(patches, _POOLING, cells)
    values = cells.reshape(-1, 128, LANES)
    np.minimum(values, _CLIP * np.sqrt(np.einsum("bvs,bvs->bs", values, values))[:, None], out=values)
    return by_spot(pack(values), len(spots))


@fast_kernel
def _vote(patches: np.ndarray, window: np.ndarray, work: np.ndarray, votes: np.ndarray) -> None:
    """Each gradient adds its length to the two bins that are nearest its direction."""
    wide = _ROUND + 2
    for block in range(len(patches)):
        for j in range(_ROUND):
            for i in range(_ROUND):
                weight, k = window[j, i], (j + 1) * wide + i + 1
                for lane in range(LANES if weight else 0):
                    x = patches[block, k + 1, lane] - patches[block, k - 1, lane]
                    y = patches[block, k + wide, lane] - patches[block, k - wide, lane]
                    # The arc tangent in turns, to a quarter of a degree. libm's is not vectorised.
                    slope = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + F(1e-6))
                    turn = slope * (F(0.125) + F(0.0435) * (F(1) - slope))
                    turn = F(0.25) - turn if abs(y) > abs(x) else turn
                    turn = F(0.5) - turn if x < 0 else turn
                    work[0, lane] = (F(1) - turn if y < 0 else turn) * F(_BINS)
                    work[1, lane] = np.sqrt(x * x + y * y) * weight
                for lane in range(LANES if weight else 0):
                    lower = np.uint32(work[0, lane])
                    upper_share = work[1, lane] * (work[0, lane] - F(lower))
                    votes[block, lower, lane] += work[1, lane] - upper_share
                    votes[block, lower + np.uint32(1), lane] += upper_share


@fast_kernel
def _pool(patches: np.ndarray, pooling: np.ndarray, cells: np.ndarray) -> None:
    """A gradient is the sum of a step along an axis and a diagonal one, so no angle is needed."""
    wide, zero, diagonal, parts = _GRID + 2, F(0), F(2**0.5), np.empty(8 * LANES, F)
    for block in range(len(patches)):
        for j in range(_GRID):
            for i in range(_GRID):
                k = (j + 1) * wide + i + 1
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
                    weight = pooling[j, i, cell]
                    for n in range(len(parts) if weight else 0):
                        cells[block, cell, n] += weight * parts[n]
