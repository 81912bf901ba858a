"""The Gaussian pyramid, in one flat array of 16-bit numbers.

Every level has a margin that mirrors its rim. A filter then runs over a whole level as one long
loop with no special cases, which the compiler turns into vector instructions.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from pmh_cli.compiled import kernel

SIGMA = 1.2  # the blur of each octave's first level, in its pixels
UNIT = 128  # stands for one grey level. Two values still add up within 16 bits
MARGIN = 6  # pixels, which is also the reach of a filter
_CAMERA_BLUR = 0.5  # what the picture is taken to have already
_WIDEST = 2.4  # the widest blur that fits the reach. A wider one takes several passes
_SMALLEST = 12  # pixels along an octave's shorter side


@dataclass(frozen=True)
class Pyramid:
    values: np.ndarray  # uint16: each octave's levels in turn, each row by row with its margin
    octaves: np.ndarray  # (octaves, 3) int64: the start in `values`, the width and the height
    layers: int  # an octave has three levels more

    def levels(self, octave: int) -> np.ndarray:
        """(levels, height, width), margins included."""
        start, width, height = self.octaves[octave].tolist()
        shape = (self.layers + 3, height + 2 * MARGIN, width + 2 * MARGIN)
        return self.values[start : start + math.prod(shape)].reshape(shape)


def build_pyramid(grey: np.ndarray, layers: int) -> Pyramid:
    """Level `i` of an octave has the blur `SIGMA * 2 ** (i / layers)`."""
    octaves, end, (height, width) = [], 0, grey.shape
    while min(width, height) >= _SMALLEST:
        octaves.append((end, width, height))
        end += (layers + 3) * (width + 2 * MARGIN) * (height + 2 * MARGIN)
        width, height = (width + 1) // 2, (height + 1) // 2
    pyramid = Pyramid(np.empty(end, np.uint16), np.array(octaves, np.int64).reshape(-1, 3), layers)
    base, inner = np.multiply(grey, UNIT, dtype=np.uint16), slice(MARGIN, -MARGIN)
    between = np.empty((grey.shape[0] + 2 * MARGIN) * (grey.shape[1] + 2 * MARGIN), np.uint16)
    for octave in range(len(octaves)):
        levels = pyramid.levels(octave)
        levels[0, inner, inner] = base
        _mirror_rim(levels[0])
        for level, (passes, taps) in enumerate(_filters(layers)):
            for done in range(passes if level or not octave else 0):
                source = levels[level if done else max(level - 1, 0)]
                _blur(source, taps, between, levels[level])
        base = levels[layers, inner, inner][::2, ::2]
    return pyramid


@cache
def _filters(layers: int) -> list[tuple[int, np.ndarray]]:
    """For each level: passes, and taps from the middle outwards, in 65,536ths."""
    blurs = np.r_[_CAMERA_BLUR, SIGMA * 2 ** (np.arange(layers + 3) / layers)]
    filters = []
    for variance in np.diff(blurs**2):
        passes = math.ceil(variance / _WIDEST**2)
        bell = np.exp(-(np.arange(MARGIN + 1) ** 2) * passes / (2 * variance))
        taps = np.rint(65_536 * bell / (2 * bell.sum() - 1))
        taps[0] = min(65_536 - 2 * taps[1:].sum(), 65_535)
        filters.append((passes, taps.astype(np.uint16)))
    return filters


def _blur(source: np.ndarray, taps: np.ndarray, between: np.ndarray, target: np.ndarray) -> None:
    width = source.shape[1]
    edge, count = MARGIN * width, source.size - 2 * MARGIN * width
    _filter(source.reshape(-1), width, taps, between[:count])
    _filter(between, 1, taps, target.reshape(-1)[edge + MARGIN : edge + count - MARGIN])
    _mirror_rim(target)


@kernel
def _filter(source: np.ndarray, step: int, taps: np.ndarray, target: np.ndarray) -> None:
    """`target[i]` is the mean of the values `step` apart around `source[i + MARGIN * step]`.

    Products are rounded down, which darkens a level evenly by a twentieth of a grey level at most.
    """
    weights = (taps[0], taps[1], taps[2], taps[3], taps[4], taps[5], taps[6])
    u16, u32, middle = np.uint16, np.uint32, np.uint64(MARGIN * step)
    for i in range(np.uint64(len(target))):
        # Always 0. With weights that seem to vary, LLVM multiplies in 16 bits: over twice as fast.
        nothing = u16(source[i + middle] >> u16(15))
        total = u16(u32(source[i + middle] * u32(u16(weights[0] + nothing))) >> u32(16))
        for k in range(1, MARGIN + 1):
            apart = np.uint64(k * step)
            both = u16(source[i + middle - apart] + source[i + middle + apart])
            total = u16(total + u16(u32(both * u32(u16(weights[k] + nothing))) >> u32(16)))
        target[i] = total


@kernel
def _mirror_rim(level: np.ndarray) -> None:
    bottom, right = level.shape[0] - 1 - MARGIN, level.shape[1] - 1 - MARGIN
    for y in range(MARGIN, bottom + 1):
        for k in range(1, MARGIN + 1):
            level[y, MARGIN - k], level[y, right + k] = level[y, MARGIN + k], level[y, right - k]
    for k in range(1, MARGIN + 1):
        for x in range(level.shape[1]):
            level[MARGIN - k, x], level[bottom + k, x] = level[MARGIN + k, x], level[bottom - k, x]
