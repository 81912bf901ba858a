"""Compiled loops over feature matches. A point is x, y, size, angle.

One match proposes a whole similarity transform, since both features have a size and an angle.
"""

from typing import NamedTuple

import numpy as np

from pmh_cli.base.compiled import fast_kernel, inner, kernel

# How far a match may stray from a proposal. Loose enough for a squeeze or a tilt of a third.
_TURN = 0.87  # cosine of 30 degrees
_ZOOM = 1.6
_DRIFT = 0.3  # share of the distance from the proposing match
_NEARLY_ALL = 0.9
_SAME_SPOT = 1.5  # pixels: one spot gives a feature for each of its orientations
_MOST = 2**15  # features that a picture can have


class Searchable(NamedTuple):
    """A picture's features, ready to be matched."""

    points: np.ndarray
    by_x: np.ndarray  # the features from left to right
    starts: np.ndarray  # where in `by_x` each column of pixels starts


def searchable(points: np.ndarray) -> Searchable:
    by_x = points[:, 0].argsort(kind="stable")
    starts = points[by_x, 0].searchsorted(np.arange(points[:, 0].max(initial=0) + 2))
    starts[0] = 0
    return Searchable(points, by_x, starts)


@fast_kernel
def consensus(a: np.ndarray, b: np.ndarray, mirrored: bool, proposals: int) -> np.ndarray:
    """The largest set of matches `a[i]`, `b[i]` that fits what one of the first few proposes."""
    count, sign = len(a), np.float32(-1 if mirrored else 1)
    work = np.empty((7, count), np.float32)  # a row for each, so that the loop runs on vectors
    cos, sin, zoom, ax, ay, bx, by = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    for i in range(count):
        turn = b[i, 3] - sign * a[i, 3]
        cos[i], sin[i], zoom[i] = np.cos(turn), np.sin(turn), b[i, 2] / a[i, 2]
        ax[i], ay[i], bx[i], by[i] = a[i, 0], sign * a[i, 1], b[i, 0], b[i, 1]
    best, fits, most = np.zeros(count, np.bool_), np.zeros(count, np.bool_), 0
    for i in range(min(count, proposals)):
        total = 0
        for j in range(count):
            x, y = zoom[i] * (ax[j] - ax[i]), zoom[i] * (ay[j] - ay[i])
            miss_x = cos[i] * x - sin[i] * y - (bx[j] - bx[i])
            miss_y = sin[i] * x + cos[i] * y - (by[j] - by[i])
            placed = miss_x * miss_x + miss_y * miss_y < _DRIFT**2 * (x * x + y * y) + 9
            turned = cos[i] * cos[j] + sin[i] * sin[j] >= _TURN
            sized = (zoom[j] <= _ZOOM * zoom[i]) & (zoom[i] <= _ZOOM * zoom[j])
            fits[j] = placed & turned & sized
            total += fits[j]
        if total > most:
            best, fits, most = fits, best, total
            if most > _NEARLY_ALL * count:
                break
    return best


