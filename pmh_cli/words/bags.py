"""Images as bags of visual words, in flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Bags:
    """Image `i` owns features `offsets[i]:offsets[i + 1]`, sorted by word. It may own none."""

    ids: np.ndarray  # (images,) int64, ascending: image ids
    frames: np.ndarray  # (images, 2) float32: width and height in the units of `points`
    offsets: np.ndarray  # (images + 1,) int64
    words: np.ndarray  # (features,) uint32
    # (features,) uint8: 1 if the descriptor was mirrored to reach its word. Mirroring an image
    # keeps its words and signatures, and inverts this bit.
    flips: np.ndarray
    # (features,) uint64: where in its word's cell the descriptor lies. Two features of one word
    # differ in about 32 bits by chance, and in about 15 when they show the same spot.
    signatures: np.ndarray
    # (features, 4) float32: x, y, size (a diameter), angle (radians, clockwise with y down)
    points: np.ndarray

    @classmethod
    def joined(cls, some: Sequence["Bags"]) -> "Bags":
        columns = {
            name: np.concatenate([vars(one)[name] for one in some]) for name in vars(some[0])
        }
        sizes = np.concatenate([np.diff(one.offsets) for one in some])
        return cls(**{**columns, "offsets": np.r_[0, np.cumsum(sizes)]})

    def __len__(self) -> int:
        return len(self.ids)

    def rows(self, start: int, stop: int) -> "Bags":
        """These images, without copying."""
        offsets = self.offsets[start : stop + 1]
        own = slice(offsets[0], offsets[-1])
        features = (self.words[own], self.flips[own], self.signatures[own], self.points[own])
        return Bags(self.ids[start:stop], self.frames[start:stop], offsets - offsets[0], *features)
