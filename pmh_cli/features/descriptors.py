"""Descriptors as they are stored: RootSIFT (Arandjelović and Zisserman) in four bits a value.

Small whole numbers make every dot product exact in float32, so nearest neighbours do not depend
on the BLAS library or on how the rows are batched.
"""

import numpy as np

UNIT = 56  # a descriptor's length. Values above 15 / 56 are rare, and are clipped
PACKED_BYTES = 64

# Mirroring an image reverses a descriptor's four rows and negates its orientation bins.
MIRROR = np.arange(128).reshape(4, 4, 8)[::-1, :, -np.arange(8)].ravel()


def pack(sift: np.ndarray) -> np.ndarray:
    root = np.sqrt(sift / np.maximum(sift.sum(axis=1, keepdims=True), 1))
    levels = np.minimum(np.rint(root * UNIT), 15).astype(np.uint8)
    return levels[:, :PACKED_BYTES] | levels[:, PACKED_BYTES:] << 4


def mirrored(packed: np.ndarray) -> np.ndarray:
    """The two halves change places, and each is reordered in the same way."""
    moved = packed.take(MIRROR[PACKED_BYTES:], axis=1)
    return moved >> 4 | moved << 4


def unpack(packed: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """(n, 128)."""
    values: np.ndarray = np.empty((len(packed), 128), dtype)
    values[:, :PACKED_BYTES] = packed & 15
    values[:, PACKED_BYTES:] = packed >> 4
    return values
