"""For each question, its few nearest postings. For workers only.

Lists are read whole, word by word, with all the questions for one list together. A question keeps
the postings that share its surest bit, then its next surest, and so on until few are left. That
tests 512 postings at a time, and a list twice as long takes a test or two more. It also tells true
matches from chance better than a count of all differing bits, most of which any edit may change.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pmh_cli.base.compiled import count_bits, inline, inner, kernel, lowest_bit
from pmh_cli.words.inverted import FLIP, SURE, Questions, Segment
from pmh_cli.words.slices import BLOCK, LANES, keep_equal, turn

_FAR = 25  # bits of 64, from which a match is as good as chance
# A crowd is features that repeat each other, such as those of one toolbar or of many copies.
_REPEAT, _CROWD = 16, 2  # bits within which one repeats another; places that they may take
_LEAP = 10  # tests that are made at once, at most. They leave most blocks empty
_PATIENCE = 16  # postings that are looked at for each place, if no test can part them
# A match: the image, its feature's pose with a flip if the match is mirrored, and the asking
# feature times 32 plus the bits that differ.
IMAGE, POSE, FEATURE = range(3)


class Matches(NamedTuple):
    """Query `i` has `rows[starts[i]:ends[i]]`, and room up to the next start."""

    rows: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def with_room(cls, room: np.ndarray) -> "Matches":
        starts = np.r_[0, np.cumsum(room)]
        return cls(np.empty((starts[-1], 3), np.uint32), starts, starts[:-1].copy())


class Lists(NamedTuple):
    """Some words' lists, joined over the segments."""

    offsets: np.ndarray
    images: np.ndarray  # uint32: ids, ascending within a list
    signatures: np.ndarray
    poses: np.ndarray


def joined(
    segments: Iterable[Segment], words: np.ndarray, lengths: np.ndarray, answering: np.ndarray
) -> tuple[Lists, np.ndarray]:
    """The lists of these words, with the images that are `answering`, and where each ends."""
    offsets = np.r_[0, np.cumsum(lengths)]
    lists = Lists(offsets, *(np.empty(offsets[-1], k) for k in (np.uint32, np.uint64, np.uint32)))
    ends = offsets[:-1].copy()
    for one in segments:
        stored = (one.offsets, one.images, one.signatures, one.poses)
        _append(*stored, one.first, answering, words, ends, *lists[1:])
    return lists, ends


@kernel
def _append(
    offsets: np.ndarray,
    images: np.ndarray,
    signatures: np.ndarray,
    poses: np.ndarray,
    first: int,
    answering: np.ndarray,
    words: np.ndarray,
    ends: np.ndarray,
    to_images: np.ndarray,
    to_signatures: np.ndarray,
    to_poses: np.ndarray,
) -> None:
    u64 = np.uint64
    for i in range(len(words)):
        at = u64(ends[i])
        for posting in range(u64(offsets[words[i]]), u64(offsets[words[i] + 1])):
            image = u64(first + images[posting])
            to_images[at], to_signatures[at] = image, signatures[posting]
            to_poses[at] = poses[posting]
            at += u64(image < u64(len(answering)) and answering[image])
        ends[i] = at


