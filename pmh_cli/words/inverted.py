"""The inverted file: for each word, the features that have it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pmh_cli.words.bags import Bags


@dataclass(frozen=True)
class Segment:
    """The lists of a run of images. Word `w` owns postings `offsets[w]:offsets[w + 1]`."""

    first: int  # the image id that `images` and `norms` count from
    offsets: np.ndarray  # (words + 1,) uint32
    images: np.ndarray  # (postings,) uint16, ascending within a list
    signatures: np.ndarray  # (postings,) uint64
    norms: np.ndarray  # (images,) float32: length of the tf-idf vector, with tf's square root


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`arange(start, start + length)` for each pair, joined."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def invert(first: int, counts: np.ndarray, shards: Iterable[Bags], idf: np.ndarray) -> Segment:
    """`counts` is each word's number of features in all the shards, which come one at a time."""
    offsets = np.concatenate(([0], np.cumsum(counts)))
    images, signatures = np.empty(offsets[-1], np.uint16), np.empty(offsets[-1], np.uint64)
    norms = np.zeros(1 << 16, np.float32)
    filled, end = offsets[:-1].copy(), 0
    for bags in shards:
        owners = np.repeat((bags.ids - first).astype(np.uint16), np.diff(bags.offsets))
        # NumPy sorts 16-bit keys by radix, several times faster than wider ones.
        keys = bags.words.astype(np.uint16) if len(idf) <= 1 << 16 else bags.words
        order = np.argsort(keys, kind="stable")
        added = np.bincount(bags.words, minlength=len(idf))
        slots = ranges(filled, added)
        filled += added
        images[slots], signatures[slots] = owners[order], bags.signatures[order]
        norms += np.sqrt(np.bincount(owners, (idf**2)[bags.words], len(norms)))
        end = int(bags.ids.max(initial=first + end - 1)) - first + 1
    return Segment(first, offsets.astype(np.uint32), images, signatures, norms[:end])
