"""Spots: the peaks and pits of the difference between neighbouring levels of the pyramid."""

import numpy as np

from pmh_cli.base.compiled import inner, kernel, lowest_bit
from pmh_cli.features.quick_sift.pyramid import MARGIN, SIGMA, UNIT, Pyramid

# The columns of an array of spots, which is float32. The first three are in the octave's pixels.
X, Y, BLUR, ANGLE, OCTAVE, LEVEL, MERIT = range(7)

# Grey levels for a whole octave. Low, so that faint pictures get features too.
_CONTRAST = 1.35
_BOLD = 18  # more is no better, or print would take all the features from the photo beside it
_EDGE = 10  # the most by which a spot may curve more one way than the other
_RIM = MARGIN + 3  # nearer the frame, the mirrored margin makes spots of its own
_STRIP = 4096  # pixels that are searched at a time, so that they stay in the nearest cache


def strongest_spots(pyramid: Pyramid, most: int) -> np.ndarray:
    """Large spots survive shrinking and blur, so their merit is strength times size."""
    room = pyramid.layers * len(pyramid.values) // (pyramid.layers + 3) // 4  # none are neighbours
    spots = np.empty((room, MERIT + 1), np.float32)
    spots = spots[: _find(*pyramid, round(_CONTRAST * UNIT / pyramid.layers), spots)]
    merits = spots[:, MERIT].view(np.int32).astype(np.int64)
    order = np.sort(-merits << 32 | np.arange(len(spots)))  # the row settles a tie
    return spots.take(order[:most] & 0xFFFFFFFF, axis=0)


@kernel
def _find(
    values: np.ndarray, octaves: np.ndarray, layers: int, threshold: int, spots: np.ndarray
) -> int:
    """Lists the spots, and counts them."""
    count, marks = 0, np.empty(_STRIP, np.uint8)
    eights = marks.view(np.uint64)  # most marks are 0, and are passed over eight at a time
    for octave in range(len(octaves)):
        start, width, height = octaves[octave, 0], octaves[octave, 1], octaves[octave, 2]
        size, work = width * height, np.empty((2, _STRIP + 2 * width + 2), np.int16)
        for first in range(_RIM * width, size - _RIM * width, _STRIP):
            length = min(_STRIP, size - _RIM * width - first)
            for n in range(length, _STRIP):
                marks[n] = 0
            for layer in range(layers):
                levels = values[start + layer * size :]
                _mark(levels[first - width - 1 :], size, width, threshold, work, marks[:length])
                for eight in range(len(eights)):
                    bits = eights[eight]
                    while bits:
                        place = first + 8 * eight + (lowest_bit(bits) >> 3)
                        bits &= bits - np.uint64(1)
                        found = _refine(levels, size, width, place, octave, layer, layers)
                        if found[MERIT]:
                            for column in range(MERIT + 1):
                                spots[count, column] = found[column]
                            count += 1
    return count


@inner
def _mark(
    levels: np.ndarray, size: int, width: int, threshold: int, work: np.ndarray, marks: np.ndarray
) -> None:
    """Where a difference is farther from 0 than its 26 neighbours, with no branch, on vectors.

    One test serves for peaks and pits. It misses those beside a greater value of the other sign.

    `marks[i]` is for the middle of the 3 × 3 pixels that start at `i`, in four levels of `size`.
    """
    one, two, row, level = np.uint64(1), np.uint64(2), np.uint64(width), np.uint64(size)
    own, high, least = work[0], work[1], np.int16(threshold)
    for i in range(np.uint64(len(marks) + 2 * width + 2)):
        a, b = levels[i], levels[i + level]
        c, d = levels[i + two * level], levels[i + two * level + level]
        under, here, over = abs(np.int16(b - a)), abs(np.int16(c - b)), abs(np.int16(d - c))
        own[i], high[i] = here, max(under, here, over)
    for i in range(np.uint64(len(marks))):
        j, k = i + row, i + row + row
        here = own[j + one]
        # Of two equal neighbours, only the first counts.
        peak = here > max(high[i], high[i + one], high[i + two], high[j], least)
        peak &= here >= max(high[j + one], high[j + two], high[k], high[k + one], high[k + two])
        marks[i] = peak


@inner
def _refine(
    levels: np.ndarray, size: int, width: int, place: int, octave: int, layer: int, layers: int
) -> tuple[float, ...]:
    """Fits a parabola to a marked place. Returns its row of spots, with no merit if it is none."""

    def d(step: int) -> float:
        at = np.uint64(size + place + step)
        return float(np.int16(levels[at + np.uint64(size)] - levels[at]))

    here = d(0)
    dx, xx = (d(1) - d(-1)) / 2, d(1) + d(-1) - 2 * here
    dy, yy = (d(width) - d(-width)) / 2, d(width) + d(-width) - 2 * here
    ds, ss = (d(size) - d(-size)) / 2, d(size) + d(-size) - 2 * here
    xy = (d(width + 1) - d(width - 1) - d(1 - width) + d(-1 - width)) / 4
    curved = xx * yy - xy * xy
    across, down, up = (xy * dy - yy * dx) / curved, (xy * dx - xx * dy) / curved, -ds / ss
    y, x = place // width, place % width
    good = ((xx + yy) ** 2 * _EDGE < (_EDGE + 1) ** 2 * curved) & (ss != 0)
    good &= (max(abs(across), abs(down)) < 1.5) & (min(x, width - 1 - x) >= _RIM)
    blur = SIGMA * np.exp2((layer + 1 + up) / layers)
    strength = min(abs(here + (dx * across + dy * down + ds * up) / 2), _BOLD * UNIT / layers)
    merit = strength * blur * (1 << octave) if good else 0.0
    return x - MARGIN + across, y - MARGIN + down, blur, 0.0, float(octave), layer + 1.0, merit
