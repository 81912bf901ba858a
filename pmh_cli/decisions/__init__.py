"""The user's decisions file: reading it, finding the files that it names, and settling it."""

import logging
from pathlib import Path

from pmh_cli.decisions.finding import DONE, Finder
from pmh_cli.decisions.reading import read_decisions
from pmh_cli.decisions.settling import settle
from pmh_cli.records.decisions import UNDECIDED, Decided, Decision
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import tables_in
from pmh_cli.store.sightings import read_sightings, write_sightings
from pmh_cli.store.stage_file import try_open
from pmh_cli.text import count, log, printable, say_some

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
    finder = Finder(Path(source), collection, read_sightings(work))
    finder.find_all(rows, tables_in(file) if (file := try_open(work.file("results"))) else None)
    decided = settle(source, rows)
    if remember:
        write_sightings(work, finder.sightings)
    return decided


def explain(decided: Decided) -> None:
    """Names the lines that have no effect, and those that have followed a file."""
    source, troubled = printable(decided.source), [row for row in decided.rows if row.problem]
    if decided.source and not decided.rows:
        log.warning("%s holds no decision", source)
    done = [str(row.line) for row in troubled if row.problem == DONE]
    lines = [f"{source}, line {r.line}: {r.problem}" for r in troubled if r.problem != DONE]
    say_some(lines, "line")
    if done:
        named = ", ".join(done[:_LINES_NAMED]) + (", ..." if done[_LINES_NAMED:] else "")
        verb = "are" if done[1:] else "is"
        log.info("%s: %s %s gone (line %s).", source, count(len(done), "dropped file"), verb, named)
    moves = [
        f"{source}, line {row.line}: {printable(end.name)} is now {printable(end.files[0])}"
        for row in decided.rows
        for end in (row.a, row.b)
        if end.moved and not row.problem
    ]
    say_some(moves, "move", logging.INFO)
