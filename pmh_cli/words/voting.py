"""Scoring a query against the inverted file, by the matches that agree on a transform.

Counting matches, as tf-idf does, drowns a small region in the chance matches of the rest. Few of
those agree on one turn, zoom and shift, so three or four true ones stand out.
"""

from itertools import pairwise
from typing import NamedTuple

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


class Questions(NamedTuple):
    """The features with which some queries ask, by word, so that the lists are read in order."""

    words: np.ndarray
    signatures: np.ndarray
    owners: np.ndarray  # int32: which query
    poses: np.ndarray
    rarities: np.ndarray  # int8


class Audience(NamedTuple):
    """Which images may answer a query: those of a side that it wants, and of another group."""

    sides: np.ndarray  # uint8, by image id: bits
    groups: np.ndarray  # int64, by image id; or empty
    wanted: np.ndarray  # uint8, by query: bits
    own: np.ndarray  # int64, by query: its group


def questions_of(queries: Bags, idf: np.ndarray, lengths: np.ndarray, budget: int) -> Questions:
    """`lengths` are those of each word's lists, over all segments.

    A query reads `budget` postings for each of its words, on average.
    """
    words, lengths = queries.words, lengths.take(queries.words)
    chosen, rarities = np.zeros(len(words), bool), _RARITY * idf.take(words)
    for start, stop in pairwise(queries.offsets.tolist()):
        chosen[start + _affordable(lengths[start:stop], budget * (stop - start))] = True
        rarities[start:stop] -= rarities[start:stop].sum() / max(stop - start, 1) - 0.5
    queries, rarities = queries.only(chosen), np.floor(rarities[chosen]).astype(np.int8)
    owners = np.repeat(np.arange(len(queries), dtype=np.int32), np.diff(queries.offsets))
    # NumPy sorts 16-bit keys by radix, several times faster than wider ones.
    keys = queries.words.astype(np.uint16) if len(idf) <= 1 << 16 else queries.words
    order = keys.argsort(kind="stable")
    columns = (queries.words, queries.signatures, owners, poses_of(queries), rarities)
    return Questions(*(column.take(order) for column in columns))


