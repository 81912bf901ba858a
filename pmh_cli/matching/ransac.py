"""Robust fitting of a similarity, an affine map or a homography to matched positions.

OpenCV's estimators take some milliseconds a call, which would be most of matching's time.
These start from matches that already agree roughly, and so can do with far less.
"""

import numpy as np

from pmh_cli.base.compiled import inner, kernel
from pmh_cli.images.geometry import centre_of

_SIMILARITY, _PERSPECTIVE = 4, 8  # free parameters; an affine map lies between
_FEWEST = (3, 6, 9)  # matches, for each of them
_SAMPLES, _SEED = 48, 12345
_CLOSE = 0.15  # mean capped squared error of a fit that needs no more samples, only refining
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
    pairs, centre = _normalised(a, b)
    sign = -1.0 if mirrored else 1.0
    h, rows = _fit(pairs, tolerance / _UNIT, sign)
    m = h.tolist()  # p, q, r and s are its Jacobian at the centre
    p, q, r, s = m[0] - m[2] * m[6], m[1] - m[2] * m[7], m[3] - m[5] * m[6], m[4] - m[5] * m[7]
    area = (p * s - q * r) * sign
    # The sum of squares over the area is k + 1/k, for k the ratio of the map's two axes.
    if not (1e-3 < area < 1e3 and p * p + q * q + r * r + s * s < _MOST_SQUASHED * area):
        return None, rows[:0]
    return _in_pixels(h, centre), rows


def fit_majority(a: np.ndarray, b: np.ndarray) -> np.ndarray | None:
    """The homography of most of five or more matches, however closely they fit it.

    By the least median of squares (Rousseeuw).
    """
    pairs, centre = _normalised(a, b)
    h = _least_median(pairs)
    return _in_pixels(h, centre) if np.isfinite(h).all() else None


def _normalised(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """Rows of x and y in a, then in b: small, and around 0. Also their centre in pixels."""
    pairs = np.concatenate((a, b), axis=1, dtype=float)
    centre = centre_of(pairs)
    return (pairs - centre) / _UNIT, centre.tolist()


def _in_pixels(h: np.ndarray, centre: list[float]) -> np.ndarray:
    ax, ay, bx, by = centre
    inward = np.array([[1 / _UNIT, 0, -ax / _UNIT], [0, 1 / _UNIT, -ay / _UNIT], [0, 0, 1.0]])
    outward = np.array([[_UNIT, 0, bx], [0, _UNIT, by], [0, 0, 1.0]])
    return outward.dot(h.reshape(3, 3)).dot(inward)


@inner
def _draw(state: int, count: int, total: int, rows: np.ndarray) -> int:
    """Puts random rows in front. Returns the next state of a linear congruential generator."""
    for k in range(count):
        state = (state * 1103515245 + 12345) % 2147483648
        rows[k] = (state >> 8) % total
    return state


@inner
def _least_squares(
    pairs: np.ndarray, rows: np.ndarray, count: int, freedom: int, sign: float
) -> np.ndarray:
    """Nine numbers, fitted to the matches `rows[:count]`. NaN if those do not settle them."""
    system = np.zeros((9, 8))  # each equation is a column
    for n in range(count):
        x, y, s, t = pairs[rows[n], 0], pairs[rows[n], 1], pairs[rows[n], 2], pairs[rows[n], 3]
        if freedom == _SIMILARITY:
            u = (x, -sign * y, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, s)
            v = (sign * y, x, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, t)
        else:
            u = (x, y, 1.0, 0.0, 0.0, 0.0, -x * s, -y * s, s)
            v = (0.0, 0.0, 0.0, x, y, 1.0, -x * t, -y * t, t)
        for j in range(9):
            for i in range(8):
                system[j, i] += u[i] * u[j] + v[i] * v[j]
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
def _score(h: np.ndarray, pairs: np.ndarray, reach: float, rows: np.ndarray) -> tuple[int, float]:
    """Puts the inliers in `rows`. Returns their number, and the mean capped squared error."""
    count, cost, unit = 0, 0.0, 1 / (reach * reach)
    for i in range(len(pairs)):
        x, y = pairs[i, 0], pairs[i, 1]
        depth = h[6] * x + h[7] * y + 1
        across = h[0] * x + h[1] * y + h[2] - pairs[i, 2] * depth
        down = h[3] * x + h[4] * y + h[5] - pairs[i, 3] * depth
        error = (across * across + down * down) * unit
        if error < depth * depth and depth > 0.3:
            rows[count] = i
            count += 1
            cost += error / (depth * depth)
        else:
            cost += 1
    return count, cost / len(pairs)


@kernel
def _fit(every: np.ndarray, reach: float, sign: float) -> tuple[np.ndarray, np.ndarray]:
    """RANSAC with local refinement, for each model in turn."""
    rows, state = np.zeros(len(every), np.int64), _SEED
    pairs = every[:_ENOUGH]
    total = len(pairs)
    chosen, least = np.full(9, np.nan), np.inf
    best, lowest = chosen, 1.0
    for model in range(3):
        freedom = _SIMILARITY + 2 * model
        if total < _FEWEST[model]:
            break
        for _ in range(_SAMPLES if freedom < _PERSPECTIVE and lowest > _CLOSE else 0):
            state = _draw(state, freedom // 2, total, rows)
            h = _least_squares(pairs, rows, freedom // 2, freedom, sign)
            cost = _score(h, pairs, reach, rows)[1]
            if cost < lowest:
                best, lowest = h, cost
        for widest in (1.0, 4.0):  # a wide net catches what the simpler model missed
            h, wide, fitted = best, widest, -1
            for _ in range(4):
                count = _score(h, pairs, wide * reach, rows)[0]
                wide = max(wide / 1.7, 1.0)
                if count != fitted:
                    h, fitted = _least_squares(pairs, rows, count, freedom, sign), count
            count, cost = _score(h, pairs, reach, rows)
            if cost < lowest and count >= freedom // 2 + 1:
                best, lowest = h, cost
        # An information criterion: a freer model fitted to a small patch goes astray outside it.
        criterion = 2 * total * np.log(lowest + 0.004) + freedom * (2 + np.log(2 * total))
        if criterion < least:
            chosen, least = best, criterion
    return chosen, rows[: _score(chosen, every, reach, rows)[0]]


@kernel
def _least_median(pairs: np.ndarray) -> np.ndarray:
    rows, state = np.zeros(len(pairs), np.int64), _SEED
    best, median = np.full(9, np.nan), 1.0
    for _ in range(_SAMPLES * 2 // 3):
        state = _draw(state, 4, len(pairs), rows)
        h = _least_squares(pairs, rows, 4, _PERSPECTIVE, 1.0)
        while median > 1e-5 and 2 * _score(h, pairs, 0.9 * median, rows)[0] > len(pairs):
            best, median = h, 0.9 * median
    deviation = 1.4826 * (1 + 5 / (len(pairs) - 4)) * median
    count = _score(best, pairs, 2.5 * deviation, rows)[0]
    return _least_squares(pairs, rows, count, _PERSPECTIVE, 1.0)
