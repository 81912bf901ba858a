"""A second count for an image that has won some votes. For workers only.

Two or three matching words may be chance. If they are not, their transform leads to many more
matches, which the words missed, and those lie exactly on one affine map. This takes a hundredth
of the time that verifying the pair would.
"""

import numpy as np

from pmh_cli.base.compiled import count_bits, fast_kernel, inline, inner, lowest_bit
from pmh_cli.features.descriptors import ODD_BITS, ROUNDING, distance_at
from pmh_cli.words.inverted import OCTAVE, SIDE, TURN

_FAR = distance_at(0.8)
# How far a match may stray from the vote: in 256ths of a turn, in zoom, and as a share of its
# distance from the anchor. Then how far the affine map may: a squared distance between matrices.
_TURN, _ZOOM, _DRIFT, _DISTORTION = 26, 1.55, 0.35, 0.5
_TOLERANCE, _SAME_SPOT = 2.5, 1.5  # pixels
_PROPOSING = 10  # the closest matches, of which any three give a map
_MOST = 2**15  # features that a picture can have
_STEPS, _LANES = 256, 32  # of a turn; features that are tested together
_EXACT = 10  # the evidence of a match without fault


@fast_kernel
def rescore(
    ours: tuple, theirs: tuple, queries: np.ndarray, rows: np.ndarray, votes: np.ndarray
) -> None:
    """Gives each VOTE its evidence as `weight`. It is of that query, for that row of `theirs`.

    Each end is frames, offsets, points and descriptors.
    """
    f32 = np.float32
    our_frames, our_offsets, our_points, our_values = ours
    frames, offsets, points, values = theirs
    for pair in range(len(votes)):
        vote, query, row = votes[pair], queries[pair], rows[pair]
        first, last, sign = our_offsets[query], our_offsets[query + 1], 1 - 2 * vote.mirrored
        a, b = our_points[first:last], points[offsets[row] : offsets[row + 1]]
        unit_a = max(our_frames[query, 0], our_frames[query, 1]) / (SIDE - 1)
        unit_b = max(frames[row, 0], frames[row, 1]) / (SIDE - 1)
        zoom = 2 ** (vote.anchor[4] / OCTAVE) * unit_b / unit_a
        angle = vote.anchor[5] * 2 * np.pi / TURN
        cos, sin = zoom * np.cos(angle), zoom * np.sin(angle)
        expected = np.empty((len(a), 5), f32)
        for i in range(len(a)):
            x, y = a[i, 0] - unit_a * vote.anchor[0], sign * a[i, 1] - unit_a * vote.anchor[1]
            expected[i, 0] = cos * x - sin * y + unit_b * vote.anchor[2]
            expected[i, 1] = sin * x + cos * y + unit_b * vote.anchor[3]
            expected[i, 2], expected[i, 3] = zoom * a[i, 2], sign * a[i, 3] + angle
            expected[i, 4] = (_DRIFT * zoom) ** 2 * (x * x + y * y) + 3 * _TOLERANCE**2
        own, flip = our_values[first:last], ODD_BITS * np.uint64(vote.mirrored)
        found = _guided(expected, own, flip, b, values[offsets[row] : offsets[row + 1]])
        matches, count = np.empty((5, len(found)), f32), 0
        for k in range(len(found)):
            i, j, repeats = found[k] % _MOST, found[k] // _MOST % _MOST, False
            x, y = a[i, 0], f32(sign * a[i, 1])
            for m in range(count):
                here = abs(x - matches[0, m]) + abs(y - matches[1, m])
                there = abs(b[j, 0] - matches[2, m]) + abs(b[j, 1] - matches[3, m])
                repeats |= min(here, there) < f32(_SAME_SPOT)
            matches[0, count], matches[1, count] = x, y
            matches[2, count], matches[3, count] = b[j, 0], b[j, 1]
            matches[4, count] = _EXACT * min((_FAR - found[k] // _MOST**2) / (_FAR - ROUNDING), 1)
            count += not repeats
        vote.weight = int(_on_one_map(matches, count, cos, sin))


@inner
def _guided(
    expected: np.ndarray, ours: np.ndarray, flip: np.uint64, points: np.ndarray, theirs: np.ndarray
) -> np.ndarray:
    """Matches, closest first: a squared distance, their feature and ours, as digits of _MOST.

    `expected` has each of ours as a point in their frame, and the square of its leeway.
    """
    f32, u64 = np.float32, np.uint64
    starts, order, columns = _by_angle(points)
    x, y, size = columns[0], columns[1], columns[2]
    found, count, fits = np.empty(len(ours) + 1, np.int64), 0, np.empty(len(x) // 8 * 8, np.uint8)
    eights = fits.view(u64)
    near = np.empty(len(eights) + 1, u64)
    for i in range(len(ours)):
        at_x, at_y, leeway = expected[i, 0], expected[i, 1], expected[i, 4]
        least, most = expected[i, 2] / f32(_ZOOM), expected[i, 2] * f32(_ZOOM)
        turn = np.int32(expected[i, 3] * (_STEPS / 2 / np.pi) - _TURN) & _STEPS - 1
        first = u64(starts[turn])
        span = np.int32(starts[turn + 2 * _TURN + 1] - first)
        room = u64(span + _LANES - 1 & -_LANES)  # a scalar tail would take longer than the rest
        for k in range(room):
            across, down, own_size = x[first + k] - at_x, y[first + k] - at_y, size[first + k]
            close = across * across + down * down < leeway
            fits[k] = close & (own_size > least) & (own_size < most) & (np.int32(k) < span)
        some, best = u64(0), _FAR * _MOST
        own = ours[i, 0] ^ flip, ours[i, 1] ^ flip, ours[i, 2] ^ flip
        for k in range(room // u64(8)):  # a branch would often be guessed wrong
            near[some] = k
            some += u64(eights[k] != 0)
        at = u64(0)
        while at < some:
            bits = eights[near[at]]
            j = order[first + u64(8) * near[at] + u64(lowest_bit(bits) // 8)]
            best = min(best, _distance(own, (theirs[j, 0], theirs[j, 1], theirs[j, 2])) * _MOST + j)
            eights[near[at]] = bits = bits & bits - u64(1)
            at += u64(bits == 0)
        found[count] = best * _MOST + i
        count += best < _FAR * _MOST
    for k in range(1, count):
        place, match = k, found[k]
        while place and match < found[place - 1]:
            found[place], place = found[place - 1], place - 1
        found[place] = match
    return found[:count]


@inner
def _by_angle(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A counting sort: where each step of angle starts, the features, and their x, y and size.

    The first few steps follow again, so that any range of angles is one of features.
    """
    u64, count = np.uint64, len(points)
    starts, order = np.zeros(2 * _STEPS + 2, np.uint32), np.empty(2 * count, np.uint32)
    turns, columns = np.empty(count, np.uint8), np.zeros((3, 2 * count + _LANES), np.float32)
    for j in range(u64(count)):
        turns[j] = np.int32(points[j, 3] * np.float32(_STEPS / 2 / np.pi) + np.float32(0.5))
        starts[turns[j] + u64(2)] += 1
    for turn in range(2, _STEPS + 2):
        starts[turn] += starts[turn - 1]
    for j in range(u64(count)):
        at = starts[turns[j] + u64(1)]
        order[at], starts[turns[j] + u64(1)] = j, at + 1
    for turn in range(2 * _TURN + 2):
        starts[_STEPS + turn] = count + starts[turn]
    for at in range(u64(starts[_STEPS + 2 * _TURN + 1])):
        order[at] = j = order[at if at < u64(count) else at - u64(count)]
        columns[0, at], columns[1, at], columns[2, at] = points[j, 0], points[j, 1], points[j, 2]
    return starts, order, columns


@inline
def _distance(a: tuple, b: tuple) -> int:
    """Squared, between two descriptors. Their 64 values are subtracted side by side, bit by bit."""
    (a0, a1, a2), (b0, b1, b2) = a, b
    ones, borrow = a0 ^ b0, ~a0 & b0
    twos, borrow = a1 ^ b1 ^ borrow, ~a1 & b1 | ~(a1 ^ b1) & borrow
    fours, negative = a2 ^ b2 ^ borrow, ~a2 & b2 | ~(a2 ^ b2) & borrow
    twos, fours = twos ^ negative & ones, fours ^ negative & (ones | twos)
    squares = count_bits(ones) + 4 * count_bits(twos) + 16 * count_bits(fours)
    mixed = 4 * count_bits(ones & twos) + 8 * count_bits(ones & fours)
    return squares + mixed + 16 * count_bits(twos & fours)


@inner
def _on_one_map(matches: np.ndarray, count: int, cos: float, sin: float) -> float:
    """The most weight that lies on one affine map, which is not far from this turn and zoom."""
    x, y, u, v, weights = matches[0], matches[1], matches[2], matches[3], matches[4]
    area, best = cos * cos + sin * sin, 0.0
    leeway = _TOLERANCE**2 * max(area, 1)
    for i in range(min(count, _PROPOSING)):
        for j in range(i):
            for k in range(j):
                x1, y1, u1, v1 = x[j] - x[i], y[j] - y[i], u[j] - u[i], v[j] - v[i]
                x2, y2, u2, v2 = x[k] - x[i], y[k] - y[i], u[k] - u[i], v[k] - v[i]
                det = x1 * y2 - x2 * y1
                if abs(det) < _TOLERANCE**2:
                    continue
                a, b = (u1 * y2 - u2 * y1) / det, (u2 * x1 - u1 * x2) / det
                c, d = (v1 * y2 - v2 * y1) / det, (v2 * x1 - v1 * x2) / det
                off = (a - cos) ** 2 + (b + sin) ** 2 + (c - sin) ** 2 + (d - cos) ** 2
                total = 0.0
                for m in range(count if off < _DISTORTION * area else 0):
                    dx, dy = x[m] - x[i], y[m] - y[i]
                    miss = (a * dx + b * dy + u[i] - u[m]) ** 2
                    miss += (c * dx + d * dy + v[i] - v[m]) ** 2
                    total += weights[m] * (1 - miss / leeway / 2) * (miss < leeway)
                best = max(best, total)
    return best