def vote(segment: Segment, questions: Questions, audience: Audience) -> np.ndarray:
    """A row for each image that matches a query: the query, the image, and the evidence.

    That is two numbers, for plain and for mirrored.
    """
    postings = np.zeros(len(audience.own), np.int64)
    _count_postings(segment.offsets, questions.words, questions.owners, postings)
    # By chance about one posting in sixteen matches. Far more do only in a crowd of copies.
    starts = np.r_[0, np.cumsum(np.minimum(postings, postings // 8 + 4 * _STRETCH))]
    matches, ends = np.empty((starts[-1], 3), np.uint32), starts[:-1].copy()
    lists = (segment.offsets, segment.images, segment.signatures, segment.poses)
    _close_postings(*lists, *questions, matches, ends, starts[1:])
    answers = np.empty(((ends - starts[:-1]).sum() // 2 + 1, 4), np.int32)
    return answers[: _agreeing(matches, starts, ends, segment.first, *audience, answers)].copy()


def _affordable(lengths: np.ndarray, budget: int) -> np.ndarray:
    """The query's features with the shortest lists, until `budget` postings are spent."""
    order = np.sort(lengths << 32 | np.arange(len(lengths)))
    spent_before = np.cumsum(order >> 32) - (order >> 32)
    return order[spent_before < budget] & 0xFFFFFFFF


@kernel
def _count_postings(
    offsets: np.ndarray, words: np.ndarray, owners: np.ndarray, postings: np.ndarray
) -> None:
    for i in range(len(words)):
        postings[np.uint32(owners[i])] += offsets[words[i] + np.uint32(1)] - offsets[words[i]]


@kernel
def _close_postings(
    offsets: np.ndarray,
    images: np.ndarray,
    stored: np.ndarray,
    stored_poses: np.ndarray,
    words: np.ndarray,
    signatures: np.ndarray,
    owners: np.ndarray,
    poses: np.ndarray,
    rarities: np.ndarray,
    matches: np.ndarray,
    ends: np.ndarray,
    limits: np.ndarray,
) -> None:
    """Adds each match at its query's end: both poses, and (2 × image + mirrored) << 8 | weight."""
    u64, close = np.uint64, np.empty(_STRETCH, np.uint32)
    for i in range(len(words)):
        owner, signature = u64(owners[i]), signatures[i]
        first, last, end = u64(offsets[words[i]]), u64(offsets[words[i] + 1]), u64(ends[owner])
        while first < last:
            count, stop = u64(0), min(first + u64(_STRETCH), last)
            for posting in range(first, stop):
                close[count] = posting  # a branch would often be guessed wrong
                count += u64(count_bits(stored[posting] ^ signature) <= _BITS)
            for k in range(min(count, u64(limits[owner]) - end)):
                at = close[k]
                closeness = min(30 - count_bits(stored[at] ^ signature), 24)  # as in the screen
                side = 2 * np.int64(images[at]) + ((stored_poses[at] ^ poses[i]) >> FLIP)
                matches[end, 0], matches[end, 1] = poses[i], stored_poses[at]
                matches[end, 2] = side << 8 | max(closeness + rarities[i], 1)
                end += u64(1)
            first = stop
        ends[owner] = end


@fast_kernel
def _agreeing(
    matches: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    first: int,
    sides: np.ndarray,
    groups: np.ndarray,
    wanted: np.ndarray,
    own: np.ndarray,
    answers: np.ndarray,
) -> int:
    """Answers with the images in which two matches or more agree. Returns their number."""
    most, found = 0, 0
    for query in range(len(ends)):
        most = max(most, ends[query] - starts[query])
    # Chains of each side's matches. Most have one, and cost no more than that.
    heads, chain = np.full(2 << 16, -1, np.int32), np.empty(most, np.int32)
    repeated, table = np.empty(most + 1, np.uint32), np.empty((most, 7), np.int32)
    seen, turn = np.full((2, _SPOTS), -1, np.int64), 0
    for query in range(len(ends)):
        some, count = matches[starts[query] : ends[query]], 0
        for row in range(len(some) - 1, -1, -1):
            side = np.uint32(some[row, 2] >> 8)
            chain[row], heads[side], repeated[count] = heads[side], row, side
            count += chain[row] >= 0
        for side in repeated[:count]:
            image = first + (side >> 1)
            if heads[side] < 0 or image >= len(sides) or not sides[image] & wanted[query]:
                continue
            if len(groups) and groups[image] == own[query]:
                continue
            answers[found, 0], answers[found, 1] = query, image
            for mirrored in range(2):
                rows = _unpack(some, chain, heads[side & ~1 | mirrored], 1 - 2 * mirrored, table)
                answers[found, 2 + mirrored] = _best_transform(table, rows, seen, turn)
                heads[side & ~1 | mirrored], turn = -1, turn + rows
            found += answers[found, 2] + answers[found, 3] > 0
        for row in range(len(some)):
            heads[some[row, 2] >> 8] = -1
    return found


@inner
def _unpack(matches: np.ndarray, chain: np.ndarray, row: int, sign: int, table: np.ndarray) -> int:
    """Fills the table with the chain of matches that starts at `row`, and returns their number."""
    at = 0
    while row >= 0:
        p, q = np.int64(matches[row, 0]), np.int64(matches[row, 1])
        table[at, 0], table[at, 1] = p & SIDE - 1, sign * (p >> Y & SIDE - 1)
        table[at, 2], table[at, 3] = q & SIDE - 1, q >> Y & SIDE - 1
        table[at, 4] = (q >> SIZE & 127) - (p >> SIZE & 127)
        table[at, 5] = (q >> ANGLE) - sign * (p >> ANGLE) & TURN - 1
        table[at, 6] = matches[row, 2] & 255
        at, row = at + 1, chain[row]
    return at


@inner
def _best_transform(table: np.ndarray, rows: int, seen: np.ndarray, turn: int) -> int:
    """The most weight that agrees with one match. Each spot of either image counts once.

    A row is x and y in the query, x and y in the image, zoom, turn and weight.
    `seen` has no number from `turn` up.
    """
    best = 0
    for i in range(0, rows, rows // _PROPOSALS + 1):
        total = 0
        for j in range(rows):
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
                if seen[0, here] != turn + i and seen[1, there] != turn + i:
                    seen[0, here] = seen[1, there] = turn + i
                    total += table[j, 6]
        best = max(best, total + table[i, 6] if total else 0)
        if best > _PLENTY:
            break
    return best
