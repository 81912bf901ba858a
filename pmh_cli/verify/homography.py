"""Homographies: 3×3 maps between images whose pixels have their centres at whole coordinates."""

import numpy as np

from pmh_cli.records import Size


def project(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points beyond the horizon land far outside any image."""
    mapped = points @ homography[:, :2].T + homography[:, 2]
    depth = mapped[:, 2:]
    return np.where(depth > 1e-9, mapped[:, :2] / np.maximum(depth, 1e-9), -1e9)


def beyond_horizon(projected: np.ndarray) -> bool:
    return bool(projected.min() < -1e8)


def jacobian(homography: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The 2×2 linear map that the homography amounts to at this point."""
    x, y, depth = homography @ (*point, 1)
    return (homography[:2, :2] - np.outer((x / depth, y / depth), homography[2, :2])) / depth


def scale_at(homography: np.ndarray, point: np.ndarray) -> float:
    (a, b), (c, d) = jacobian(homography, point)
    return float(abs(a * d - b * c) ** 0.5)


def corners(size: Size) -> np.ndarray:
    return np.array([(0, 0), (size[0], 0), size, (0, size[1])], float) - 0.5


def bounding_box(points: np.ndarray, size: Size) -> tuple[int, int, int, int]:
    low = np.clip(np.rint(points.min(axis=0) + 0.5), 0, np.subtract(size, 1))
    high = np.clip(np.rint(points.max(axis=0) + 0.5), low + 1, size)
    return int(low[0]), int(low[1]), int(high[0] - low[0]), int(high[1] - low[1])


def rescaling(source: Size, target: Size) -> np.ndarray:
    """From an image's coordinates at one size to those at another."""
    x, y = target[0] / source[0], target[1] / source[1]
    return np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])


def shifting(x: float, y: float) -> np.ndarray:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]])
