"""The inverted file: for each word, the features that have it."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Segment:
    """The lists of a run of images. Word `w` owns postings `offsets[w]:offsets[w + 1]`."""

    first: int  # the image id that `images` counts from
    offsets: np.ndarray  # (words + 1,) uint32
    images: np.ndarray  # (postings,) uint16, ascending within a list
    signatures: np.ndarray  # (postings,) uint64
    poses: np.ndarray  # (postings,) uint32: see poses.py

    def lengths(self, words: np.ndarray) -> np.ndarray:
        return self.offsets.take(words + 1).astype(np.int64) - self.offsets.take(words)


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`arange(start, start + length)` for each pair, joined."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
