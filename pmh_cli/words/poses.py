"""A feature's place, size, angle and flip in one 32-bit number, as the inverted file holds them."""

import numpy as np

# From the lowest bit up: x and y in 9 bits each, the size in 7, the angle in 6, and the flip.
SIDE = 512  # steps along the frame's longer side
OCTAVE = 12  # steps in which the size doubles
TURN = 64  # steps in a full turn
Y, SIZE, ANGLE, FLIP = 9, 18, 25, 31


def poses_of(frames: np.ndarray, offsets: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Without the flip. Image `i` owns `points[offsets[i]:offsets[i + 1]]`."""
    unit = np.repeat((SIDE - 1) / frames.max(axis=1, initial=1), np.diff(offsets))
    x, y, size, angle = points.T
    x, y = (np.clip(along * unit + 0.5, 0, SIDE - 1).astype(np.uint32) for along in (x, y))
    size = np.clip(OCTAVE * np.log2(np.maximum(size * unit, 1)) + 0.5, 0, 127).astype(np.uint32)
    angle = (np.rint(angle * (TURN / 2 / np.pi)).astype(np.int32) & TURN - 1).astype(np.uint32)
    return x | y << Y | size << SIZE | angle << ANGLE
