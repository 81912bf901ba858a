"""Scoring a query against the inverted file, by the matches that agree on a transform.

Counting matches, as tf-idf does, drowns a small region in the chance matches of the rest. Few of
those agree on one turn, zoom and shift, so three or four true ones stand out.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pmh_cli.compiled import count_bits, fast_kernel, inner, kernel
from pmh_cli.words.bags import Bags
from pmh_cli.words.inverted import Segment
from pmh_cli.words.poses import ANGLE, FLIP, OCTAVE, SIDE, SIZE, TURN, Y, poses_of

_BITS = 23  # of 64: chance matches of one word mostly differ in more
_RARITY = 4  # what a unit of idf is worth, in bits of the signature
# How far a match may stray from another: in turn, in zoom, and as a share of their distance.
_TURN, _ZOOM, _DRIFT = 5, 6, 0.3
_PROPOSALS = 48
_PLENTY = 400  # evidence at which no better transform is sought
_COS = np.cos(np.arange(TURN) * 2 * np.pi / TURN).astype(np.float32)
_SIN = np.sin(np.arange(TURN) * 2 * np.pi / TURN).astype(np.float32)
_ZOOMS = np.exp2(np.arange(-128, 128) / OCTAVE).astype(np.float32)
_SPOTS = 1021  # a prime
_STRETCH = 1024  # postings at a time


def vote(
    segments: Sequence[Segment], idf: np.ndarray, queries: Bags, budget: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each query: the ids of the images that match it, and their evidence, plain and mirrored.

    A query reads `budget` postings for each of its words, on average.
    The lists are read once for all queries, in order, which is several times faster.
    """
    words, poses, spans = queries.words, poses_of(queries), list(pairwise(queries.offsets.tolist()))
    lengths = np.zeros(len(words), np.int64)
    for segment in segments:
        lengths += segment.offsets.take(words + 1) - segment.offsets.take(words)
    chosen, rarities = np.zeros(len(words), bool), _RARITY * idf.take(words)
    for start, stop in spans:
        chosen[start + _affordable(lengths[start:stop], budget * (stop - start))] = True
        rarities[start:stop] -= rarities[start:stop].sum() / max(stop - start, 1) - 0.5
    rows, rarities = np.flatnonzero(chosen), np.floor(rarities).astype(np.int32)
    # NumPy sorts 16-bit keys by radix, several times faster than wider ones.
    keys = words[rows].astype(np.uint16) if len(idf) <= 1 << 16 else words[rows]
    rows = rows[keys.argsort(kind="stable")]
    owners = np.repeat(np.arange(len(spans)), np.diff(queries.offsets))
    # By chance about one posting in sixteen matches. Far more do only in a crowd of copies.
    postings = np.bincount(owners, lengths * chosen, len(spans)).astype(np.int64)
    starts = np.r_[0, np.cumsum(np.minimum(postings, postings // 8 + 4 * _STRETCH))]
    matches = np.empty((starts[-1], 3), np.uint32)
    found = [[(np.empty(0, np.int64), np.empty((0, 2), np.int32))] for _ in spans]
    asked = (rows, words[rows], queries.signatures[rows], owners[rows])
    for segment in segments:
        ends, lists = starts.copy(), (segment.images, segment.signatures, segment.poses)
        _close_postings(segment.offsets, *lists, *asked, matches, ends, starts[1:])
        for own, start, end in zip(found, starts.tolist(), ends.tolist(), strict=False):
            ids, evidence = _agreeing(matches[start:end], poses, rarities)
            own.append((ids + segment.first, evidence))
    return [(np.concatenate([i for i, _ in own]), np.vstack([e for _, e in own])) for own in found]


def _affordable(lengths: np.ndarray, budget: int) -> np.ndarray:
    """The query's features with the shortest lists, until `budget` postings are spent."""
    order = np.sort(lengths << 32 | np.arange(len(lengths)))
    spent_before = np.cumsum(order >> 32) - (order >> 32)
    return order[spent_before < budget] & 0xFFFFFFFF


@kernel
def _close_postings(
    offsets: np.ndarray,
    images: np.ndarray,
    stored: np.ndarray,
    poses: np.ndarray,
    rows: np.ndarray,
    words: np.ndarray,
    signatures: np.ndarray,
    owners: np.ndarray,
    matches: np.ndarray,
    ends: np.ndarray,
    limits: np.ndarray,
) -> None:
    """Adds each match at its query's end: its row, the pose, and image << 8 | bits that differ."""
    u64, close = np.uint64, np.empty(_STRETCH, np.uint32)
    for i in range(len(rows)):
        last, signature, end = offsets[words[i] + 1], signatures[i], u64(ends[owners[i]])
        for first in range(offsets[words[i]], last, _STRETCH):
            count = u64(0)
            for posting in range(u64(first), u64(min(first + _STRETCH, last))):
                close[count] = posting  # a branch would often be guessed wrong
                count += u64(count_bits(stored[posting] ^ signature) <= _BITS)
            for k in range(min(count, u64(limits[owners[i]]) - end)):
                at, bits = close[k], count_bits(stored[close[k]] ^ signature)
                matches[end, 0], matches[end, 1] = rows[i], poses[at]
                matches[end, 2] = np.int64(images[at]) << 8 | bits
                end += u64(1)
        ends[owners[i]] = end


@fast_kernel
def _agreeing(
    matches: np.ndarray, poses: np.ndarray, rarities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The images in which two matches or more agree, and the evidence for each handedness."""
    count, last = len(matches), 0
    sides = np.empty(count, np.int32)  # 2 × image + mirrored
    for row in range(count):
        sides[row] = 2 * (matches[row, 2] >> 8) + (
            (matches[row, 1] ^ poses[matches[row, 0]]) >> FLIP
        )
        last = max(last, sides[row] | 1)
    starts = np.zeros(last + 3, np.int32)
    for row in range(count):
        starts[sides[row] + 2] += 1
    for side in range(2, len(starts)):
        starts[side] += starts[side - 1]
    table = np.empty((count, 7), np.int32)
    for row in range(count):
        p, q = np.int64(poses[matches[row, 0]]), np.int64(matches[row, 1])
        sign, at = 1 - 2 * (sides[row] & 1), starts[sides[row] + 1]
        starts[sides[row] + 1] += 1
        table[at, 0], table[at, 1] = p & SIDE - 1, sign * (p >> Y & SIDE - 1)
        table[at, 2], table[at, 3] = q & SIDE - 1, q >> Y & SIDE - 1
        table[at, 4] = (q >> SIZE & 127) - (p >> SIZE & 127)
        table[at, 5] = (q >> ANGLE) - sign * (p >> ANGLE) & TURN - 1
        closeness = min(30 - np.int64(matches[row, 2] & 255), 24)  # as in the screen
        table[at, 6] = max(closeness + rarities[matches[row, 0]], 1)
    ids, evidence = np.empty(count // 2 + 1, np.int64), np.zeros((count // 2 + 1, 2), np.int32)
    found, seen = 0, np.full((2, _SPOTS), -1, np.int32)
    for side in range(last + 1):
        if starts[side + 1] - starts[side] > 1:
            best = _best_transform(table, starts[side], starts[side + 1], seen)
            if best:
                found += not found or ids[found - 1] != side >> 1
                ids[found - 1], evidence[found - 1, side & 1] = side >> 1, best
    return ids[:found], evidence[:found]


@inner
def _best_transform(table: np.ndarray, start: int, stop: int, seen: np.ndarray) -> int:
    """The most weight that agrees with one match. Each spot of either image counts once.

    A row is x and y in the query, x and y in the image, zoom, turn and weight.
    """
    best = 0
    for i in range(start, stop, (stop - start) // _PROPOSALS + 1):
        total = 0
        for j in range(start, stop):
            turned = (table[j, 5] - table[i, 5] + _TURN & TURN - 1) > 2 * _TURN
            if turned | (abs(table[j, 4] - table[i, 4]) > _ZOOM) | (i == j):
                continue
            one, other = _ZOOMS[table[i, 4] + 128] / 2, _ZOOMS[table[j, 4] + 128] / 2
            cos = one * _COS[table[i, 5]] + other * _COS[table[j, 5]]
            sin = one * _SIN[table[i, 5]] + other * _SIN[table[j, 5]]
            x, y = table[j, 0] - table[i, 0], table[j, 1] - table[i, 1]
            u, v = table[j, 2] - table[i, 2], table[j, 3] - table[i, 3]
            miss = (cos * x - sin * y - u) ** 2 + (sin * x + cos * y - v) ** 2
            apart = min(abs(x) + abs(y), abs(u) + abs(v)) > 2
            if apart and miss < _DRIFT**2 * (u * u + v * v) + 25:
                here, there = (x * SIDE + y) % _SPOTS, (u * SIDE + v) % _SPOTS
                if seen[0, here] != i and seen[1, there] != i:
                    seen[0, here] = seen[1, there] = i
                    total += table[j, 6]
        best = max(best, total + table[i, 6] if total else 0)
        if best > _PLENTY:
            break
    return best
