"""Robust fitting of a similarity, an affine map or a homography to matched positions.

OpenCV's estimators take some milliseconds a call, which would be most of matching's time.
These start from matches that already agree roughly, and so can do with far less.
"""

import numpy as np

from pmh_cli.base.compiled import inner, kernel
from pmh_cli.images.geometry import centre_of

_SIMILARITY, _PERSPECTIVE = 4, 8  # free parameters; an affine map lies between
_FEWEST = (3, 6, 9)  # matches, for each of them
_SAMPLES = 48
_ENOUGH = 100  # matches to fit to: more would not make it more exact
_MOST_SQUASHED = 5.0
_UNIT = 100.0  # pixels. Positions near 1 keep the equations well conditioned


def fit_transform(
    a: np.ndarray, b: np.ndarray, tolerance: float, mirrored: bool
) -> tuple[np.ndarray | None, np.ndarray]:
    """The simplest model that fits, as a 3×3 matrix, and the rows of its inliers.

    `tolerance` is in b's pixels. None if nothing plausible fits.
    """
    if len(a) < 3:
        return None, np.empty(0, np.int64)
    centre_a, centre_b = centre_of(a), centre_of(b)
    sign = -1.0 if mirrored else 1.0
    h, rows = _fit((a - centre_a) / _UNIT, (b - centre_b) / _UNIT, tolerance / _UNIT, sign)
    m = h.tolist()  # p, q, r and s are its Jacobian at the centre
    p, q, r, s = m[0] - m[2] * m[6], m[1] - m[2] * m[7], m[3] - m[5] * m[6], m[4] - m[5] * m[7]
    area = (p * s - q * r) * sign
    # The sum of squares over the area is k + 1/k, for k the ratio of the map's two axes.
    if not (1e-3 < area < 1e3 and p * p + q * q + r * r + s * s < _MOST_SQUASHED * area):
        return None, rows[:0]
    (ax, ay), (bx, by) = centre_a, centre_b
    inward = np.array([[1 / _UNIT, 0, -ax / _UNIT], [0, 1 / _UNIT, -ay / _UNIT], [0, 0, 1]])
    outward = np.array([[_UNIT, 0, bx], [0, _UNIT, by], [0, 0, 1]])
    return outward @ h.reshape(3, 3) @ inward, rows


@inner
def _least_squares(
    a: np.ndarray, b: np.ndarray, rows: np.ndarray, count: int, freedom: int, sign: float
) -> np.ndarray:
    """Nine numbers, fitted to the matches `rows[:count]`. NaN if those do not settle them."""
    system, u, v = np.zeros((9, 8)), np.zeros(9), np.zeros(9)  # each equation is a column
    for row in rows[:count]:
        x, y, u[8], v[8] = a[row, 0], a[row, 1], b[row, 0], b[row, 1]
        if freedom == _SIMILARITY:
            u[0], u[1], u[2], v[0], v[1], v[3] = x, -sign * y, 1, sign * y, x, 1
        else:
            u[0], u[1], u[2], v[3], v[4], v[5] = x, y, 1, x, y, 1
            u[6], u[7], v[6], v[7] = -x * u[8], -y * u[8], -x * v[8], -y * v[8]
        for j in range(9):
            in_u, in_v = u[j], v[j]
            for i in range(8):
                system[j, i] += u[i] * in_u + v[i] * in_v
    for i in range(freedom):  # Gauss-Jordan; normal equations need no pivoting
        pivot = system[i, i] if system[i, i] > 1e-9 else np.nan
        for k in range(freedom):
            if k != i:
                factor = system[i, k] / pivot
                for j in range(9):
                    system[j, k] -= factor * system[j, i]
    h = np.zeros(9)
    for i in range(freedom):
        h[i] = system[8, i] / system[i, i]
    if freedom == _SIMILARITY:
        h[1], h[3], h[4], h[5] = -sign * h[1], h[1], sign * h[0], h[3]
    h[8] = 1
    return h


@inner
def _score(
    h: np.ndarray, a: np.ndarray, b: np.ndarray, reach: float, rows: np.ndarray
) -> tuple[int, float]:
    """Puts the inliers in `rows`. Returns their number, and the mean capped squared error."""
    count, cost = 0, 0.0
    for i in range(len(a)):
        x, y = a[i, 0], a[i, 1]
        depth = h[6] * x + h[7] * y + 1
        across = (h[0] * x + h[1] * y + h[2]) / depth - b[i, 0]
        down = (h[3] * x + h[4] * y + h[5]) / depth - b[i, 1]
        error = (across * across + down * down) / (reach * reach)
        if error < 1 and depth > 0.3:
            rows[count] = i
            count += 1
            cost += error
        else:
            cost += 1
    return count, cost / len(a)


@kernel
def _fit(a: np.ndarray, b: np.ndarray, reach: float, sign: float) -> tuple[np.ndarray, np.ndarray]:
    """RANSAC with local refinement, for each model in turn. Positions are centred and small."""
    rows = np.zeros(max(len(a), 3), np.int64)
    state = 12345  # of a linear congruential generator
    every_a, every_b = a, b
    a, b = a[:_ENOUGH], b[:_ENOUGH]
    total = len(a)
    chosen, least = np.full(9, np.nan), np.inf
    best, lowest = chosen, 1.0
    for model in range(3):
        freedom = _SIMILARITY + 2 * model
        if total < _FEWEST[model]:
            break
        samples = _SAMPLES if freedom < _PERSPECTIVE and lowest > 0.15 else 0
        for _ in range(samples):
            for k in range(freedom // 2):
                state = (state * 1103515245 + 12345) % 2147483648
                rows[k] = (state >> 8) % total
            h = _least_squares(a, b, rows, freedom // 2, freedom, sign)
            cost = _score(h, a, b, reach, rows)[1]
            if cost < lowest:
                best, lowest = h, cost
        for widest in (1.0, 4.0):  # a wide net catches what the simpler model missed
            h, wide, fitted = best, widest, -1
            for _ in range(4):
                count = _score(h, a, b, wide * reach, rows)[0]
                wide = max(wide / 1.7, 1.0)
                if count != fitted:
                    h, fitted = _least_squares(a, b, rows, count, freedom, sign), count
            count, cost = _score(h, a, b, reach, rows)
            if cost < lowest and count >= freedom // 2 + 1:
                best, lowest = h, cost
        # An information criterion: a freer model fitted to a small patch goes astray outside it.
        criterion = 2 * total * np.log(lowest + 0.004) + freedom * (2 + np.log(2 * total))
        if criterion < least:
            chosen, least = best, criterion
    return chosen, rows[: _score(chosen, every_a, every_b, reach, rows)[0]]
