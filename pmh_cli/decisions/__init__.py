"""The user's decisions file: reading it, finding the files that it names, and settling it."""

import logging
import os
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path

from pmh_cli.base.text import count, log, printable, say_some
from pmh_cli.decisions.finding import Finder
from pmh_cli.decisions.rows import DONE, DROP, GONE, UNDECIDED, Decided, Decision, read_decisions
from pmh_cli.decisions.settling import settle
from pmh_cli.decisions.sightings import Done, read_seen, write_seen
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import results_in
from pmh_cli.store.stage_file import try_open

_LINES_NAMED = 10


def decide(
    work: WorkFolder,
    source: str,
    collection: Collection,
    rows: list[Decision] | None = None,
    *,
    remember: bool = False,
) -> Decided:
    """What the file at `source` says of this collection.

    `rows` are its rows, if they have been read. Only the lock's holder may `remember`.
    """
    if not source:
        return UNDECIDED
    rows = read_decisions(Path(source)) if rows is None else rows
    finder = Finder(Path(source), collection, read_seen(work))
    finder.find_all(rows, results_in(file) if (file := try_open(work.file("results"))) else None)
    decided = settle(source, rows)
    if remember:
        write_seen(work, finder.seen)
    return decided


@contextmanager
def carrying_out(work: WorkFolder, decided: Decided, going: Container[str]) -> Iterator[None]:
    """Around a prune of these files. Their drops count as done before any of them moves."""
    rows = (row for row in decided.rows if row.word == DROP and not row.problem)
    deeds = {row.deed(path): path for row in rows if (path := row.a.files[0]) in going}
    if not deeds:
        yield
        return
    seen = read_seen(work)
    seen.done.update({key: Done.before_moving(decided.source, path) for key, path in deeds.items()})
    write_seen(work, seen)
    try:
        yield
    finally:
        for key, path in deeds.items():
            if os.path.lexists(path):
                del seen.done[key]
        write_seen(work, seen)


def explain(decided: Decided) -> None:
    """Names the lines that have no effect, and those that have followed a file."""
    source, troubled = printable(decided.source), [row for row in decided.rows if row.problem]
    if decided.source and not decided.rows:
        log.warning("%s holds no decision", source)
    faulty = (row for row in troubled if row.problem not in (GONE, DONE))
    say_some([f"{source}, line {row.line}: {row.problem}" for row in faulty], "line")
    for problem, state in ((GONE, "gone"), (DONE, "back, and a drop applies only once")):
        if done := [str(row.line) for row in troubled if row.problem == problem]:
            named = ", ".join(done[:_LINES_NAMED]) + (", ..." if done[_LINES_NAMED:] else "")
            files = f"{count(len(done), 'dropped file')} {'are' if done[1:] else 'is'}"
            log.info("%s: %s %s (line %s).", source, files, state, named)
    moves = [
        f"{source}, line {row.line}: {printable(end.name)} is now {printable(end.files[0])}"
        for row in decided.rows
        for end in (row.a, row.b)
        if end.moved and not row.problem
    ]
    say_some(moves, "move", logging.INFO)
