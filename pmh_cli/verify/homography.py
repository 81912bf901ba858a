"""Homographies, and regions as coarse masks that span an image's frame."""

import numpy as np

GRID = 32
Size = tuple[int, int]

_STEPS = (np.arange(GRID) + 0.5) / GRID
_CENTRES = np.stack(np.meshgrid(_STEPS, _STEPS), axis=-1).reshape(-1, 2)
# Frames, toolbars, captions and watermarks sit at the rim, so the middle counts for more.
CENTRALITY = np.outer(*[0.15 + np.sin(np.pi * _STEPS)] * 2)


def project(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points beyond the horizon land far outside any image."""
    mapped = points @ homography[:, :2].T + homography[:, 2]
    depth = mapped[:, 2:]
    return np.where(depth > 1e-9, mapped[:, :2] / np.maximum(depth, 1e-9), -1e9)


def jacobian(homography: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The 2×2 linear map that the homography amounts to at this point."""
    x, y, depth = homography @ (*point, 1)
    return (homography[:2, :2] - np.outer((x / depth, y / depth), homography[2, :2])) / depth


def scale_at(homography: np.ndarray, point: np.ndarray) -> float:
    (a, b), (c, d) = jacobian(homography, point)
    return float(abs(a * d - b * c) ** 0.5)


def corners(size: Size) -> np.ndarray:
    return np.array([(0, 0), (size[0], 0), size, (0, size[1])], float) - 0.5


def cell_centres(size: Size) -> np.ndarray:
    return _CENTRES * size - 0.5


def inside(homography: np.ndarray, source: Size, target: Size) -> np.ndarray:
    """The cells of the source that fall within the target's frame."""
    return pull(np.ones((1, 1), bool), homography, source, target)


def pull(values: np.ndarray, homography: np.ndarray, source: Size, target: Size) -> np.ndarray:
    """For each cell of the source, what `values`, which span the target, hold there; else zero."""
    rows, columns = values.shape
    spots = (project(homography, cell_centres(source)) + 0.5) * (
        columns / target[0],
        rows / target[1],
    )
    x, y = np.floor(np.clip(spots, -1, (columns, rows))).astype(np.int64).T
    padded = np.zeros((rows + 1, columns + 1), values.dtype)
    padded[:rows, :columns] = values
    return padded[y, x].reshape(GRID, GRID)


def bounding_box(points: np.ndarray, size: Size) -> tuple[int, int, int, int]:
    low = np.clip(np.rint(points.min(axis=0) + 0.5), 0, np.subtract(size, 1))
    high = np.clip(np.rint(points.max(axis=0) + 0.5), low + 1, size)
    return int(low[0]), int(low[1]), int(high[0] - low[0]), int(high[1] - low[1])


def pack_mask(mask: np.ndarray) -> np.ndarray:
    return np.packbits(mask)


def unpack_mask(packed: np.ndarray) -> np.ndarray:
    return np.unpackbits(packed).reshape(GRID, GRID).astype(bool)
