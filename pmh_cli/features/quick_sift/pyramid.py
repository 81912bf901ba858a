"""The Gaussian pyramid, in one flat array of 16-bit numbers.

Every level has a margin that mirrors its rim. A filter then runs over a whole level as one long
loop with no special cases, which the compiler turns into vector instructions.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pmh_cli.base.compiled import inner, kernel

SIGMA = 1.1  # the blur of each octave's first level, in its pixels
UNIT = 128  # stands for one grey level. Two values still add up within 16 bits
MARGIN = 5  # pixels, which is also the reach of a filter
_STRIP = 4096  # values that are filtered at a time, so that they stay in the nearest cache
_CAMERA_BLUR = 0.5  # what the picture is taken to have already
_WIDEST = 2.15  # the widest blur that fits the reach. A wider one takes several passes
_SMALLEST = 12  # pixels along an octave's shorter side


class Pyramid(NamedTuple):
    values: np.ndarray  # uint16: each octave's levels in turn, each level row by row
    octaves: np.ndarray  # (octaves, 3): its start in `values`, and width and height with margins
    layers: int  # an octave has three levels more

    def levels(self, octave: int) -> np.ndarray:
        """(levels, height, width), margins included."""
        start, width, height = self.octaves[octave].tolist()
        end = start + (self.layers + 3) * height * width
        return self.values[start:end].reshape(-1, height, width)


def build_pyramid(grey: np.ndarray, layers: int) -> Pyramid:
    """Level `i` of an octave has the blur `SIGMA * 2 ** (i / layers)`."""
    octaves, end = [], 0
    height, width = grey.shape
    while min(width, height) >= _SMALLEST:
        octaves.append((end, width + 2 * MARGIN, height + 2 * MARGIN))
        end += (layers + 3) * (width + 2 * MARGIN) * (height + 2 * MARGIN)
        width, height = (width + 1) // 2, (height + 1) // 2
    spare = (grey.shape[0] + 2 * MARGIN) * (grey.shape[1] + 2 * MARGIN)  # room for one more level
    values = np.empty(end + spare, np.uint16)
    pyramid = Pyramid(values, np.array(octaves, np.int64).reshape(-1, 3), layers)
    for octave in range(len(octaves)):
        _make_octave(grey, *pyramid, octave, *_filters(layers, octave == 0))
    return pyramid


@cache
def _filters(layers: int, first: bool) -> tuple[np.ndarray, np.ndarray]:
    """The levels that an octave passes through, and the taps that lead from each to the next.

    Taps run from the middle outwards, in 65,536ths. Only the first octave has to blur its base.
    """
    blurs = np.r_[_CAMERA_BLUR, SIGMA * 2 ** (np.arange(layers + 3) / layers)]
    route, variances = [1 if first else 0], []
    for level, variance in list(enumerate(np.diff(blurs**2)))[0 if first else 1 :]:
        passes = int(np.ceil(variance / _WIDEST**2))
        # No pass can work in place, so they take turns with the spare level after the last.
        route += [layers + 3 if left % 2 else level for left in reversed(range(passes))]
        variances += [variance / passes] * passes
    bells = np.exp(-(np.arange(MARGIN + 1) ** 2) / (2 * np.array(variances)[:, None]))
    taps = np.rint(65_536 * bells / (2 * bells.sum(axis=1, keepdims=True) - 1))
    taps[:, 0] = np.minimum(65_536 - 2 * taps[:, 1:].sum(axis=1), 65_535)
    return np.array(route), taps.astype(np.uint16)


@kernel
def _make_octave(
    grey: np.ndarray,
    values: np.ndarray,
    octaves: np.ndarray,
    layers: int,
    octave: int,
    route: np.ndarray,
    taps: np.ndarray,
) -> None:
    """From the picture, or from every second pixel of the level that has twice the first blur."""
    at, start, width = np.uint64, octaves[octave, 0], octaves[octave, 1]
    size = width * octaves[octave, 2]
    for y in range(octaves[octave, 2] - 2 * MARGIN):
        row = start + route[0] * size + (y + MARGIN) * width + MARGIN
        if octave:
            above = octaves[octave - 1]
            source = above[0] + (layers * above[2] + 2 * y + MARGIN) * above[1] + MARGIN
            for x in range(width - 2 * MARGIN):
                values[at(row + x)] = values[at(source + 2 * x)]
        else:
            for x in range(width - 2 * MARGIN):
                values[at(row + x)] = grey[y, x] * UNIT
    for step in range(len(route)):
        level = values[start + route[step] * size :][:size]
        if step:
            before, t = values[start + route[step - 1] * size :], taps[step - 1]
            if not t[4]:  # the narrowest blur has no outer taps
                _blur(before, width, (t[0], t[1], t[2], t[3]), level)
            else:
                _blur(before, width, (t[0], t[1], t[2], t[3], t[4], t[5]), level)
        _mirror_rim(level, width)


@inner
def _blur(source: np.ndarray, width: int, taps: tuple, target: np.ndarray) -> None:
    """Down the columns, then along the rows. It is compiled for each length of `taps`."""
    edge, between = MARGIN * width + MARGIN, np.empty(_STRIP + 2 * MARGIN, np.uint16)
    for start in range(edge, len(target) - edge, _STRIP):
        count = min(_STRIP, len(target) - edge - start)
        _filter(source[start - edge :], width, taps, between[: count + 2 * MARGIN])
        _filter(between, np.int64(1), taps, target[start : start + count])


@inner
def _filter(source: np.ndarray, step: Any, taps: tuple, target: np.ndarray) -> None:
    """`target[i]` is the mean of the values `step` apart around `source[i + MARGIN * step]`.

    Products are rounded down, which darkens a level evenly by a twentieth of a grey level at most.
    """
    u16, u32, middle = np.uint16, np.uint32, np.uint64(MARGIN * step)
    for i in range(np.uint64(len(target))):
        # Always 0. With weights that seem to vary, LLVM multiplies in 16 bits: over twice as fast.
        nothing = u16(source[i + middle] >> u16(15))
        total = u16(u32(source[i + middle] * u32(u16(taps[0] + nothing))) >> u32(16))
        for k in range(1, len(taps)):
            apart = np.uint64(k * step)
            both = u16(source[i + middle - apart] + source[i + middle + apart])
            total = u16(total + u16(u32(both * u32(u16(taps[k] + nothing))) >> u32(16)))
        target[i] = total


@inner
def _mirror_rim(level: np.ndarray, width: int) -> None:
    at, top, bottom = np.uint64, MARGIN * width, len(level) - (MARGIN + 1) * width
    for row in range(top, bottom + 1, width):
        left, right = row + MARGIN, row + width - 1 - MARGIN
        for k in range(1, MARGIN + 1):
            level[at(left - k)], level[at(right + k)] = level[at(left + k)], level[at(right - k)]
    for k in range(width, top + 1, width):
        for x in range(width):
            level[at(top - k + x)] = level[at(top + k + x)]
        for x in range(width):
            level[at(bottom + k + x)] = level[at(bottom - k + x)]
