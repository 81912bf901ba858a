"""Building a segment of the inverted file. For workers only."""

from collections.abc import Iterable

import numpy as np

from pmh_cli.base.compiled import kernel
from pmh_cli.words.bags import Bags
from pmh_cli.words.inverted import FLIP, Segment, poses_of


def invert(first: int, words: int, shards: Iterable[Bags]) -> Segment:
    """Of the shards, which come one at a time, only the postings are held."""
    counts, postings = np.zeros(words, np.int64), []
    for bags in shards:
        owners = np.repeat((bags.ids - first).astype(np.uint16), np.diff(bags.offsets))
        poses = poses_of(bags.frames, bags.offsets, bags.points)
        poses |= bags.flips.astype(np.uint32) << FLIP
        postings.append((bags.words, (owners, bags.signatures, poses)))
        counts += np.bincount(bags.words, minlength=words)
    offsets = np.concatenate(([0], np.cumsum(counts))).astype(np.uint32)
    lists = tuple(np.empty(offsets[-1], kind) for kind in (np.uint16, np.uint64, np.uint32))
    filled = offsets[:-1].copy()
    for some in postings:
        _append(*some, filled, lists)
    return Segment(first, offsets, *lists)


@kernel
def _append(words: np.ndarray, postings: tuple, filled: np.ndarray, lists: tuple) -> None:
    for i in range(len(words)):
        at = filled[words[i]]
        filled[words[i]] += 1
        lists[0][at], lists[1][at], lists[2][at] = postings[0][i], postings[1][i], postings[2][i]
