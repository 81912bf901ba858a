"""Descriptors: 64 values of three bits, which `projection.py` takes from SIFT's histograms.

A descriptor is three uint64, one for each bit of its values. Bit `8 * j + k` of each belongs to
value `8 * k + j`, so a shift and a mask give eight values in a row.

Mirroring an image leaves the first 32 values, and turns each of the others upside down. Small whole
numbers make every distance exact, so nearest neighbours are the same on every machine.
"""

import numpy as np

VALUES, BITS, TOP = 64, 3, 7
EVEN = 32  # values that a mirror leaves
ODD_BITS = np.uint64(0xF0F0_F0F0_F0F0_F0F0)
LOW_BITS = np.uint64(0x0101_0101_0101_0101)  # of eight bytes

# Likeness is 1 less a squared distance, on the scale of a cosine between two histograms.
ROUNDING = 12  # the squared distance that rounding alone gives
UNLIKE = 980  # the further squared distance at which likeness is 0


def no_descriptors() -> np.ndarray:
    return np.empty((0, BITS), np.uint64)


def mirrored(descriptors: np.ndarray) -> np.ndarray:
    return descriptors ^ ODD_BITS


def mirrored_values(values: np.ndarray, scale: int = 1) -> np.ndarray:
    """The same for rows of values, which may be in smaller steps."""
    return np.hstack([values[:, :EVEN], TOP * scale - values[:, EVEN:]])


def likeness(distances: np.ndarray) -> np.ndarray:
    return 1 - np.maximum(distances.astype(np.float32) - ROUNDING, 0) / UNLIKE


def distance_at(likeness: float) -> int:
    return round(ROUNDING + (1 - likeness) * UNLIKE)


def pack(values: np.ndarray) -> np.ndarray:
    """From (n, 64) uint8."""
    eights = np.ascontiguousarray(values).view(np.uint64)
    bits = eights[:, None, :] >> np.arange(BITS, dtype=np.uint64)[:, None] & LOW_BITS
    return bits @ (1 << np.arange(8, dtype=np.uint64))


def unpack(descriptors: np.ndarray) -> np.ndarray:
    """(n, 64) uint8."""
    bits = descriptors[:, :, None] >> np.arange(8, dtype=np.uint64) & LOW_BITS
    return (bits[:, 0] | bits[:, 1] << 1 | bits[:, 2] << 2).view(np.uint8)
