"""Scoring images by the matches that agree on a transform. For workers only.

Counting matches, as tf-idf does, drowns a small region in the chance matches of the rest. Few of
those agree on one turn, zoom and shift, so three or four true ones stand out.
"""

import numpy as np

from pmh_cli.base.compiled import fast_kernel, inner
from pmh_cli.words.inverted import ANGLE, FLIP, OCTAVE, SIDE, SIZE, TURN, Y
from pmh_cli.words.nearest import FEATURE, IMAGE, POSE, Matches

# How far a match may stray from another: in turn, in zoom, and as a share of their distance.
_TURN, _ZOOM, _DRIFT = 5, 6, 0.3
_PROPOSALS = 48
_PLENTY = 400  # evidence at which no better transform is sought
_COS = np.cos(np.arange(TURN) * 2 * np.pi / TURN).astype(np.float32)
_SIN = np.sin(np.arange(TURN) * 2 * np.pi / TURN).astype(np.float32)
_ZOOMS = np.exp2(np.arange(-128, 128) / OCTAVE).astype(np.float32)
_SPOTS = 1021  # a prime
_CELLS = 16  # along each side of a query
# An image for a query. Its transform takes the query's poses, upside down if it is mirrored, to
# the image's: the match at the `anchor` stays, and the rest turn and zoom around it.
VOTE = np.dtype([("image", "<i8"), ("mirrored", "<i8"), ("weight", "<i8"), ("anchor", "<i4", (6,))])


@fast_kernel
def vote(
    matches: Matches,
    poses: np.ndarray,
    groups: np.ndarray,
    own: np.ndarray,
    varied: bool,
    votes: np.ndarray,
) -> None:
    """Enters the images of other groups into each query's row of `votes`, which is best first.

    If they are to be `varied`, an image counts less where stronger ones match the query too. So a
    crowd that shares a toolbar does not hide the one image that shares the photo beside it.
    """
    most, size = 1, 1
    for query in range(len(votes)):
        most = max(most, matches.ends[query] - matches.starts[query])
    while size < 8 * most:
        size *= 2
    # Chains of each candidate's matches. Most have one, and cost no more than that.
    heads, chain = np.full(size, -1, np.int32), np.empty(most, np.int32)
    slots, repeated = np.empty(most, np.uint32), np.empty(most + 1, np.uint32)
    table, seen, turn = np.empty((most, 8), np.int32), np.full((2, _SPOTS), -1, np.int64), 0
    found, claims = np.empty((most, 3), np.int64), np.empty(_CELLS**2, np.int64)
    for query in range(len(votes)):
        some, count, agreed = matches.rows[matches.starts[query] : matches.ends[query]], 0, 0
        for row in range(len(some)):
            candidate = _candidate(some, row)
            slot = np.uint32(candidate & size - 1)
            while heads[slot] >= 0 and _candidate(some, heads[slot]) != candidate:
                slot = np.uint32(slot + 1 & size - 1)
            chain[row], heads[slot], slots[row], repeated[count] = heads[slot], row, slot, slot
            count += chain[row] >= 0 and chain[chain[row]] < 0
        for slot in repeated[:count]:
            rows = _unpack(some, poses, chain, heads[slot], table)
            weight, anchor = _best_transform(table, rows, seen, turn)
            turn += rows
            if weight and groups[some[heads[slot], IMAGE]] != own[query]:
                at, agreed = agreed, agreed + 1
                while at and weight > found[at - 1, 0]:
                    for column in range(3):
                        found[at, column] = found[at - 1, column]
                    at -= 1
                found[at, 0], found[at, 1], found[at, 2] = weight, heads[slot], anchor
        for row in range(len(some)):
            heads[slots[row]] = -1
        claims[:], best = 0, votes[query]
        for k in range(agreed):
            weight, head, anchor = found[k, 0], found[k, 1], found[k, 2]
            if weight <= best[-1].weight:
                break
            rows = _unpack(some, poses, chain, head, table)
            if varied:
                _agreeing(table, rows, anchor, seen, turn)
                weight, turn = _unclaimed(table, rows, claims, k), turn + 1
            at = len(best) - 1
            if weight > best[at].weight:
                while at and weight > best[at - 1].weight:
                    best[at], at = best[at - 1], at - 1
                best[at].image, best[at].mirrored = some[head, IMAGE], _candidate(some, head) & 1
                best[at].weight = weight
                for column in range(6):
                    best[at].anchor[column] = table[anchor, column]


