"""Square patches of samples around spots, each turned and scaled to suit its spot.

Patches come in blocks, with the spots along the last axis. The same step for all spots of a block
is then one loop over neighbouring values, which runs on vectors. A short loop must take its
length from an array: with a constant, LLVM unrolls it and uses no vectors.
"""

import numpy as np

from pmh_cli.base.compiled import fast_kernel, inner
from pmh_cli.features.quick_sift.extrema import ANGLE, BLUR, LEVEL, OCTAVE, X, Y
from pmh_cli.features.quick_sift.pyramid import MARGIN, Pyramid

LANES = 32  # spots in a block. The last block is filled up with the last spot
_RUN = 12 * LANES  # samples at a time: one row of each patch of a block


def sample_patches(pyramid: Pyramid, spots: np.ndarray, side: int, step: float) -> np.ndarray:
    """(blocks, side * side, LANES), with 12 samples a side at most, `step` blurs apart."""
    patches = np.empty((-(-len(spots) // LANES), side, side * LANES), np.float32)
    _sample(pyramid.values, pyramid.octaves, spots, side, step, patches)
    return patches.reshape(-1, side * side, LANES)


@fast_kernel
def _sample(
    values: np.ndarray,
    octaves: np.ndarray,
    spots: np.ndarray,
    side: int,
    step: float,
    patches: np.ndarray,
) -> None:
    """Bilinear. Beyond a level's margin, its last pixels are repeated."""
    f32, u32, middle = np.float32, np.uint32, (side - 1) / 2
    # Rows of LANES values: x, y, the step's cosine and sine, width and height.
    given, starts = np.empty(6 * LANES, f32), np.empty(LANES, u32)
    # For a run of samples: the pixels above, those below, and the fractions across and down.
    places, shares = np.empty(2 * _RUN, u32), np.empty(2 * _RUN, f32)
    for block in range(len(patches)):
        for lane in range(LANES):
            spot = min(block * LANES + lane, len(spots) - 1)
            octave, apart = int(spots[spot, OCTAVE]), spots[spot, BLUR] * step
            wide, high = octaves[octave, 1], octaves[octave, 2]
            given[lane], given[LANES + lane] = spots[spot, X] + MARGIN, spots[spot, Y] + MARGIN
            given[2 * LANES + lane] = apart * np.cos(spots[spot, ANGLE])
            given[3 * LANES + lane] = apart * np.sin(spots[spot, ANGLE])
            given[4 * LANES + lane], given[5 * LANES + lane] = wide, high
            starts[lane] = octaves[octave, 0] + int(spots[spot, LEVEL]) * wide * high
        for j in range(side):
            for i in range(side):
                across, down = f32(i - middle), f32(j - middle)
                for lane in range(patches.shape[2] // side):
                    cos, sin = given[2 * LANES + lane], given[3 * LANES + lane]
                    width, height = given[4 * LANES + lane], given[5 * LANES + lane]
                    x = given[lane] + cos * across - sin * down
                    y = given[LANES + lane] + sin * across + cos * down
                    x, y = min(max(x, f32(0)), width - f32(2)), min(max(y, f32(0)), height - f32(2))
                    column, row, n = np.floor(x), np.floor(y), i * LANES + lane
                    place = u32(np.int32(row * width + column)) + starts[lane]
                    places[n], places[_RUN + n] = place, place + u32(np.int32(width))
                    shares[n], shares[_RUN + n] = x - column, y - row
            # Only this loop cannot run on vectors, so it does no more than fetch pairs of pixels.
            for n in range(side * LANES):
                places[n] = _pair(values, places[n])
                places[_RUN + n] = _pair(values, places[_RUN + n])
            for n in range(side * LANES):
                above, below, share = places[n], places[_RUN + n], shares[n]
                a, b = f32(np.uint16(above)), f32(np.uint16(above >> u32(16)))
                c, d = f32(np.uint16(below)), f32(np.uint16(below >> u32(16)))
                upper, lower = a + (b - a) * share, c + (d - c) * share
                patches[block, j, n] = upper + (lower - upper) * shares[_RUN + n]


@inner
def _pair(values: np.ndarray, place: int) -> np.uint32:
    return np.uint32(values[place] | values[place + np.uint64(1)] << np.uint32(16))
