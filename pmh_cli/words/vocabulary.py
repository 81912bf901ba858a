"""A two-level vocabulary that is closed under mirroring."""

from dataclasses import dataclass

import numpy as np

SCALE = 16  # centres are whole numbers in sixteenths of a descriptor level, so sums are exact


@dataclass(frozen=True)
class Vocabulary:
    cells: np.ndarray  # (cells, 128) uint8. Each also stands for its mirror image
    leaves: np.ndarray  # (cells, leaves, 128) uint8. A word is cell * leaves + leaf
    planes: np.ndarray  # (64, 128) int8: each gives a signature one bit (Jégou et al.)
    idf: np.ndarray  # (words,) float32

    @classmethod
    def blank(cls) -> "Vocabulary":
        """One word, for a work folder that has no features."""
        cells, planes = np.zeros((1, 128), np.uint8), np.zeros((64, 128), np.int8)
        return cls(cells, cells[None], planes, np.ones(1, np.float32))
