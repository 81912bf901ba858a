"""Scoring a query against the inverted file, by tf-idf and signatures."""

from collections.abc import Sequence

import numpy as np

from pmh_cli.compiled import count_bits, kernel
from pmh_cli.words.bags import Bags
from pmh_cli.words.inverted import Segment

# A match's weight by the Hamming distance of its signatures. Past 24 bits, most are chance.
_MATCH_WEIGHT = np.exp(-((np.arange(65) / 16.0) ** 2))
_MAX_DISTANCE = 24
# An image with a handful of features would otherwise win on a single chance match.
_LEAST_NORM = 32.0


def vote(
    segments: Sequence[Segment], idf: np.ndarray, query: Bags, budget: int
) -> tuple[np.ndarray, np.ndarray]:
    """The ids of the images that match the query, ascending, and their scores."""
    chosen = _affordable(segments, query.words, budget)
    words, signatures = query.words[chosen].astype(np.int64), query.signatures[chosen]
    query_norm = max(float(np.linalg.norm(idf[words])), _LEAST_NORM)
    ids, scores = [np.empty(0, np.int64)], [np.empty(0)]
    for segment in segments:
        lists = (segment.offsets, segment.images, segment.signatures)
        votes = _votes(*lists, len(segment.norms), words, signatures, idf[words] ** 2)
        found = np.flatnonzero(votes > 0)
        ids.append(found + segment.first)
        scores.append(votes[found] / np.maximum(segment.norms[found], _LEAST_NORM) / query_norm)
    return np.concatenate(ids), np.concatenate(scores)


@kernel
def _votes(
    offsets: np.ndarray,
    images: np.ndarray,
    stored: np.ndarray,
    count: int,
    words: np.ndarray,
    signatures: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """For each of a segment's `count` images. The query's `words` are in order."""
    votes, sums = np.zeros(count), np.zeros(count)
    matches, touched, reached = np.zeros(count, np.int32), np.empty(count, np.int32), 0
    for i, word in enumerate(words):
        for posting in range(np.uint64(offsets[word]), np.uint64(offsets[word + 1])):
            distance = count_bits(stored[posting] ^ signatures[i])
            if distance <= _MAX_DISTANCE:
                image = images[posting]
                if not matches[image]:
                    touched[reached] = image
                    reached += 1
                matches[image] += 1
                sums[image] += _MATCH_WEIGHT[distance]
        if i + 1 == len(words) or words[i + 1] != word:
            # A word that matches n times in one image, as on a fence, counts as the root of n.
            for image in touched[:reached]:
                votes[image] += weights[i] * sums[image] / np.sqrt(matches[image])
                sums[image], matches[image] = 0, 0
            reached = 0
    return votes


def _affordable(segments: Sequence[Segment], words: np.ndarray, budget: int) -> np.ndarray:
    """The query's features with the shortest lists, until `budget` postings are spent."""
    lengths = np.zeros(len(words), np.int64)
    for segment in segments:
        lengths += segment.offsets[words + 1] - segment.offsets[words]
    order = np.argsort(lengths, kind="stable")
    spent_before = np.cumsum(lengths[order]) - lengths[order]
    return np.sort(order[spent_before < budget])
