"""The inverted file: for each word, the features that have it.

Plain NumPy, because a query must not wait for numba to load.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pmh_cli.words.bags import Bags

# A match's weight by the Hamming distance of its signatures. Past 24 bits, most are chance.
_MATCH_WEIGHT = np.exp(-((np.arange(65) / 16.0) ** 2))
_MAX_DISTANCE = 24
# An image with a handful of features would otherwise win on a single chance match.
_LEAST_NORM = 32.0


@dataclass(frozen=True)
class Segment:
    """The lists of a run of images. Word `w` owns postings `offsets[w]:offsets[w + 1]`."""

    first: int  # the image id that `images` and `norms` count from
    offsets: np.ndarray  # (words + 1,) uint32
    images: np.ndarray  # (postings,) uint16, ascending within a list
    features: np.ndarray  # (postings,) uint16: position in the image's bag
    signatures: np.ndarray  # (postings,) uint64
    norms: np.ndarray  # (images,) float32: length of the tf-idf vector, with tf's square root


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`arange(start, start + length)` for each pair, joined."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def invert(first: int, counts: np.ndarray, shards: Iterable[Bags], idf: np.ndarray) -> Segment:
    """`counts` is each word's number of features in all the shards, which come one at a time."""
    offsets = np.concatenate(([0], np.cumsum(counts)))
    images, features = np.empty((2, offsets[-1]), np.uint16)
    signatures = np.empty(offsets[-1], np.uint64)
    norms = np.zeros(1 << 16, np.float32)
    filled, end = offsets[:-1].copy(), 0
    for bags in shards:
        sizes = np.diff(bags.offsets)
        owners = np.repeat((bags.ids - first).astype(np.uint16), sizes)
        places = ranges(np.zeros_like(sizes), sizes).astype(np.uint16)
        # NumPy sorts 16-bit keys by radix, several times faster than wider ones.
        keys = bags.words.astype(np.uint16) if len(idf) <= 1 << 16 else bags.words
        order = np.argsort(keys, kind="stable")
        added = np.bincount(bags.words, minlength=len(idf))
        slots = ranges(filled, added)
        filled += added
        images[slots], features[slots] = owners[order], places[order]
        signatures[slots] = bags.signatures[order]
        norms += np.sqrt(np.bincount(owners, (idf**2)[bags.words], len(norms)))
        end = int(bags.ids.max(initial=first + end - 1)) - first + 1
    return Segment(first, offsets.astype(np.uint32), images, features, signatures, norms[:end])


def vote(
    segments: Sequence[Segment], idf: np.ndarray, query: Bags, budget: int
) -> tuple[np.ndarray, np.ndarray]:
    """The ids of the images that match the query, ascending, and their scores."""
    chosen = _affordable(segments, query.words, budget)
    words, signatures = query.words[chosen].astype(np.int64), query.signatures[chosen]
    query_norm = max(float(np.linalg.norm(idf[words])), _LEAST_NORM)
    ids, scores = [np.empty(0, np.int64)], [np.empty(0)]
    for segment in segments:
        starts = segment.offsets[words].astype(np.int64)
        lengths = segment.offsets[words + 1] - starts
        postings = ranges(starts, lengths)
        distances = np.bitwise_count(segment.signatures[postings] ^ np.repeat(signatures, lengths))
        close = np.flatnonzero(distances <= _MAX_DISTANCE)
        images = segment.images[postings[close]].astype(np.int64)
        matched = words[np.searchsorted(np.cumsum(lengths), close, side="right")]
        # A word that matches n times in one image, as on a fence, counts as the root of n.
        _, burst, sizes = np.unique(images << 32 | matched, return_inverse=True, return_counts=True)
        weights = _MATCH_WEIGHT[distances[close]] * idf[matched] ** 2 / np.sqrt(sizes[burst])
        votes = np.bincount(images, weights)
        found = np.flatnonzero(votes)
        ids.append(found + segment.first)
        scores.append(votes[found] / np.maximum(segment.norms[found], _LEAST_NORM) / query_norm)
    return np.concatenate(ids), np.concatenate(scores)


def _affordable(segments: Sequence[Segment], words: np.ndarray, budget: int) -> np.ndarray:
    """The query's features with the shortest lists, until `budget` postings are spent."""
    lengths = np.zeros(len(words), np.int64)
    for segment in segments:
        lengths += segment.offsets[words + 1] - segment.offsets[words]
    order = np.argsort(lengths, kind="stable")
    spent_before = np.cumsum(lengths[order]) - lengths[order]
    return np.sort(order[spent_before < budget])
