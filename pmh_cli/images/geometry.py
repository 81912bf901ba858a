"""Homographies, and masks of GRID × GRID cells that span an image's frame.

A homography is a 3×3 map between images whose pixels have their centres at whole coordinates.
"""

import numpy as np

from pmh_cli.base.members import Box, Size
from pmh_cli.base.pairs import GRID

_STEPS = (np.arange(GRID) + 0.5) / GRID
_CELLS = np.vstack([np.indices((GRID, GRID))[::-1].reshape(2, -1), np.ones(GRID * GRID)])  # x, y, 1
# Frames, toolbars, captions and watermarks sit at the rim, so the middle counts for more.
CENTRALITY = np.outer(*[0.15 + np.sin(np.pi * _STEPS)] * 2)


def project(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points beyond the horizon land far outside any image."""
    mapped = points @ homography[:, :2].T + homography[:, 2]
    depth = mapped[:, 2:]
    if depth.min(initial=1) > 1e-9:
        return mapped[:, :2] / depth
    return np.where(depth > 1e-9, mapped[:, :2] / np.maximum(depth, 1e-9), -1e9)


def beyond_horizon(projected: np.ndarray) -> bool:
    return bool(projected.min() < -1e8)


def jacobian(homography: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The 2×2 linear map that the homography amounts to at this point."""
    (a, b, c), (d, e, f), (g, h, i) = homography.tolist()
    u, v = point.tolist()
    depth = g * u + h * v + i or 1e-12
    x, y = (a * u + b * v + c) / depth, (d * u + e * v + f) / depth
    return np.array([[a - x * g, b - x * h], [d - y * g, e - y * h]]) / depth


def scale_at(homography: np.ndarray, point: np.ndarray) -> float:
    (a, b), (c, d) = jacobian(homography, point).tolist()
    return float(abs(a * d - b * c) ** 0.5)


def is_upright(homography: np.ndarray, outline: np.ndarray) -> bool:
    """Whether it keeps level lines level, or turns them by a right angle."""
    for spot in (outline.min(axis=0), outline.max(axis=0)):
        linear = np.abs(jacobian(homography, spot))
        if (linear.min(axis=0) > 0.02 * linear.max(axis=0)).any():
            return False
    return True


def centre_of(points: np.ndarray) -> np.ndarray:
    return np.ones(len(points)) @ points / len(points)  # several times faster than `mean`


def corners(size: Size) -> np.ndarray:
    return np.array([(0, 0), (size[0], 0), size, (0, size[1])], float) - 0.5


def bounding_box(points: np.ndarray, size: Size) -> Box:
    """Within an image of this size, and at least one pixel each way."""

    def span(values: list[float], length: int) -> tuple[int, int]:
        start = min(max(round(min(values)), 0), length - 1)
        stop = min(max(round(max(values)), start + 1), length)
        return int(start), int(stop - start)

    (x, width), (y, height) = map(span, (points + 0.5).T.tolist(), size)
    return x, y, width, height


def cut_around(
    image: np.ndarray, points: np.ndarray, margin: float | np.ndarray = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The part of the image that holds the points, and the x and y at which it starts."""
    start = np.maximum(points.min(axis=0) - margin, 0).astype(int)
    stop = np.maximum(points.max(axis=0) + margin, 0).astype(int)
    return image[start[1] : stop[1], start[0] : stop[0]], start


def rescaling(source: Size, target: Size) -> np.ndarray:
    """From an image's coordinates at one size to those at another."""
    x, y = target[0] / source[0], target[1] / source[1]
    return np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])


def shifting(x: float, y: float) -> np.ndarray:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]])


def inside(homography: np.ndarray, source: Size, target: Size) -> np.ndarray:
    """The cells of the source that fall within the target's frame."""
    return pull(np.ones((1, 1), bool), homography, source, target)


def pull(values: np.ndarray, homography: np.ndarray, source: Size, target: Size) -> np.ndarray:
    """For each cell of the source, what `values`, which span the target, hold there; else zero."""
    rows, columns = values.shape
    # Into a copy of `values` with a rim of zeros, where cell n spans from n to n + 1.
    onto = shifting(1.5, 1.5) @ rescaling(target, (columns, rows)) @ homography
    x, y, depth = onto @ rescaling((GRID, GRID), source) @ _CELLS
    scale = (depth > 1e-9) / np.maximum(depth, 1e-9)  # beyond the horizon, onto the rim
    x = np.minimum(np.maximum(x * scale, 0), columns + 1)
    y = np.minimum(np.maximum(y * scale, 0), rows + 1)
    padded = np.zeros((rows + 2, columns + 2), values.dtype)
    padded[1:-1, 1:-1] = values
    return padded.take(y.astype(np.intp) * (columns + 2) + x.astype(np.intp)).reshape(GRID, GRID)


def unpack_mask(packed: np.ndarray) -> np.ndarray:
    return np.unpackbits(packed).reshape(GRID, GRID).view(bool)


def box_masks(boxes: np.ndarray) -> np.ndarray:
    """A packed mask for each row of left, top, right and bottom."""
    steps = np.arange(GRID)
    x, y = ((steps >= boxes[:, k, None]) & (steps < boxes[:, k + 2, None]) for k in (0, 1))
    return (y[:, :, None] * np.packbits(x, axis=1)[:, None]).reshape(-1, GRID * GRID // 8)
