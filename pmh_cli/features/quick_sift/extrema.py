"""Spots: the peaks and pits of the difference between neighbouring levels of the pyramid."""

import numpy as np

from pmh_cli.compiled import kernel
from pmh_cli.features.quick_sift.pyramid import MARGIN, SIGMA, UNIT, Pyramid

# x, y and blur are in the pixels of the spot's octave.
SPOT = np.dtype([("x", "f4"), ("y", "f4"), ("blur", "f4"), ("octave", "i2"), ("level", "i2")])

# Grey levels for a whole octave. Low, so that faint pictures get features too.
_CONTRAST = 1.35
_EDGE = 10  # the most by which a spot may curve more one way than the other
_RIM = MARGIN + 3  # nearer the frame, the mirrored margin makes spots of its own


def strongest_spots(pyramid: Pyramid, most: int) -> np.ndarray:
    """SPOTs. Large ones survive shrinking and blur, so size counts as well as strength."""
    layers, threshold = pyramid.layers, round(_CONTRAST * UNIT / pyramid.layers)
    found, octaves = [np.empty((0, 4), np.float32)], [0]
    for octave in range(len(pyramid.octaves)):
        levels = pyramid.levels(octave)
        marks = np.zeros((layers, levels[0].size), np.bool_)
        work = np.empty((3, levels[0].size), np.int16)
        _mark(levels.reshape(layers + 3, -1), levels.shape[2], threshold, *work, marks)
        places = np.flatnonzero(marks)
        rows = np.empty((len(places), 4), np.float32)
        found.append(rows[: _refine(levels, places, rows)])
        octaves.append(octave)
    x, y, level, strength = np.concatenate(found).T
    octave_of = np.repeat(octaves, [len(rows) for rows in found])
    blur = SIGMA * np.exp2(level / layers)
    best = np.argsort(-np.ldexp(strength * blur, octave_of), kind="stable")[:most]
    spots = np.empty(len(best), SPOT)
    for name, values in zip(SPOT.names or (), (x, y, blur, octave_of, level + 0.5), strict=True):
        spots[name] = values[best]
    return spots


@kernel
def _mark(
    levels: np.ndarray,
    width: int,
    threshold: int,
    own: np.ndarray,
    high: np.ndarray,
    low: np.ndarray,
    marks: np.ndarray,
) -> None:
    """Where a difference beats its 26 neighbours. There is no branch, so it runs on vectors."""
    one, two, row = np.uint64(1), np.uint64(2), np.uint64(width)
    least, greatest = np.int16(-threshold), np.int16(threshold)
    for layer in range(len(marks)):
        a, b, c, d = levels[layer], levels[layer + 1], levels[layer + 2], levels[layer + 3]
        for i in range(len(own)):
            under, here, over = np.int16(b[i] - a[i]), np.int16(c[i] - b[i]), np.int16(d[i] - c[i])
            own[i], high[i], low[i] = here, max(under, here, over), min(under, here, over)
        marked = marks[layer]
        for i in range(np.uint64(len(own) - 2 * width - 2)):
            j, k = i + row, i + row + row  # the three rows start at i, j and k
            here = own[j + one]
            # Of two equal neighbours, only the first counts.
            peak = here > max(high[i], high[i + one], high[i + two], high[j], greatest)
            peak &= here >= max(high[j + one], high[j + two], high[k], high[k + one], high[k + two])
            pit = here < min(low[i], low[i + one], low[i + two], low[j], least)
            pit &= here <= min(low[j + one], low[j + two], low[k], low[k + one], low[k + two])
            marked[j + one] = peak | pit


@kernel
def _refine(levels: np.ndarray, places: np.ndarray, rows: np.ndarray) -> int:
    """Fit a parabola to each marked place, and list x, y, level and strength of the good ones."""
    _, height, width = levels.shape
    count, d = 0, np.empty((3, 3, 3))
    for place in places:
        layer, y, x = place // (height * width), place // width % height, place % width
        if min(x, y, width - 1 - x, height - 1 - y) < _RIM:
            continue
        for s in range(3):
            for j in range(3):
                for i in range(3):
                    at, row, column = np.uint64(layer + s), np.uint64(y - 1 + j), np.uint64(x - 1 + i)
                    above = levels[at + np.uint64(1), row, column]
                    d[s, j, i] = np.int64(above) - np.int64(levels[at, row, column])
        here = d[1, 1, 1]
        dx, xx = (d[1, 1, 2] - d[1, 1, 0]) / 2, d[1, 1, 2] + d[1, 1, 0] - 2 * here
        dy, yy = (d[1, 2, 1] - d[1, 0, 1]) / 2, d[1, 2, 1] + d[1, 0, 1] - 2 * here
        ds, ss = (d[2, 1, 1] - d[0, 1, 1]) / 2, d[2, 1, 1] + d[0, 1, 1] - 2 * here
        xy = (d[1, 2, 2] - d[1, 2, 0] - d[1, 0, 2] + d[1, 0, 0]) / 4
        curved = xx * yy - xy * xy
        if (xx + yy) ** 2 * _EDGE >= (_EDGE + 1) ** 2 * curved or not ss:
            continue
        across, down, up = (xy * dy - yy * dx) / curved, (xy * dx - xx * dy) / curved, -ds / ss
        if max(abs(across), abs(down)) < 1.5:
            rows[count, 0], rows[count, 1] = x - MARGIN + across, y - MARGIN + down
            rows[count, 2] = layer + 1 + up
            rows[count, 3] = abs(here + (dx * across + dy * down + ds * up) / 2)
            count += 1
    return count
