"""A two-level vocabulary that is closed under mirroring, and quantising with it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pmh_cli.features.descriptors import MIRROR, unpack
from pmh_cli.words.bags import Bags

SCALE = 16  # centres are whole numbers in sixteenths of a descriptor level, so sums are exact
_BLOCK = 1024  # descriptors at a time, so that their scores stay in the cache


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
        for rows in np.array_split(order, len(order) // _BLOCK + 1):
            values, cell = canonical(packed[rows], flips[rows]), cells[rows]
            leaf = np.empty(len(rows), np.int64)
            starts = np.flatnonzero(np.diff(cell, prepend=-1, append=-1)).tolist()
            for start, stop in pairwise(starts):
                leaves = self.leaves[cell[start]].astype(np.float32)
                leaf[start:stop] = nearest(leaves, values[start:stop])
            words[rows] = cell * self.leaves.shape[1] + leaf
            bits = (values * SCALE - self.leaves[cell, leaf]) @ planes > 0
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
    """`centres` are in sixteenths. Every sum is exact in float32, so ties fall the same way."""
    scores = values @ centres.T
    scores -= np.einsum("ij,ij->i", centres, centres) / (2 * SCALE)
    return scores.argmax(axis=1)


def nearest_cells(cells: np.ndarray, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each descriptor's cell, and whether it must be mirrored to reach it.

    Mirroring keeps a vector's even part and negates its odd part, so two products of half the
    length score a cell and its mirror image together.
    """
    centres = cells.astype(np.float32)
    even, odd = (np.ascontiguousarray(part.T) * (SCALE // 2) for part in _even_and_odd(centres))
    lengths = (centres * centres).sum(axis=1) / 2
    best, flips = np.empty(len(packed), np.int64), np.empty(len(packed), bool)
    for start in range(0, len(packed), _BLOCK):
        rows = slice(start, start + _BLOCK)
        kept, negated = _even_and_odd(unpack(packed[rows]))
        scores, signed = kept @ even, negated @ odd
        scores -= lengths
        scores += np.abs(signed)
        best[rows] = scores.argmax(axis=1)
        flips[rows] = signed[np.arange(len(signed)), best[rows]] < 0
    return best, flips


def _even_and_odd(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half, opposite = values[:, :64], values.take(MIRROR[:64], axis=1)
    return half + opposite, half - opposite


def canonical(packed: np.ndarray, flips: np.ndarray) -> np.ndarray:
    values = unpack(packed)
    rows = np.flatnonzero(flips)
    values[rows] = values[rows].take(MIRROR, axis=1)
    return values
