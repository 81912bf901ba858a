"""Many searches of the index at once.

First the workers turn the queries into files of questions. Then each segment of the index is
mapped once, and all those files pass by it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from pmh_cli.records.pairs import ORDINARY, REFERENCE, ranks
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.index import list_lengths, map_segment, prefetch_segment
from pmh_cli.store.stage_file import StoredFile, open_file, write_file
from pmh_cli.tasks.context import Bar, Context, batched
from pmh_cli.words.bags import Bags
from pmh_cli.words.inverted import best_answers

Q = TypeVar("Q")

_WORDS = 150_000  # in a file of questions, for each segment that its postings are spread over
_MOST_SEGMENTS = 12  # that count there, which bounds a worker's memory
_MANY_WORDS = 5000  # that touch most pages of a segment
_QUESTIONS = 1 << 32  # a file of them is a scratch file, numbered from here by its first image
_NO_ANSWERS = np.empty((0, 4), np.int64)


class Effort(NamedTuple):
    """What bounds a query's work, whatever the size of the collection."""

    words: int  # at most
    postings: int  # that are read for each word, on average


class Searches:
    """`sides` and `groups` are by image id. An answer is of another side and another group.

    An image of side 0 is no answer. This object lasts as long as the scratch files do.
    """

    def __init__(self, ctx: Context, sides: np.ndarray, groups: np.ndarray) -> None:
        self._ctx, self._segments = ctx, list(ctx.work.shards("index"))
        words = open_file(ctx.work.file("vocabulary")).length("idf")
        lengths = list_lengths((map_segment(ctx.work, first) for first in self._segments), words)
        self._shared = ctx.share(sides=sides, groups=groups, lengths=lengths)

    def run(
        self,
        describe: Callable[[Sequence[Q]], Bags],
        queries: Sequence[Q],
        effort: Effort,
        top: int,
        bar: Bar,
    ) -> np.ndarray:
        """The best answers of each search: rows of a number for it, both images, and the evidence.

        `describe` gives one bag or more for each query, under the id of the image that asks.
        """
        ctx = self._ctx
        most = _WORDS * min(len(self._segments), _MOST_SEGMENTS) // effort.words + 1
        size = len(ctx.split(np.arange(len(queries)), most)[0])
        with ctx.scratch():
            write = partial(_write_questions, ctx.work, self._shared, describe, effort.postings)
            files = ctx.map_batches(write, queries, size, bar)[0]
            shares = -(-3 * ctx.executor.workers // len(self._segments))
            tasks = list(product(self._segments, batched(files, len(files) // shares + 1)))
            found = ctx.map(partial(_search, ctx.work, self._shared, top), tasks, "searching")
        answers = best_answers(np.vstack([_NO_ANSWERS, *found]), top)
        return np.c_[answers[:, 0], answers[:, 0] >> 8, answers[:, 1:]]


def _write_questions(
    work: WorkFolder,
    shared: StoredFile,
    describe: Callable[..., Bags],
    postings: int,
    queries: Sequence,
) -> list[StoredFile]:
    from pmh_cli.words.voting import questions_of

    bags, idf = describe(queries), open_file(work.file("vocabulary")).read("idf")
    questions = questions_of(bags, idf, shared.read("lengths"), postings)
    path = work.scratch(_QUESTIONS + int(bags.ids[0]))
    write_file(path, "questions", "", {"ids": bags.ids, **questions._asdict()}, durable=False)
    return [open_file(path)]


def _search(
    work: WorkFolder, shared: StoredFile, top: int, task: tuple[int, Sequence[StoredFile]]
) -> np.ndarray:
    from pmh_cli.words.voting import Audience, Questions, vote

    segment, found = map_segment(work, task[0]), [_NO_ANSWERS]
    sides, groups = shared.mapped("sides"), shared.mapped("groups")
    if sum(file.length("words") for file in task[1]) > _MANY_WORDS:
        prefetch_segment(work, task[0])
    for file in task[1]:
        ids, questions = file.read("ids"), Questions(*map(file.mapped, Questions._fields))
        both = np.uint8(ORDINARY | REFERENCE)
        wanted = np.where(sides[ids] == both, both, both ^ sides[ids])
        answers = vote(segment, questions, Audience(sides, groups, wanted, groups[ids]))
        answers = best_answers(answers, top).astype(np.int64)
        answers[:, 0] = (ids << 8 | ranks(ids))[answers[:, 0]]
        found.append(answers)
    return np.vstack(found)
