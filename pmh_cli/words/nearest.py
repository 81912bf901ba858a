"""For each question, its few nearest postings. For workers only.

Lists are read whole, word by word, with all the questions for one list together. A question keeps
the postings that share its surest bit, then its next surest, and so on until few are left. That
tests 64 postings at a time, and a list twice as long takes one test more. It also tells true
matches from chance better than a count of all differing bits, most of which any edit may change.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pmh_cli.compiled import count_bits, inner, kernel, lowest_bit
from pmh_cli.words.inverted import Segment
from pmh_cli.words.poses import FLIP
from pmh_cli.words.questions import SURE, Questions
from pmh_cli.words.slices import BLOCK, LANES, STRIDE, keep_equal, turn

_FAR = 25  # bits of 64, from which a match is as good as chance
# A crowd is features that repeat each other, such as those of one toolbar or of many copies.
_REPEAT, _CROWD = 16, 2  # bits within which one repeats another; places that they may take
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
    u64, longest, rows, filled = np.uint64, 0, matches.rows, matches.ends
    for i in range(len(ends)):
        longest = max(longest, ends[i] - lists.offsets[i])
    room, most = longest // BLOCK + 1, u64(_PATIENCE * places)
    slices = np.empty(STRIDE * room, u64)
    everyone, passed = np.empty(LANES * room, u64), np.empty(LANES * room, u64)
    lanes, left = np.empty(LANES * room + 1, u64), np.empty(most + u64(1), u64)
    signatures, images, poses, tally = lists.signatures, lists.images, lists.poses, np.empty(65, u64).view(np.int64)
    for i in range(len(ends)):
        first, length = u64(lists.offsets[i]), ends[i] - lists.offsets[i]
        blocks = (length + BLOCK - 1) // BLOCK
        turn(signatures[lists.offsets[i] : ends[i]], slices, everyone)
        for q in range(u64(starts[i]), u64(starts[i + 1] if length else 0)):
            signature = questions.signatures[q]
            for lane in range(u64(LANES * blocks if length <= places else 0)):
                passed[lane] = everyone[lane]
            for test in range(SURE if length > places else 0):
                bit = u64(questions.sure[q, test])
                value = signature >> bit & u64(1)
                if test == 0:
                    count = keep_equal(passed, everyone, slices, blocks, bit, value)
                else:
                    count = keep_equal(passed, passed, slices, blocks, bit, value)
                if count <= places:
                    break
            some = near = at = u64(0)
            for lane in range(u64(LANES * blocks)):  # a branch would often be guessed wrong
                lanes[some] = lane
                some += u64(passed[lane] != 0)
            while at < some and near < most:
                lane = lanes[at]
                bits, start = passed[lane], first + lane // u64(LANES) * u64(BLOCK) + lane % u64(LANES)
                left[near] = posting = start + u64(LANES) * u64(lowest_bit(bits))
                near += u64(count_bits(signatures[posting] ^ signature) < _FAR)
                passed[lane] = bits = bits & bits - u64(1)
                at += u64(bits == 0)
            owner = u64(owners[q])
            if near > places:
                near = _chosen(left, near, lists, signature, groups, own[owner], places, varied, tally)
            near = min(near, u64(matches.starts[owner + u64(1)] - filled[owner]))
            end, feature = u64(filled[owner]), np.uint32(questions.features[q]) << 5
            flip = np.uint32(questions.flips[q]) << FLIP
            for k in range(near):
                at = left[k]
                rows[end + k, IMAGE], rows[end + k, POSE] = images[at], poses[at] ^ flip
                rows[end + k, FEATURE] = feature | count_bits(signatures[at] ^ signature)
            filled[owner] = end + near


@inner
def _chosen(
    left: np.ndarray,
    count: int,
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
    for distance in range(len(tally)):  # now how many of each may stay
        tally[distance] = min(tally[distance], places)
        places -= tally[distance]
    chosen = np.uint64(0)
    for k in range(kept):
        distance, left[chosen] = count_bits(signatures[left[k]] ^ signature), left[k]
        tally[distance] -= 1
        chosen += np.uint64(tally[distance] >= 0)
    return chosen
