"""The features with which some queries ask the inverted file."""

from typing import NamedTuple

import numpy as np

SURE = 16  # bits of a signature that are listed as its surest


class Questions(NamedTuple):
    """A feature asks under several near words, since an edit often moves it to a neighbour."""

    features: np.ndarray  # int32: which of the descriptors
    words: np.ndarray  # uint32
    flips: np.ndarray  # uint8
    signatures: np.ndarray  # uint64
    sure: np.ndarray  # (questions, SURE) uint8: the bits that an edit would change last

    @classmethod
    def empty(cls, count: int, sure: int = SURE) -> "Questions":
        columns = (np.empty(count, kind) for kind in (np.int32, np.uint32, np.uint8, np.uint64))
        return cls(*columns, np.empty((count, sure), np.uint8))  # type: ignore[call-arg]

    def take(self, rows: np.ndarray) -> "Questions":
        return Questions(*(column.take(rows, axis=0) for column in self))


class Effort(NamedTuple):
    """What bounds a query's work, whatever the size of the collection."""

    ways: tuple[int, ...]  # a feature's words in its nearest cell, in the next, and so on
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
