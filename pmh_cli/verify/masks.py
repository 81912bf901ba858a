"""Regions, as coarse masks of GRID × GRID cells that span an image's frame."""

import numpy as np

from pmh_cli.records import Size
from pmh_cli.records.verdicts import GRID
from pmh_cli.verify.homography import rescaling, shifting

_STEPS = (np.arange(GRID) + 0.5) / GRID
_CELLS = np.vstack([np.indices((GRID, GRID))[::-1].reshape(2, -1), np.ones(GRID * GRID)])  # x, y, 1
# Frames, toolbars, captions and watermarks sit at the rim, so the middle counts for more.
CENTRALITY = np.outer(*[0.15 + np.sin(np.pi * _STEPS)] * 2)


def cell_centres(size: Size) -> np.ndarray:
    return (_CELLS[:2].T + 0.5) / GRID * size - 0.5


def inside(homography: np.ndarray, source: Size, target: Size) -> np.ndarray:
    """The cells of the source that fall within the target's frame."""
    return pull(np.ones((1, 1), bool), homography, source, target)


def pull(values: np.ndarray, homography: np.ndarray, source: Size, target: Size) -> np.ndarray:
    """For each cell of the source, what `values`, which span the target, hold there; else zero."""
    rows, columns = values.shape
    # Into a copy of `values` with a rim of zeros, where cell n spans from n to n + 1.
    onto = shifting(1.5, 1.5) @ rescaling(target, (columns, rows)) @ homography
    x, y, depth = onto @ rescaling((GRID, GRID), source) @ _CELLS
    scale = (depth > 1e-9) / np.maximum(depth, 1e-9)
    x, y = (
        np.minimum(np.maximum(x * scale, 0), columns + 1),
        np.minimum(np.maximum(y * scale, 0), rows + 1),
    )
    padded = np.zeros((rows + 2, columns + 2), values.dtype)
    padded[1:-1, 1:-1] = values
    return padded.take(y.astype(np.intp) * (columns + 2) + x.astype(np.intp)).reshape(GRID, GRID)


def unpack_mask(packed: np.ndarray) -> np.ndarray:
    return np.unpackbits(packed).reshape(GRID, GRID).view(bool)


def window_masks(boxes: np.ndarray) -> np.ndarray:
    """A packed mask for each row of left, top, right and bottom."""
    steps = np.arange(GRID)
    x, y = ((steps >= boxes[:, k, None]) & (steps < boxes[:, k + 2, None]) for k in (0, 1))
    return (y[:, :, None] * np.packbits(x, axis=1)[:, None]).reshape(-1, GRID * GRID // 8)
