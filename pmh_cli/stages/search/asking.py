"""One search: from some pictures' features to the images that answer them. For workers only.

The features find their nearest postings, word by word. Those vote for images by their poses, and
the winners are counted again by their descriptors.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from pmh_cli.base.graph import equal_rows
from pmh_cli.features.extraction import Features
from pmh_cli.stages.search.answers import ANSWER, best_answers
from pmh_cli.store.features import read_features
from pmh_cli.store.folder import WorkFolder, shard_of
from pmh_cli.store.index import map_segment, prefetch_lists
from pmh_cli.store.stage_file import open_file, try_open
from pmh_cli.store.words import read_vocabulary
from pmh_cli.words.inverted import Audience, Effort, Questions, poses_of
from pmh_cli.words.nearest import Matches, add_nearest, joined
from pmh_cli.words.quantising import quantise
from pmh_cli.words.rescoring import rescore
from pmh_cli.words.voting import VOTE, vote

_SEGMENTS = 64  # whose lists are joined. Each array that is mapped holds a file descriptor
_MAPPED, _JOINED = 1 << 23, 1 << 18  # postings at a time: for memory, and for the cache
_MANY_WORDS = 20_000  # that touch most pages of a segment


def answers_for(
    work: WorkFolder,
    asking: Sequence[Features],
    own: np.ndarray,
    audience: Audience,
    effort: Effort,
) -> np.ndarray:
    """A row of ANSWER for each query, best first. `own` is its group."""
    frames = np.array([features.frame for features in asking], np.float32)
    offsets = np.cumsum([0, *(len(features.points) for features in asking)])
    points = np.concatenate([features.points for features in asking])
    packed = np.concatenate([features.descriptors for features in asking])
    vocabulary = read_vocabulary(open_file(work.file("vocabulary")))
    questions = quantise(vocabulary, packed, effort.assignments)
    poses = poses_of(frames, offsets, points)
    votes = votes_for(work, questions, poses, offsets, own, audience, effort).ravel()
    ours = (frames, offsets, points, packed)
    cast = votes["weight"] > 0
    answers, shards = np.zeros(len(votes), ANSWER), np.where(cast, shard_of(votes["image"]), -1)
    for rows in equal_rows(shards):
        # A query does not wait for a run, which may be replacing these.
        if cast[rows[0]] and (shard := try_open(work.shard("features", shards[rows[0]]))):
            ids = shard.mapped("images")["id"]
            at = ids.searchsorted(votes["image"][rows])
            held = ids.take(at, mode="clip") == votes["image"][rows]
            if not len(rows := rows[held]):
                continue
            some = votes[rows]
            wanted, places = np.unique(at[held], return_inverse=True)
            rescore(ours, read_features(shard, wanted).unpacked(), rows // effort.top, places, some)
            answers["image"][rows] = some["image"]
            answers["evidence"][rows, some["mirrored"]] = np.minimum(some["weight"], 2**15 - 1)
    return best_answers(answers.reshape(len(asking), -1), effort.top)


def votes_for(
    work: WorkFolder,
    questions: Questions,
    poses: np.ndarray,
    offsets: np.ndarray,
    own: np.ndarray,
    audience: Audience,
    effort: Effort,
) -> np.ndarray:
    """A row of VOTE for each query, which has features `offsets[i]:offsets[i + 1]`.

    The questions come by word. This passes the index once.
    """
    votes, firsts = np.zeros((len(own), effort.top), VOTE), list(work.shards("index"))
    owners = np.arange(len(own), dtype=np.int32).repeat(np.diff(offsets)).take(questions.features)
    if not len(owners):
        return votes
    starts = np.flatnonzero(np.r_[True, questions.words[1:] != questions.words[:-1], True])
    words = questions.words[starts[:-1]].astype(np.int64)
    for some in (firsts[at : at + _SEGMENTS] for at in range(0, len(firsts), _SEGMENTS)):
        matches = Matches.with_room(np.bincount(owners, minlength=len(own)) * effort.matches)
        lengths = np.sum([map_segment(work, first).lengths(words) for first in some], axis=0)
        for start, stop in _spans(lengths, 0, len(words), _MAPPED):
            segments = [map_segment(work, first) for first in some]
            if len(words) > _MANY_WORDS:
                for segment in segments:
                    prefetch_lists(work, segment, words[start], words[stop - 1])
            for a, b in _spans(lengths, start, stop, _JOINED):
                lists = joined(segments, words[a:b], lengths[a:b], audience.answering)
                asked, rule = (questions, starts[a : b + 1], owners), (effort.places, effort.varied)
                add_nearest(matches, *asked, *lists, audience.groups, own, *rule)
        vote(matches, poses, audience.groups, own, effort.varied, votes)
    return votes


def _spans(lengths: np.ndarray, start: int, stop: int, postings: int) -> Iterator[tuple[int, int]]:
    """Runs of these lists with about that many postings."""
    run = np.cumsum(lengths[start:stop]) // postings
    return pairwise((start + np.flatnonzero(np.diff(run, prepend=-1, append=-1))).tolist())
