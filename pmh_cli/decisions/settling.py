"""From rows whose files have been found to the decisions in force, and the contradictions."""

from collections.abc import Iterator, Sequence
from itertools import product

from pmh_cli.base.text import printable
from pmh_cli.decisions.rows import APART, DROP, KEEP, Decided, Decision, refuse

_FOR_A_DROP = "stays in place of a file that you dropped"


def settle(source: str, rows: list[Decision]) -> Decided:
    """Raises UsageError for rows that contradict each other."""
    valid = [row for row in rows if not row.problem]
    kept = {path: row for row in rows if row.word == KEEP for path in row.a.files}
    pairs = ((row, pair) for row in valid if row.word == APART for pair in _pairs(row))
    apart = {(min(pair), max(pair)): row for row, pair in pairs}
    asked = [(row, *pair) for row in valid if row.word == DROP for pair in _pairs(row)[:1]]

    conflicts = [(row, row, "a and b are the same file") for row in valid if _is_idle(row)]
    conflicts += _conflicts(asked, kept, apart)
    # A move may bring two rows onto one file. That is no fault of the user's, so the file stays.
    refuse(source, [(row.line, why) for row, other, why in conflicts if not _moved(row, other)])
    for row, _, why in conflicts:
        row.problem = why

    going, drops = {a: row for row, a, _ in asked if not row.problem}, dict[str, str]()
    for row, a, b in asked:
        if not row.problem and b in going:
            row.problem = (
                f"{printable(a)} may go only while {printable(b)} stays, which line "
                f"{going[b].line} drops. Name a file that stays"
            )
        elif not row.problem:
            drops.setdefault(a, b)
    # Also once the dropped file has gone, or the next prune would take what was to stay.
    staying = {path for row in rows if row.word == DROP for path in row.b.files[:1]}
    reasons = dict.fromkeys({*(staying - drops.keys()), *drops.values()}, _FOR_A_DROP)
    lapsed = (row for row in rows if row.word == APART and row.a.files and row.b.files)
    for row in (row for row in lapsed if row.problem):  # it excuses no leak, but it still protects
        held = {*row.a.files, *row.b.files} - drops.keys()
        reasons |= dict.fromkeys(held, "was set apart by your decision")
    reasons |= dict.fromkeys(kept, "is kept by your decision")
    return Decided(frozenset(apart), reasons, drops, source, rows)


def _pairs(row: Decision) -> list[tuple[str, str]]:
    return [(a, b) for a, b in product(row.a.files, row.b.files) if a != b]


def _is_idle(row: Decision) -> bool:
    return row.word != KEEP and not _pairs(row)


def _moved(*rows: Decision) -> bool:
    return any(row.a.moved or row.b.moved for row in rows)


def _conflicts(
    asked: Sequence[tuple[Decision, str, str]],
    kept: dict[str, Decision],
    apart: dict[tuple[str, str], Decision],
) -> Iterator[tuple[Decision, Decision, str]]:
    """Each drop that another row contradicts, with that row and what it says."""
    for row, a, b in asked:
        if other := kept.get(a):
            yield row, other, f"it drops {printable(a)}, which line {other.line} keeps"
        elif other := apart.get((min(a, b), max(a, b))):
            why = f"it drops {printable(a)} for {printable(b)}, which line {other.line} sets apart"
            yield row, other, why
    onward, walked = {a: (row, b) for row, a, b in asked}, set[str]()
    for path in onward:
        trail = {}
        while path in onward and path not in walked:
            walked.add(path)
            trail[path] = row = onward[path][0]
            path = onward[path][1]
        if other := trail.get(path):
            why = f"it needs {printable(path)} to stay, which line {other.line} drops"
            yield row, other, f"{why}. These drops form a circle, so no file would stay"
