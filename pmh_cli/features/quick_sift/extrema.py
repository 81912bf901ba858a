"""Spots: the peaks and pits of the difference between neighbouring levels of the pyramid."""

import numpy as np

from pmh_cli.base.compiled import kernel
from pmh_cli.features.quick_sift.pyramid import MARGIN, SIGMA, UNIT, Pyramid

# The columns of an array of spots, which is float32. The first three are in the octave's pixels.
X, Y, BLUR, ANGLE, OCTAVE, LEVEL, MERIT = range(7)

# Grey levels for a whole octave. Low, so that faint pictures get features too.
_CONTRAST = 1.35
_BOLD = 18  # more is no better, or print would take all the features from the photo beside it
_EDGE = 10  # the most by which a spot may curve more one way than the other
_RIM = MARGIN + 3  # nearer the frame, the mirrored margin makes spots of its own


def strongest_spots(pyramid: Pyramid, most: int) -> np.ndarray:
    """Large spots survive shrinking and blur, so their merit is strength times size."""
    layers, threshold = pyramid.layers, round(_CONTRAST * UNIT / pyramid.layers)
    largest = int(pyramid.octaves[:1, 1:].prod())
    work, marks = np.empty((3, largest), np.int16), np.empty(largest, np.bool_)
    found = [np.empty((0, MERIT + 1), np.float32)]
    for octave in range(len(pyramid.octaves)):
        levels = pyramid.levels(octave)
        flat, width = levels.reshape(layers + 3, -1), levels.shape[2]
        for layer in range(layers):
            _mark(flat, layer, width, threshold, work, marks)
            places = marks[: flat.shape[1] - 2 * width - 2].nonzero()[0]
            spots = np.empty((len(places), MERIT + 1), np.float32)
            found.append(spots[: _refine(flat, width, octave, layer, places, spots)])
    spots = np.concatenate(found)
    merits = spots[:, MERIT].view(np.int32).astype(np.int64)
    order = np.sort(-merits << 32 | np.arange(len(spots)))  # the row settles a tie
    return spots.take(order[:most] & 0xFFFFFFFF, axis=0)


@kernel
def _mark(
    levels: np.ndarray, layer: int, width: int, threshold: int, work: np.ndarray, marks: np.ndarray
) -> None:
    """Where a difference beats its 26 neighbours. There is no branch, so it runs on vectors.

    `marks[i]` is for the middle of the 3 × 3 pixels that start at `i`.
    """
    one, two, row = np.uint64(1), np.uint64(2), np.uint64(width)
    least, greatest = np.int16(-threshold), np.int16(threshold)
    a, b, c, d = levels[layer], levels[layer + 1], levels[layer + 2], levels[layer + 3]
    own, high, low = work[0], work[1], work[2]
    for i in range(len(a)):
        under, here, over = np.int16(b[i] - a[i]), np.int16(c[i] - b[i]), np.int16(d[i] - c[i])
        own[i], high[i], low[i] = here, max(under, here, over), min(under, here, over)
    for i in range(np.uint64(len(a) - 2 * width - 2)):
        j, k = i + row, i + row + row
        here = own[j + one]
        # Of two equal neighbours, only the first counts.
        peak = here > max(high[i], high[i + one], high[i + two], high[j], greatest)
        peak &= here >= max(high[j + one], high[j + two], high[k], high[k + one], high[k + two])
        pit = here < min(low[i], low[i + one], low[i + two], low[j], least)
        pit &= here <= min(low[j + one], low[j + two], low[k], low[k + one], low[k + two])
        marks[i] = peak | pit


@kernel
def _refine(
    levels: np.ndarray, width: int, octave: int, layer: int, places: np.ndarray, spots: np.ndarray
) -> int:
    """Fits a parabola to each marked place, lists the good ones as spots, and counts them."""
    count, height, d = 0, levels.shape[1] // width, np.empty((3, 3, 3))
    for place in places:
        y, x = place // width + 1, place % width + 1
        if min(x, y, width - 1 - x, height - 1 - y) < _RIM:
            continue
        for s in range(3):
            for j in range(3):
                for i in range(3):
                    at, level = np.uint64(place + j * width + i), np.uint64(layer + s)
                    d[s, j, i] = np.int16(levels[level + np.uint64(1), at] - levels[level, at])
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
            blur = SIGMA * np.exp2((layer + 1 + up) / (len(levels) - 3))
            strength = abs(here + (dx * across + dy * down + ds * up) / 2)
            spots[count, X], spots[count, Y] = x - MARGIN + across, y - MARGIN + down
            spots[count, BLUR], spots[count, ANGLE] = blur, 0
            spots[count, OCTAVE], spots[count, LEVEL] = octave, layer + 1
            bold = _BOLD * UNIT / (len(levels) - 3)
            spots[count, MERIT] = min(strength, bold) * blur * (1 << octave)
            count += 1
    return count
