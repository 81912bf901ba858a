"""Square patches of samples around spots, each turned and scaled to suit its spot.

Patches come in blocks, with the spots along the last axis. The same step for all spots of a block
is then one loop over neighbouring values, which runs on vectors.
"""

import numpy as np

from pmh_cli.base.compiled import fast_kernel
from pmh_cli.features.quick_sift.extrema import ANGLE, BLUR, LEVEL, OCTAVE, X, Y
from pmh_cli.features.quick_sift.pyramid import MARGIN, Pyramid

LANES = 32  # spots in a block. The last block is filled up with the last spot


def sample_patches(pyramid: Pyramid, spots: np.ndarray, side: int, step: float) -> np.ndarray:
    """(blocks, side * side, LANES). Samples are `step` times the spot's blur apart."""
    patches = np.empty((-(-len(spots) // LANES), side * side, LANES), np.float32)
    _sample(pyramid.values, pyramid.octaves, spots, side, step, patches)
    return patches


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
    # Rows of LANES values: x, y, the step's cosine and sine, width, height, and two fractions.
    given, places = np.empty(8 * LANES, f32), np.empty(4 * LANES, u32)
    for block in range(len(patches)):
        for lane in range(LANES):
            spot = spots[min(block * LANES + lane, len(spots) - 1)]
            octave, apart = octaves[int(spot[OCTAVE])], spot[BLUR] * step
            given[lane], given[LANES + lane] = spot[X] + MARGIN, spot[Y] + MARGIN
            given[2 * LANES + lane] = apart * np.cos(spot[ANGLE])
            given[3 * LANES + lane] = apart * np.sin(spot[ANGLE])
            given[4 * LANES + lane], given[5 * LANES + lane] = octave[1], octave[2]
            places[2 * LANES + lane] = octave[0] + int(spot[LEVEL]) * octave[1] * octave[2]
            places[3 * LANES + lane] = places[2 * LANES + lane] + octave[1]
        for k in range(side * side):
            across, down = f32(k % side - middle), f32(k // side - middle)
            for lane in range(LANES):
                cos, sin = given[2 * LANES + lane], given[3 * LANES + lane]
                width, height = given[4 * LANES + lane], given[5 * LANES + lane]
                x = min(max(given[lane] + cos * across - sin * down, f32(0)), width - f32(2))
                y = min(
                    max(given[LANES + lane] + sin * across + cos * down, f32(0)), height - f32(2)
                )
                column, row = np.floor(x), np.floor(y)
                place = u32(np.int32(row * width + column))
                places[lane] = place + places[2 * LANES + lane]
                places[LANES + lane] = place + places[3 * LANES + lane]
                given[6 * LANES + lane], given[7 * LANES + lane] = x - column, y - row
            # Only this loop cannot run on vectors, so it does no more than fetch pairs of pixels.
            for n in range(2 * LANES):
                left, right = u32(values[places[n]]), u32(values[places[n] + np.uint64(1)])
                places[n] = left | right << u32(16)
            for lane in range(LANES):
                above, below, share = places[lane], places[LANES + lane], given[6 * LANES + lane]
                a, b = f32(np.uint16(above)), f32(np.uint16(above >> u32(16)))
                c, d = f32(np.uint16(below)), f32(np.uint16(below >> u32(16)))
                upper, lower = a + (b - a) * share, c + (d - c) * share
                patches[block, k, lane] = upper + (lower - upper) * given[7 * LANES + lane]
