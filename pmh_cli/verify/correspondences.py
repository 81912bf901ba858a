"""Compiled loops over feature matches. A point is x, y, size, angle.

One match proposes a whole similarity transform, since both features have a size and an angle.
"""

import numpy as np

from pmh_cli.compiled import inline, kernel

# How far a match may stray from a proposal. Loose enough for a stretch or a tilt of a third.
_TURN = 0.87  # cosine of 30 degrees
_ZOOM = 1.6
_DRIFT = 0.3  # share of the distance from the proposing match
_SAME_SPOT = 1.5  # pixels: one spot gives a feature for each of its orientations

_SIGNATURE_BITS = 26  # of 64: chance matches of one word mostly differ in more
_BURST = 16  # a word that would give more matches than this says nothing about place
_PROPOSALS = 24


@inline
def count_bits(value: np.uint64) -> int:
    value -= (value >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    value = (value & pairs) + ((value >> np.uint64(2)) & pairs)
    value = (value + (value >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((value * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]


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
def word_matches(
    words_a: np.ndarray, signatures_a: np.ndarray, words_b: np.ndarray, signatures_b: np.ndarray
) -> np.ndarray:
    """Rows of (feature of a, feature of b, bits that differ), closest first. Words are sorted."""
    found, count = np.empty((4 * (len(words_a) + len(words_b)), 3), np.int64), 0
    i = j = 0
    while i < len(words_a) and j < len(words_b):
        word, first_i, first_j = min(words_a[i], words_b[j]), i, j
        while i < len(words_a) and words_a[i] == word:
            i += 1
        while j < len(words_b) and words_b[j] == word:
            j += 1
        if (i - first_i) * (j - first_j) <= _BURST:
            for p in range(first_i, i):
                for q in range(first_j, j):
                    bits = count_bits(signatures_a[p] ^ signatures_b[q])
                    if bits <= _SIGNATURE_BITS:
                        found[count, 0], found[count, 1], found[count, 2] = p, q, bits
                        count += 1
    ordered, place = np.empty((count, 3), np.int64), 0
    for bits in range(_SIGNATURE_BITS + 1):
        for row in range(count):
            if found[row, 2] == bits:
                for column in range(3):
                    ordered[place, column] = found[row, column]
                place += 1
    return ordered


@kernel
def agreeing_words(
    matches: np.ndarray,
    points_a: np.ndarray,
    flips_a: np.ndarray,
    points_b: np.ndarray,
    flips_b: np.ndarray,
    mirrored: bool,
) -> int:
    """Evidence for one transform among word matches: each spot adds more the closer it is."""
    a, b = np.empty((len(matches), 4), np.float32), np.empty((len(matches), 4), np.float32)
    weights, count = np.empty(len(matches), np.int64), 0
    for row in range(len(matches)):
        p, q = matches[row, 0], matches[row, 1]
        if (flips_a[p] != flips_b[q]) == mirrored:
            for column in range(4):
                a[count, column], b[count, column] = points_a[p, column], points_b[q, column]
            weights[count] = min(_SIGNATURE_BITS + 4 - matches[row, 2], 24)
            count += 1
    kept = distinct(a[:count], b[:count], consensus(a[:count], b[:count], mirrored, _PROPOSALS))
    total = 0
    for row in range(count):
        total += weights[row] * kept[row]
    return total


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
