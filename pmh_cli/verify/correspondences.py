"""Compiled loops over feature matches. A point is x, y, size, angle.

One match proposes a whole similarity transform, since both features have a size and an angle.
"""

import numpy as np

from pmh_cli.compiled import kernel

# How far a match may stray from a proposal. Loose enough for a stretch or a tilt of a third.
_TURN = 0.87  # cosine of 30 degrees
_ZOOM = 1.6
_DRIFT = 0.3  # share of the distance from the proposing match
_SAME_SPOT = 1.5  # pixels: one spot gives a feature for each of its orientations


@kernel
def consensus(a: np.ndarray, b: np.ndarray, mirrored: bool, proposals: int) -> np.ndarray:
    """The largest set of matches `a[i]`, `b[i]` that fits what one of the first few proposes."""
    count = len(a)
    sign = -1.0 if mirrored else 1.0
    cos, sin, zoom = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        turn = b[i, 3] - sign * a[i, 3]
        cos[i], sin[i], zoom[i] = np.cos(turn), np.sin(turn), b[i, 2] / a[i, 2]
    best, fits, most = np.zeros(count, np.bool_), np.zeros(count, np.bool_), 0
    for i in range(min(count, proposals)):
        total = 0
        for j in range(count):
            fits[j] = False
            if cos[i] * cos[j] + sin[i] * sin[j] < _TURN:
                continue
            if zoom[j] > _ZOOM * zoom[i] or zoom[i] > _ZOOM * zoom[j]:
                continue
            x, y = zoom[i] * (a[j, 0] - a[i, 0]), zoom[i] * sign * (a[j, 1] - a[i, 1])
            miss_x = cos[i] * x - sin[i] * y - (b[j, 0] - b[i, 0])
            miss_y = sin[i] * x + cos[i] * y - (b[j, 1] - b[i, 1])
            if miss_x**2 + miss_y**2 < _DRIFT**2 * (x * x + y * y) + 9:
                fits[j] = True
                total += 1
        if total > most:
            best, fits, most = fits, best, total
    return best


@kernel
def distinct(a: np.ndarray, b: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """`chosen`, without the matches that repeat an earlier one's spot in either image."""
    kept, spots, count = chosen.copy(), np.empty(len(a), np.int64), 0
    for i in range(len(a)):
        if kept[i]:
            for k in range(count):
                j = spots[k]
                near_a = abs(a[i, 0] - a[j, 0]) + abs(a[i, 1] - a[j, 1])
                near_b = abs(b[i, 0] - b[j, 0]) + abs(b[i, 1] - b[j, 1])
                if min(near_a, near_b) < _SAME_SPOT:
                    kept[i] = False
                    break
            else:
                spots[count] = i
                count += 1
    return kept


@kernel
def nearest_two(likeness: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row: its best column, that value, and the next best value."""
    rows = len(likeness)
    where, best, second = np.zeros(rows, np.int64), np.zeros(rows), np.zeros(rows)
    for i in range(rows):
        top = runner_up = np.float32(0)
        for j in range(likeness.shape[1]):
            value = likeness[i, j]
            if value > runner_up:
                if value > top:
                    top, runner_up, where[i] = value, top, j
                else:
                    runner_up = value
        best[i], second[i] = top, runner_up
    return where, best, second


@kernel
def guided(
    likeness: np.ndarray,
    expected: np.ndarray,
    b: np.ndarray,
    by_x: np.ndarray,
    radius: float,
    least: float,
) -> np.ndarray:
    """For each `expected` point, the likest feature of `b` that is about there, or -1.

    `by_x` orders `b` from left to right.
    """
    where = np.full(len(expected), -1, np.int64)
    for i in range(len(expected)):
        best, (x, y, size, angle) = least, expected[i]
        low, high = 0, len(b)
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if b[by_x[middle], 0] < x - radius else (low, middle)
        for j in by_x[low:]:
            if b[j, 0] > x + radius:
                break
            if likeness[i, j] > best and (b[j, 0] - x) ** 2 + (b[j, 1] - y) ** 2 < radius**2:
                sized = size < _ZOOM * b[j, 2] and b[j, 2] < _ZOOM * size
                if sized and np.cos(b[j, 3] - angle) > _TURN:
                    best, where[i] = likeness[i, j], j
    return where
