"""The rows of a decisions file. A row that makes no sense stops the command.

Passing over it would not be safe: a mistyped `keep` would let its file be pruned.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pmh_cli.base.errors import UsageError
from pmh_cli.base.sheets import Row, column_name, read_rows, trimmed
from pmh_cli.base.text import NOT_UTF8, count, printable
from pmh_cli.store.results import Results
from pmh_cli.store.stage_file import stamp_of

APART, KEEP, DROP = WORDS = ("apart", "keep", "drop")
COLUMNS = ("decision", "a", "b", "a_sha256", "b_sha256")
# The problems of a drop that has been carried out.
GONE = "its file is gone, as after a prune"
DONE = "it was carried out once, and its file has come back"
_MOST_BYTES = 100_000_000  # about 350,000 rows with hashes
_FAULTS_NAMED = 10
_DIGEST = re.compile("[0-9a-f]{64}|")
_ROW_INSIDE = re.compile(  # a further line that has a decision as its first or its last value
    r"[\r\n]\W*({0})\W*[,;\t|]|[\r\n].*[,;\t|]\W*({0})\W*$".format("|".join(WORDS)), re.I | re.M
)
_DIGEST_COLUMNS = {
    end: (f"{end}_sha256", f"sha256_{end}", f"{end}_hash", f"hash_{end}") for end in "ab"
}
_OURS = {*COLUMNS, *_DIGEST_COLUMNS["a"], *_DIGEST_COLUMNS["b"]}


@dataclass
class End:
    """One of the files that a row names."""

    name: str  # as typed
    digest: str  # SHA-256 in hex, or empty
    # Several, if it may have moved to any of them. In a row with a problem, those with its name.
    files: list[str] = field(default_factory=list)
    moved: bool = False
    portable: str = ""  # a name that finds it wherever the decisions file lies


@dataclass
class Decision:
    line: int
    word: str
    a: End
    b: End  # `keep` does not look at it
    further: dict[str, str]  # the user's own columns
    problem: str = ""  # why it has no effect
    doubt: str = ""  # why its names may not be as they were typed

    def deed(self, path: str) -> str:
        """The same for a drop of the file at `path`, however its row is worded."""
        return f"{self.a.digest} {self.b.digest} {path}"


@dataclass(frozen=True)
class Decided:
    """The decisions that are in force, by the files' present paths."""

    apart: frozenset[tuple[str, str]] = frozenset()  # each pair in ascending order
    kept: Mapping[str, str] = field(default_factory=dict)  # a file, and why it stays
    drops: Mapping[str, str] = field(default_factory=dict)  # a file, and the one that stays
    source: str = field(default="", compare=False)  # the file's path
    rows: list[Decision] = field(default_factory=list, compare=False)

    @property
    def stamp(self) -> str:
        """Of what results depend on. Empty if no decision is in force."""
        parts = [sorted(self.apart), sorted(self.kept.items()), sorted(self.drops.items())]
        return stamp_of(parts) if any(parts) else ""

    def pins(self, results: Results) -> dict[str, str]:
        """The files that must stay, with the reasons.

        Two that are apart share a group only in a leak check, or if the decision is newer than
        the groups. Then either might go in favour of a copy of the other.
        """
        rows = results.rows_with("path", {path for pair in self.apart for path in pair})
        groups = dict(zip(results.values("path", rows), results.values("group", rows), strict=True))
        pins: dict[str, str] = {}
        for a, b in sorted(self.apart):
            if groups.get(a) and groups[a] == groups.get(b):
                pins |= {a: f"is apart from {b}", b: f"is apart from {a}"}
        return {**pins, **self.kept}


UNDECIDED = Decided()


def read_decisions(source: Path) -> list[Decision]:
    if not source.is_file():
        raise UsageError(
            f"the decisions file {printable(source)} is missing, or is not a file. Name it with "
            "--decisions, or do without it: pmh run --no-decisions"
        )
    if source.stat().st_size > _MOST_BYTES:
        raise UsageError(f"{printable(source)} is too large: a decisions file may have 100 MB")
    typed = read_rows(source, COLUMNS[:2])
    rows = [row for row in map(_decision, typed) if _says_something(row)]
    faults = [(row.line, fault) for row in typed for fault in _hidden_rows(row)]
    refuse(source, faults or [(row.line, fault) for row in rows for fault in _faults(row)])
    return rows


def refuse(source: Path | str, faults: Sequence[tuple[int, str]]) -> None:
    """Raises UsageError if there is any. Each is a line, and what is wrong with it."""
    lines = [f"{printable(source)}, line {line}: {fault}" for line, fault in sorted(set(faults))]
    if lines[_FAULTS_NAMED:]:
        lines[_FAULTS_NAMED:] = [f"and {count(len(lines) - _FAULTS_NAMED, 'more fault')}"]
    if lines:
        raise UsageError("\n".join(lines))


def _decision(row: Row) -> Decision:
    def end(column: str) -> End:
        digest, name = trimmed(row.get(*_DIGEST_COLUMNS[column])).lower(), row.get(column)
        return End(name if trimmed(name) else "", digest.removeprefix("sha256:"))

    cells = zip(row.header, row.cells, strict=False)
    further = {name: cell for name, cell in cells if name and column_name(name) not in _OURS}
    word, a, b = trimmed(row.get("decision")).casefold(), end("a"), end("b")
    doubts = {
        "is not UTF-8. Save the file as UTF-8": NOT_UTF8.search(a.name + b.name),
        "may go on in column b. Put quotes around a name with a comma": word == KEEP and b.name,
        "the file may be cut short. If it is whole, end its last line": not row.ended,
    }
    return Decision(row.line, word, a, b, further, doubt=next(filter(doubts.get, doubts), ""))


def _says_something(row: Decision) -> bool:
    return bool(row.word or row.a.name or row.b.name) and not row.word.startswith("#")


def _hidden_rows(row: Row) -> Iterator[str]:
    if not row.header and row.cells[1:] and {*map(column_name, row.cells)} & {*WORDS}:
        yield "this decision stands above the header. Move it below"
    if any(map(_ROW_INSIDE.search, row.cells)):
        yield "a quote that opens here takes in the decisions below it. Close it on this line"


def _faults(row: Decision) -> Iterator[str]:
    if row.word not in WORDS:
        what = f"unknown decision '{printable(row.word)}'" if row.word else "no decision"
        yield f"{what}. Write apart, keep or drop"
        return
    for column, end in zip("ab", (row.a,) if row.word == KEEP else (row.a, row.b), strict=False):
        if not end.name:
            yield f"{row.word} needs a file in column {column}"
        elif "\0" in end.name:
            yield f"{printable(end.name)} is not a path"
        if not _DIGEST.fullmatch(end.digest):
            yield f"'{printable(end.digest)}' is not a SHA-256 of 64 hex digits"