@inner
def _candidate(matches: np.ndarray, row: int) -> int:
    """An image is two candidates: plain and mirrored."""
    return 2 * np.int64(matches[row, IMAGE]) + (matches[row, POSE] >> FLIP)


@inner
def _unpack(
    matches: np.ndarray, poses: np.ndarray, chain: np.ndarray, row: int, table: np.ndarray
) -> int:
    """Fills the table with the chain of matches that starts at `row`, and returns their number.

    A row is x and y in the query, x and y in the image, zoom, turn, weight, and a mark.
    """
    at, sign = 0, 1 - 2 * (_candidate(matches, row) & 1)
    while row >= 0:
        p, q = np.int64(poses[matches[row, FEATURE] >> 5]), np.int64(matches[row, POSE])
        table[at, 0], table[at, 1] = p & SIDE - 1, sign * (p >> Y & SIDE - 1)
        table[at, 2], table[at, 3] = q & SIDE - 1, q >> Y & SIDE - 1
        table[at, 4] = (q >> SIZE & 127) - (p >> SIZE & 127)
        table[at, 5] = (q >> ANGLE) - sign * (p >> ANGLE) & TURN - 1
        table[at, 6] = min(30 - np.int64(matches[row, FEATURE] & 31), 24)  # as in the screen
        at, row = at + 1, chain[row]
    return at


@inner
def _best_transform(table: np.ndarray, rows: int, seen: np.ndarray, turn: int) -> tuple[int, int]:
    """The most weight that agrees with one match, and that match.

    `seen` has no number from `turn` up.
    """
    best = anchor = 0
    for i in range(0, rows, rows // _PROPOSALS + 1):
        total = _agreeing(table, rows, i, seen, turn + i)
        if total > best:
            best, anchor = total, i
        if best > _PLENTY:
            break
    return best, anchor


@inner
def _agreeing(table: np.ndarray, rows: int, i: int, seen: np.ndarray, turn: int) -> int:
    """Marks the matches that agree with this one, and weighs them. Each spot counts once."""
    total = 0
    for j in range(rows):
        table[j, 7] = j == i
        if (table[j, 5] - table[i, 5] + _TURN) & TURN - 1 > 2 * _TURN:
            continue
        if abs(table[j, 4] - table[i, 4]) > _ZOOM:
            continue
        zoom = _ZOOMS[table[i, 4] + 128]
        x, y = zoom * (table[j, 0] - table[i, 0]), zoom * (table[j, 1] - table[i, 1])
        cos, sin = _COS[table[i, 5]], _SIN[table[i, 5]]
        miss_x = cos * x - sin * y - (table[j, 2] - table[i, 2])
        miss_y = sin * x + cos * y - (table[j, 3] - table[i, 3])
        if 9 < x * x + y * y > (miss_x**2 + miss_y**2 - 30) / _DRIFT**2:
            here = (table[j, 0] // 2 * SIDE + table[j, 1] // 2) % _SPOTS
            there = (table[j, 2] // 2 * SIDE + table[j, 3] // 2) % _SPOTS
            if seen[0, here] != turn and seen[1, there] != turn:
                seen[0, here] = seen[1, there] = turn
                total, table[j, 7] = total + table[j, 6], 1
    return total + table[i, 6] if total else 0


@inner
def _unclaimed(table: np.ndarray, rows: int, claims: np.ndarray, turn: int) -> int:
    """The marked matches' weight. It falls to a quarter for each earlier claim to their cell."""
    total = 0.0
    for j in range(rows):
        cell = table[j, 0] * _CELLS // SIDE * _CELLS + abs(table[j, 1]) * _CELLS // SIDE
        if table[j, 7]:
            if claims[cell] >> 16 != turn + 1:
                claims[cell] = turn + 1 << 16 | min((claims[cell] & 0xFFFF) + 1, 16)
            total += table[j, 6] / (1 << 2 * ((claims[cell] & 0xFFFF) - 1))
    return int(np.ceil(total))
