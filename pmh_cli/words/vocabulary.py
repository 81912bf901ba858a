"""A two-level vocabulary that is closed under mirroring."""

from dataclasses import dataclass

import numpy as np

from pmh_cli.features.descriptors import VALUES

SCALE = 16  # centres are whole numbers in sixteenths of a descriptor's step, so sums are exact


@dataclass(frozen=True)
class Vocabulary:
    cells: np.ndarray  # (cells, 64) uint8. Each also stands for its mirror image
    leaves: np.ndarray  # (cells, leaves, 64) uint8. A word is cell * leaves + leaf
    idf: np.ndarray  # (words,) float32

    @classmethod
    def blank(cls) -> "Vocabulary":
        """One word, for a work folder that has no features."""
        cells = np.zeros((1, VALUES), np.uint8)
        return cls(cells, cells[None], np.ones(1, np.float32))