@kernel
def add_nearest(
    matches: Matches,
    questions: Questions,
    starts: np.ndarray,
    owners: np.ndarray,
    lists: Lists,
    ends: np.ndarray,
    groups: np.ndarray,
    own: np.ndarray,
    places: int,
    varied: bool,
) -> None:
    """List `i` is asked by questions `starts[i]:starts[i + 1]`, and each gets `places` at most.

    `owners` has each question's query. An image does not answer a query whose `own` group it is
    in. If the answers are to be `varied`, a crowd gets few of the places.
    """
    u64, longest, rows, signatures = np.uint64, 0, matches.rows, lists.signatures
    for i in range(len(ends)):
        longest = max(longest, ends[i] - lists.offsets[i])
    # An odd width spreads the slices over the cache.
    room, left = longest // BLOCK + 1 | 1, np.empty(_PATIENCE * places, u64)
    slices, sets = np.empty((64, LANES * room), u64), np.empty((3, LANES * room), u64)
    blocks, lanes = np.empty((3, room), u64), np.empty(LANES * room + 1, u64)
    tests = np.empty((2, SURE), u64)
    arrays, tally = (slices, sets, blocks, tests), np.empty(_FAR, np.int64)
    for block in range(room):
        blocks[0, block] = block
    for i in range(len(ends)):
        first, length = lists.offsets[i], ends[i] - lists.offsets[i]
        leap = min(max(int(np.log2(length / (2 * places) + 1)), 1), _LEAP)
        turn(signatures[first : ends[i]], slices, sets[0])
        for q in range(u64(starts[i]), u64(starts[i + 1])):
            signature, owner = questions.signatures[q], u64(owners[q])
            for test in range(SURE if length > places else 0):
                bit = u64(questions.sure[q, test])
                tests[0, test], tests[1, test] = bit, (signature >> bit & u64(1)) - u64(1)
            # The set that has passed the tests so far. A function for this would cost a third more.
            held, count, size, test, step = u64(0), length, (length + BLOCK - 1) // BLOCK, 0, leap
            while count > places and test < SURE:
                other, stop = u64(1 + (held == 1)), min(test + step, SURE)
                fewer, smaller = keep_equal(arrays, held, size, other, test, stop)
                if step > 1 and fewer <= places:
                    step = 1  # too many at once
                elif fewer <= 1 and count > 3 * places:
                    break  # a crowd fails as one, and should not be lost for having passed so long
                else:
                    held, count, size, test = other, fewer, smaller, stop
                    step = 3 if count > 16 * places else 1
            near = _listed(sets, blocks, held, size, lanes, signatures, first, signature, left)
            if near > u64(places):
                near = _chosen(
                    left, near, lists, signature, groups, own[owner], places, varied, tally
                )
            end, feature = u64(matches.ends[owner]), np.uint32(questions.features[q]) << 5
            near = min(near, u64(matches.starts[owner + u64(1)]) - end)
            for k in range(near):
                rows[end + k, IMAGE] = lists.images[left[k]]
                rows[end + k, POSE] = lists.poses[left[k]] ^ np.uint32(questions.flips[q]) << FLIP
                rows[end + k, FEATURE] = feature | count_bits(signatures[left[k]] ^ signature)
            matches.ends[owner] = end + near


@inline
def _listed(
    sets: np.ndarray,
    blocks: np.ndarray,
    held: np.uint64,
    size: int,
    lanes: np.ndarray,
    signatures: np.ndarray,
    first: int,
    signature: int,
    left: np.ndarray,
) -> np.uint64:
    """Fills `left` with the postings of one set that are not too far, and returns their number.

    It does without branches, which would often be guessed wrong.
    """
    u64 = np.uint64
    some = near = at = done = u64(0)
    for lane in range(u64(LANES * size)):
        lanes[some] = lane
        some += u64(sets[held, lane] != 0)
    while at < some and near < u64(len(left)):
        lane = lanes[at]
        bits = sets[held, lane] & ~done
        start = u64(first) + blocks[held, lane // u64(LANES)] * u64(BLOCK) + lane % u64(LANES)
        left[near] = posting = start + u64(LANES) * u64(lowest_bit(bits))
        near += u64(count_bits(signatures[posting] ^ signature) < _FAR)
        is_last = bits & bits - u64(1) == 0
        at, done = at + u64(is_last), u64(0) if is_last else bits ^ bits - u64(1)
    return near


@inner
def _chosen(
    left: np.ndarray,
    count: np.uint64,
    lists: Lists,
    signature: int,
    groups: np.ndarray,
    own: int,
    places: int,
    varied: bool,
    tally: np.ndarray,
) -> np.uint64:
    """Moves the nearest of too many postings to the front, and returns their number."""
    kept, signatures = 0, lists.signatures
    tally[:] = 0
    for k in range(count):
        theirs, alike = signatures[left[k]], 0
        for j in range(kept if varied else 0):
            alike += count_bits(signatures[left[j]] ^ theirs) <= _REPEAT
        if alike < _CROWD and groups[lists.images[left[k]]] != own:
            left[kept], kept = left[k], kept + 1
            tally[count_bits(theirs ^ signature)] += 1
    for distance in range(len(tally)):  # from a count to how many of each may stay
        tally[distance] = min(tally[distance], places)
        places -= tally[distance]
    chosen = np.uint64(0)
    for k in range(kept):
        distance, left[chosen] = count_bits(signatures[left[k]] ^ signature), left[k]
        tally[distance] -= 1
        chosen += np.uint64(tally[distance] >= 0)
    return chosen
