"""Homographies: 3×3 maps between images whose pixels have their centres at whole coordinates."""

import numpy as np

from pmh_cli.records import Size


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


def centre_of(points: np.ndarray) -> np.ndarray:
    return np.ones(len(points)) @ points / len(points)  # several times faster than `mean`


def corners(size: Size) -> np.ndarray:
    return np.array([(0, 0), (size[0], 0), size, (0, size[1])], float) - 0.5


def bounding_box(points: np.ndarray, size: Size) -> tuple[int, int, int, int]:
    spans = []
    for values, side in zip((points + 0.5).T.tolist(), size, strict=True):
        low = min(max(round(min(values)), 0), side - 1)
        spans.append((int(low), int(min(max(round(max(values)), low + 1), side) - low)))
    return spans[0][0], spans[1][0], spans[0][1], spans[1][1]


def rescaling(source: Size, target: Size) -> np.ndarray:
    """From an image's coordinates at one size to those at another."""
    x, y = target[0] / source[0], target[1] / source[1]
    return np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])


def shifting(x: float, y: float) -> np.ndarray:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]])
