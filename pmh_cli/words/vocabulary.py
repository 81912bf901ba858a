"""A two-level vocabulary that is closed under mirroring, and quantising with it."""

from dataclasses import dataclass

import numpy as np

from pmh_cli.images.descriptors import MIRROR, unpack
from pmh_cli.words.bags import Bags

SCALE = 16  # centres are whole numbers in sixteenths of a descriptor level, so sums are exact


@dataclass(frozen=True)
class Vocabulary:
    cells: np.ndarray  # (cells, 128) uint8. Each also stands for its mirror image
    leaves: np.ndarray  # (cells, leaves, 128) uint8. A word is cell * leaves + leaf
    planes: np.ndarray  # (64, 128) int8: signature bits are sides of these (Jégou et al.)
    idf: np.ndarray  # (words,) float32

    def quantise(self, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each descriptor's word, flip and signature."""
        words = np.empty(len(packed), np.uint32)
        flips, signatures = np.empty(len(packed), np.uint8), np.empty(len(packed), np.uint64)
        cells, flips[:] = nearest_cells(self.cells, packed)
        planes = self.planes.T.astype(np.float32)
        order = np.argsort(cells.astype(np.uint16), kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
            if len(rows):
                cell, values = cells[rows[0]], canonical(packed[rows], flips[rows])
                leaves = self.leaves[cell].astype(np.float32)
                leaf = nearest(leaves, values)
                words[rows] = cell * len(leaves) + leaf
                bits = (values * SCALE - leaves[leaf]) @ planes > 0
                signatures[rows] = np.packbits(bits, axis=1).view("<u8")[:, 0]
        return words, flips, signatures

    def bags(
        self,
        ids: np.ndarray,
        frames: np.ndarray,
        offsets: np.ndarray,
        points: np.ndarray,
        packed: np.ndarray,
    ) -> Bags:
        words, flips, signatures = self.quantise(packed)
        owner = np.repeat(np.arange(len(ids)), np.diff(offsets))
        order = np.argsort(owner << 32 | words, kind="stable")
        return Bags(
            np.array(ids, np.int64),
            np.array(frames, np.float32),
            offsets,
            words[order],
            flips[order],
            signatures[order],
            points[order],
        )


def nearest(centres: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`centres` are in sixteenths. Every term stays under 2**23, so ties fall the same way."""
    scores = values @ (centres.T * SCALE)
    scores -= (centres * centres).sum(axis=1) / 2
    return scores.argmax(axis=1)


def nearest_cells(cells: np.ndarray, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each descriptor's cell, and whether it must be mirrored to reach it."""
    both = np.vstack([cells, cells[:, MIRROR]]).astype(np.float32)
    best = np.empty(len(packed), np.int64)
    for start in range(0, len(packed), 2048):
        best[start : start + 2048] = nearest(both, unpack(packed[start : start + 2048]))
    return best % len(cells), best >= len(cells)


def canonical(packed: np.ndarray, flips: np.ndarray) -> np.ndarray:
    values = unpack(packed)
    rows = np.flatnonzero(flips)
    values[rows] = values[rows].take(MIRROR, axis=1)
    return values
