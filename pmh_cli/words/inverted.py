"""The inverted file: for each word, the features that have it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pmh_cli.words.bags import Bags
from pmh_cli.words.poses import poses_of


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


def invert(first: int, counts: np.ndarray, shards: Iterable[Bags]) -> Segment:
    """`counts` is each word's number of features in all the shards, which come one at a time."""
    offsets = np.concatenate(([0], np.cumsum(counts)))
    images, signatures = np.empty(offsets[-1], np.uint16), np.empty(offsets[-1], np.uint64)
    poses, filled = np.empty(offsets[-1], np.uint32), offsets[:-1].copy()
    for bags in shards:
        owners = np.repeat((bags.ids - first).astype(np.uint16), np.diff(bags.offsets))
        # NumPy sorts 16-bit keys by radix, several times faster than wider ones.
        keys = bags.words.astype(np.uint16) if len(counts) <= 1 << 16 else bags.words
        order = np.argsort(keys, kind="stable")
        added = np.bincount(bags.words, minlength=len(counts))
        slots = ranges(filled, added)
        filled += added
        images[slots], signatures[slots] = owners[order], bags.signatures[order]
        poses[slots] = poses_of(bags)[order]
    return Segment(first, offsets.astype(np.uint32), images, signatures, poses)


def best_answers(answers: np.ndarray, top: int) -> np.ndarray:
    """The `top` of each query's rows from `voting.vote`, by query and then best first."""
    answers = answers[np.lexsort((answers[:, 1], -answers[:, 2:].max(axis=1), answers[:, 0]))]
    return answers[np.arange(len(answers)) - answers[:, 0].searchsorted(answers[:, 0]) < top]
