"""Square patches of samples around spots, each turned and scaled to suit its spot.

Patches come in blocks, with the spots along the last axis. The same step for all spots of a block
is then one loop over neighbouring values, which runs on vectors.
"""

import numpy as np

from pmh_cli.compiled import fast_kernel
from pmh_cli.features.quick_sift.pyramid import MARGIN, Pyramid

LANES = 32  # spots in a block


def sample_patches(
    pyramid: Pyramid, spots: np.ndarray, angles: np.ndarray, side: int, step: float
) -> np.ndarray:
    """(blocks, side * side, LANES). Samples are `step` times the spot's blur apart."""
    # The last block is filled up with repeats.
    rows = np.minimum(np.arange(-(-len(spots) // LANES) * LANES), len(spots) - 1)
    spots, angles = spots.take(rows), angles.take(rows)
    start, width, height = pyramid.octaves[spots["octave"]].T
    width, height, apart = width + 2 * MARGIN, height + 2 * MARGIN, spots["blur"] * step
    frames = np.array([start + spots["level"] * width * height, width, height], np.int32)
    centres = spots["x"] + MARGIN, spots["y"] + MARGIN
    poses = np.array([*centres, apart * np.cos(angles), apart * np.sin(angles)])
    patches = np.empty((len(rows) // LANES, side * side, LANES), np.float32)
    _sample(pyramid.values, frames, poses, side, patches)
    return patches


def by_spot(blocks: np.ndarray, count: int) -> np.ndarray:
    """From (blocks, values, LANES) to (count, values)."""
    return blocks.transpose(0, 2, 1).reshape(-1, blocks.shape[1])[:count]


@fast_kernel
def _sample(
    values: np.ndarray, frames: np.ndarray, poses: np.ndarray, side: int, patches: np.ndarray
) -> None:
    """Bilinear. Beyond a level's margin, its last pixels are repeated."""
    zero, middle, one, high = np.float32(0), (side - 1) / 2, np.uint64(1), np.uint32(16)
    shares, places = np.empty(2 * LANES, np.float32), np.empty(2 * LANES, np.uint32)
    for block in range(len(patches)):
        first = np.uint64(block * LANES)
        for k in range(side * side):
            across, down = np.float32(k % side - middle), np.float32(k // side - middle)
            for lane in range(LANES):
                spot = first + np.uint64(lane)
                cos, sin, width = poses[2, spot], poses[3, spot], frames[1, spot]
                x = max(poses[0, spot] + cos * across - sin * down, zero)
                y = max(poses[1, spot] + sin * across + cos * down, zero)
                x, y = min(x, np.float32(width - 2)), min(y, np.float32(frames[2, spot] - 2))
                column, row = np.int32(x), np.int32(y)
                place = np.int32(frames[0, spot] + np.int32(np.int32(row * width) + column))
                places[lane], places[LANES + lane] = place, place + width
                shares[lane], shares[LANES + lane] = x - np.float32(column), y - np.float32(row)
            # Only this loop cannot run on vectors, so it does no more than fetch pairs of pixels.
            for n in range(2 * LANES):
                left, right = np.uint32(values[places[n]]), np.uint32(values[places[n] + one])
                places[n] = left | right << high
            for lane in range(LANES):
                a, b = np.float32(np.uint16(places[lane])), np.float32(np.uint16(places[lane] >> high))
                pair = places[LANES + lane]
                c, d = np.float32(np.uint16(pair)), np.float32(np.uint16(pair >> high))
                upper, lower = a + (b - a) * shares[lane], c + (d - c) * shares[lane]
                patches[block, k, lane] = upper + (lower - upper) * shares[LANES + lane]