@fast_kernel
def distinct(a: np.ndarray, b: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """`chosen`, without the matches that repeat an earlier one's spot in either image."""
    kept = np.zeros(len(a), np.bool_)
    spots, count = np.empty((4, len(a)), np.float32), 0  # of those kept: x and y in a, then in b
    for i in range(len(a)):
        if not chosen[i]:
            continue
        repeats = False
        for j in range(count):
            near_a = abs(a[i, 0] - spots[0, j]) + abs(a[i, 1] - spots[1, j])
            near_b = abs(b[i, 0] - spots[2, j]) + abs(b[i, 1] - spots[3, j])
            repeats |= min(near_a, near_b) < np.float32(_SAME_SPOT)
        spots[0, count], spots[1, count] = a[i, 0], a[i, 1]
        spots[2, count], spots[3, count] = b[i, 0], b[i, 1]
        kept[i] = not repeats
        count += kept[i]
    return kept


@inner
def _quantile(values: np.ndarray, share: float) -> float:
    """Of values that are not negative. By halving, since numba is slow to compile a sort."""
    low, high = np.float32(-1), np.float32(1)
    for i in range(len(values)):
        high = max(high, values[i])
    for _ in range(16):
        middle, under = (low + high) * np.float32(0.5), np.int32(0)
        for i in range(len(values)):
            under += values[i] <= middle
        low, high = (low, middle) if under >= share * len(values) else (middle, high)
    return high  # type: ignore[return-value]


@kernel
def spread(points: np.ndarray) -> float:
    """In proportion to the area that the points cover, without the farthest third."""
    work = np.empty((3, len(points)), np.float32)
    x, y, far = work[0], work[1], work[2]
    for i in range(len(points)):
        x[i], y[i] = points[i, 0], points[i, 1]
    middle_x, middle_y = _quantile(x, 0.5), _quantile(y, 0.5)
    for i in range(len(points)):
        far[i] = np.sqrt((x[i] - middle_x) ** 2 + (y[i] - middle_y) ** 2)
    limit, n = _quantile(far, 2 / 3), 0
    sum_x = sum_y = xx = xy = yy = 0.0
    for i in range(len(points)):
        if far[i] <= limit:
            u, v = np.float64(x[i]), np.float64(y[i])
            n += 1
            sum_x, sum_y = sum_x + u, sum_y + v
            xx, xy, yy = xx + u * u, xy + u * v, yy + v * v
    xx, xy, yy = xx - sum_x**2 / n, xy - sum_x * sum_y / n, yy - sum_y**2 / n
    return np.sqrt(max((xx * yy - xy * xy) / n**2, 1e-6))


@fast_kernel
def nearest_two(distances: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each row: the nearest of `count` columns, and the distances to that and to the next."""
    where, least = np.empty(len(distances), np.int64), np.empty((2, len(distances)), np.uint32)
    # A column's number in the low bits of its score lets a plain minimum find it, on vectors.
    u32, scores = np.uint32, np.empty(count, np.uint32)
    for i in range(len(distances)):
        first = gap = u32(2**32 - 1)
        for j in range(len(scores)):
            scores[j] = u32(distances[i, j] * u32(_MOST)) | u32(j)
            first = min(first, scores[j])
        for j in range(len(scores)):  # the first itself wraps round
            gap = min(gap, u32(scores[j] - u32(first + u32(1))))
        where[i], least[0, i] = first % _MOST, first // _MOST
        least[1, i] = (np.uint64(first) + gap + np.uint64(1)) // np.uint64(_MOST)
    return where, least


@kernel
def guided(
    distances: np.ndarray,
    a: Searchable,
    b: Searchable,
    homography: np.ndarray,
    linear: np.ndarray,
    radius: float,
    farthest: int,
) -> np.ndarray:
    """For each feature of a, the likest of b that is about where it should be, or -1.

    `linear` is what the homography does to sizes and angles.
    """
    h, where = homography, np.full(len(a.points), -1, np.int64)
    p, q, r, s = linear[0, 0], linear[0, 1], linear[1, 0], linear[1, 1]
    area, last = p * s - q * r, len(b.starts) - 1
    for i in range(len(a.points)):
        u, v, angle = a.points[i, 0], a.points[i, 1], a.points[i, 3]
        depth = h[2, 0] * u + h[2, 1] * v + h[2, 2]
        x = (h[0, 0] * u + h[0, 1] * v + h[0, 2]) / depth
        y = (h[1, 0] * u + h[1, 1] * v + h[1, 2]) / depth
        if not (depth > 0 and -radius < x < last + radius):
            continue
        best, size = farthest, a.points[i, 2] * np.sqrt(abs(area))
        left, right = max(int(x - radius), 0), min(int(x + radius) + 1, last)
        for place in range(b.starts[left], b.starts[right]):
            j = b.by_x[place]
            if (b.points[j, 0] - x) ** 2 + (b.points[j, 1] - y) ** 2 >= radius * radius:
                continue
            if distances[i, j] < best and 1 / _ZOOM < size / b.points[j, 2] < _ZOOM:
                # An angle is that of a gradient, which turns with the inverse transpose.
                cos, sin = np.cos(angle), np.sin(angle)
                across, down = (s * cos - r * sin) / area, (p * sin - q * cos) / area
                along = across * np.cos(b.points[j, 3]) + down * np.sin(b.points[j, 3])
                if along > _TURN * np.sqrt(across * across + down * down):
                    best, where[i] = distances[i, j], j
    return where
