"""The inverted file: for each word, the features that have it."""

from dataclasses import dataclass

import numpy as np

from pmh_cli.records.pairs import ranks


@dataclass(frozen=True)
class Segment:
    """The lists of a run of images. Word `w` owns postings `offsets[w]:offsets[w + 1]`."""

    first: int  # the image id that `images` counts from
    offsets: np.ndarray  # (words + 1,) uint32
    images: np.ndarray  # (postings,) uint16, ascending within a list
    signatures: np.ndarray  # (postings,) uint64
    poses: np.ndarray  # (postings,) uint32: see poses.py


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`arange(start, start + length)` for each pair, joined."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def best_answers(answers: np.ndarray, top: int) -> np.ndarray:
    """The `top` of each query's rows from `voting.vote`, by query and then best first."""
    answers = answers[np.lexsort((answers[:, 1], -answers[:, 2:].max(axis=1), answers[:, 0]))]
    return answers[ranks(answers[:, 0]) < top]
