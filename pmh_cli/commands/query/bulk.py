"""Many queries on the workers. Their answers come in order, while later ones are being found."""

import signal
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain
from logging import DEBUG

import numpy as np

from pmh_cli.base.config import Request
from pmh_cli.base.errors import PmhError, Unreadable
from pmh_cli.base.text import log
from pmh_cli.commands.query.inputs import Inputs, list_inputs
from pmh_cli.commands.query.terms import Answer, Query, Terms
from pmh_cli.sources.copies import Copies
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file
from pmh_cli.workers import Lost, local, machine
from pmh_cli.workers.compiling import load_extractor
from pmh_cli.workers.context import Context, batched
from pmh_cli.workers.fetching import in_parts
from pmh_cli.workers.worker import time_limit

_WORKER_BYTES = 500 * 2**20  # with its libraries, a batch's pictures and their matches
_BATCH = 64  # queries at most. They share a pass of the index, and wait for each other
_TURNS = 6  # batches for each worker at least, so that rows come early and workers end together
_WAVE = 16  # batches for each worker. No more answers than these wait for one that is slow

_Task = Callable[[Sequence[Query]], list[Answer]]


@contextmanager
def answering(terms: Terms, request: Request) -> Iterator[tuple[Inputs, Iterator[Answer]]]:
    """The queries, and an answer for each in their order. Leaving the block stops the work."""
    affordable = max(machine.usable_memory() // 2 // _WORKER_BYTES, 1)
    jobs = request.jobs or min(machine.usable_cores(), affordable)
    with (
        tempfile.TemporaryDirectory(prefix="pmh-") as folder,
        closing(local.LocalExecutor(jobs, chatter=log.isEnabledFor(DEBUG))) as executor,
    ):
        scratch = WorkFolder.at(folder)
        ctx = Context(scratch, terms.settings, executor, _WORKER_BYTES, request.bars)
        ctx.copies.create()
        inputs = list_inputs(ctx, request)
        yield inputs, _answers(ctx, terms, inputs)


def _answers(ctx: Context, terms: Terms, inputs: Inputs) -> Iterator[Answer]:
    rows, workers = range(len(inputs.catalog.paths)), ctx.executor.workers
    size = int(np.clip(len(rows) // (_TURNS * workers), 1, _BATCH))
    task = partial(_on_worker, terms, _vocabulary(terms), ctx.copies)
    for part in in_parts(ctx, inputs.catalog, inputs.members()):
        for wave in batched(rows[part], _WAVE * workers * size):
            batches = batched([*map(inputs.query, wave)], size)
            yield from chain.from_iterable(_in_order(ctx, terms, task, batches))


def _in_order(
    ctx: Context, terms: Terms, task: _Task, batches: list[Sequence[Query]]
) -> Iterator[list[Answer]]:
    """A batch that kills its worker is tried again query by query, once the others are done."""
    waiting, due = dict[int, list[Answer] | Lost](), 0
    for position, result in ctx.executor.run(task, batches):
        waiting[position] = result
        while isinstance(ready := waiting.get(due), list):
            del waiting[due]
            due += 1
            yield ready
    for position, result in sorted(waiting.items()):
        if isinstance(result, Lost):
            answers, killers = ctx.map_batches(task, batches[position], 1, int)
            answers += [Answer(one.path, failure=_cause(lost, terms)) for one, lost in killers]
            result = sorted(answers, key=lambda answer: answer.path)
        yield result


def _cause(lost: Lost, terms: Terms) -> Unreadable:
    if lost.timed_out:
        limit = terms.settings.time_limit
        return Unreadable(f"it took longer than --time-limit allows, which is {limit} s to decode")
    if lost.crashed:
        return Unreadable("it, or an image that it was compared with, crashed the decoder")
    return Unreadable("its worker was killed, probably for lack of memory")


def _vocabulary(terms: Terms) -> str:
    return open_file(terms.work.file("vocabulary")).stamp


def _on_worker(
    terms: Terms, vocabulary: str, fetched: Copies, queries: Sequence[Query]
) -> list[Answer]:
    import cv2

    from pmh_cli.commands.query.batch import answer_batch

    cv2.setNumThreads(1)
    load_extractor(terms.settings)
    with time_limit(0):
        answers = answer_batch(terms, queries, fetched, signal.alarm)
    if _vocabulary(terms) != vocabulary:  # its words mean nothing to the index until that follows
        raise PmhError("a run has replaced the vocabulary. Ask again when it has finished")
    return answers
