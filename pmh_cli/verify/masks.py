"""Regions, as coarse masks of GRID × GRID cells that span an image's frame."""

import numpy as np

from pmh_cli.records import Size
from pmh_cli.records.verdicts import GRID
from pmh_cli.verify.homography import project

_STEPS = (np.arange(GRID) + 0.5) / GRID
_CENTRES = np.stack(np.meshgrid(_STEPS, _STEPS), axis=-1).reshape(-1, 2)
# Frames, toolbars, captions and watermarks sit at the rim, so the middle counts for more.
CENTRALITY = np.outer(*[0.15 + np.sin(np.pi * _STEPS)] * 2)


def cell_centres(size: Size) -> np.ndarray:
    return _CENTRES * size - 0.5


def inside(homography: np.ndarray, source: Size, target: Size) -> np.ndarray:
    """The cells of the source that fall within the target's frame."""
    return pull(np.ones((1, 1), bool), homography, source, target)


def pull(values: np.ndarray, homography: np.ndarray, source: Size, target: Size) -> np.ndarray:
    """For each cell of the source, what `values`, which span the target, hold there; else zero."""
    rows, columns = values.shape
    scale = (columns / target[0], rows / target[1])
    spots = (project(homography, cell_centres(source)) + 0.5) * scale
    x, y = np.floor(np.clip(spots, -1, (columns, rows))).astype(np.int64).T
    padded = np.zeros((rows + 1, columns + 1), values.dtype)
    padded[:rows, :columns] = values
    return padded[y, x].reshape(GRID, GRID)


def unpack_mask(packed: np.ndarray) -> np.ndarray:
    return np.unpackbits(packed).reshape(GRID, GRID).astype(bool)
