"""The inverted file, which lists for each word the features that have it, and what asks it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# A pose is a feature's place, size, angle and flip in one 32-bit number.
# From the lowest bit up: x and y in 9 bits each, the size in 7, the angle in 6, and the flip.
SIDE = 512  # steps along the frame's longer side
OCTAVE = 12  # steps in which the size doubles
TURN = 64  # steps in a full turn
Y, SIZE, ANGLE, FLIP = 9, 18, 25, 31

SURE = 16  # bits of a signature that are listed as its surest


@dataclass(frozen=True)
class Segment:
    """The lists of a run of images. Word `w` owns postings `offsets[w]:offsets[w + 1]`."""

    first: int  # the image id that `images` counts from
    offsets: np.ndarray  # (words + 1,) uint32
    images: np.ndarray  # (postings,) uint16, ascending within a list
    signatures: np.ndarray  # (postings,) uint64
    poses: np.ndarray  # (postings,) uint32

    def lengths(self, words: np.ndarray) -> np.ndarray:
        return self.offsets.take(words + 1).astype(np.int64) - self.offsets.take(words)


def poses_of(frames: np.ndarray, offsets: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Without the flip. Image `i` owns `points[offsets[i]:offsets[i + 1]]`."""
    unit = np.repeat((SIDE - 1) / frames.max(axis=1, initial=1), np.diff(offsets))
    x, y, size, angle = points.T
    x, y = (np.clip(along * unit + 0.5, 0, SIDE - 1).astype(np.uint32) for along in (x, y))
    size = np.clip(OCTAVE * np.log2(np.maximum(size * unit, 1)) + 0.5, 0, 127).astype(np.uint32)
    angle = (np.rint(angle * (TURN / 2 / np.pi)).astype(np.int32) & TURN - 1).astype(np.uint32)
    return x | y << Y | size << SIZE | angle << ANGLE


class Questions(NamedTuple):
    """A query's features, each under several near words, since an edit often changes its word."""

    features: np.ndarray  # int32: which of the descriptors
    words: np.ndarray  # uint32
    flips: np.ndarray  # uint8
    signatures: np.ndarray  # uint64
    sure: np.ndarray  # (questions, SURE) uint8: the bits that an edit would change last

    @classmethod
    def empty(cls, count: int) -> "Questions":
        columns = (np.empty(count, kind) for kind in (np.int32, np.uint32, np.uint8, np.uint64))
        return cls(*columns, np.empty((count, SURE), np.uint8))  # type: ignore[call-arg]

    def take(self, rows: np.ndarray) -> "Questions":
        return Questions(*(column.take(rows, axis=0) for column in self))


class Effort(NamedTuple):
    """What bounds a query's work, whatever the size of the collection."""

    assignments: tuple[int, ...]  # a feature's words in its nearest cell, in the next, and so on
    places: int  # postings that each question keeps
    top: int  # images whose votes are counted again, by their descriptors
    varied: bool = True  # a crowd of like images gets few of the places and of the answers

    @property
    def matches(self) -> int:
        """Room for each question. On average about half of its places are filled."""
        return -(-5 * self.places // 8) if self.varied else self.places


class Audience(NamedTuple):
    """By image id."""

    answering: np.ndarray  # bool
    groups: np.ndarray  # int64: an image does not answer its own
