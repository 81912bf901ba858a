"""What SIFT gives for a feature: 128 sums of gradients, here as RootSIFT in four bits a value.

RootSIFT is by Arandjelović and Zisserman. `projection.py` makes descriptors of these.
"""

import numpy as np

UNIT = 56  # a histogram's length. Values above 15 / 56 are rare, and are clipped
PACKED_BYTES = 64

# Mirroring an image reverses a histogram's four rows and negates its orientation bins.
MIRROR = np.arange(128).reshape(4, 4, 8)[::-1, :, -np.arange(8)].ravel()


def pack(sift: np.ndarray) -> np.ndarray:
    root = np.sqrt(sift / np.maximum(sift.sum(axis=1, keepdims=True), 1))
    levels = np.minimum(np.rint(root * UNIT), 15).astype(np.uint8)
    return levels[:, :PACKED_BYTES] | levels[:, PACKED_BYTES:] << 4


def unpack(packed: np.ndarray) -> np.ndarray:
    """(n, 128) uint8."""
    return np.hstack([packed & 15, packed >> 4])
