"""Labels files, and the files that they name."""

import os
import posixpath
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from pmh_cli.base.errors import UsageError
from pmh_cli.base.sheets import plain_path, read_rows, trimmed
from pmh_cli.base.text import NOT_UTF8, as_text, printable


@dataclass(frozen=True)
class Truth:
    groups: dict[int, str]  # by position among the paths; "" for a file that is in no group
    missing: list[str]  # labelled, but not in the collection


@dataclass(frozen=True)
class _Row:
    line: int
    file: str
    group: str


def read_truth(source: Path, paths: Iterable[str]) -> Truth:
    """Labels that differ only in letter case are one label, spelled as it is first."""
    rows = _read_rows(source)
    finder = _Finder(paths, source, [plain_path(row.file) for row in rows])
    found = [finder.find(row, plain_path(row.file)) for row in rows]
    if all(position is None for position in found):
        # The collection may have been labelled somewhere else, and moved.
        names = ["/" + plain_path(row.file).lstrip("/") for row in rows]
        shared = posixpath.commonpath([posixpath.dirname(name) for name in names])
        names = [posixpath.relpath(name, shared) for name in names]
        found = [finder.find(row, name) for row, name in zip(rows, names, strict=True)]
    spellings: dict[str, str] = {}
    groups: dict[int, str] = {}
    for row, position in zip(rows, found, strict=True):
        where = f"{printable(source)}, line {row.line}"
        if position is None:
            if NOT_UTF8.search(row.file):
                raise UsageError(
                    f"{where}: {printable(row.file)} is not UTF-8. Save the file as UTF-8"
                )
            continue
        group = spellings.setdefault(_plain_label(row.group), row.group)
        if groups.setdefault(position, group) != group:
            raise UsageError(
                f"{where}: {printable(row.file)} is put in group {group!r}, and earlier in "
                f"{groups[position]!r}. A file can be in one group only"
            )
    if not groups:
        raise UsageError(
            f"none of the files in {printable(source)}, such as {printable(rows[0].file)}, is in "
            "this work folder's collection. Check the names, and --work"
        )
    missing = [row.file for row, position in zip(rows, found, strict=True) if position is None]
    return Truth(groups, missing)


def _read_rows(source: Path) -> list[_Row]:
    rows = read_rows(source, ("file", "group"))
    found = [_Row(row.line, trimmed(row.get("file")), trimmed(row.get("group"))) for row in rows]
    if not any(row.file for row in found):
        raise UsageError(f"{printable(source)} has no labels in the columns file and group")
    return [row for row in found if row.file]


def _plain_label(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


class _Finder:
    """A name is a path from the labels file's folder or, failing that, the end of a path."""

    def __init__(self, paths: Iterable[str], source: Path, names: list[str]) -> None:
        """Only the paths that end as one of the `names` does are kept."""
        self._source, self._paths, self._plain = source, {}, {}
        wanted = {posixpath.basename(posixpath.normpath(name)).casefold() for name in names}
        for position, path in enumerate(paths):
            if (plain := plain_path(as_text(path))).rpartition("/")[2].casefold() in wanted:
                self._paths[position], self._plain[position] = path, plain
        self._folder = plain_path(as_text(os.path.realpath(source.parent)))
        self._endings: dict[int, dict[str, list[int]]] = {}

    def find(self, row: _Row, name: str) -> int | None:
        for wanted in (posixpath.normpath(posixpath.join(self._folder, name)), name):
            loose = self._ending_in(wanted)
            found = [i for i in loose if self._plain[i].endswith(wanted)] or loose
            if len(found) > 1:
                first, second = (printable(self._paths[i]) for i in found[:2])
                raise UsageError(
                    f"{printable(self._source)}, line {row.line}: {printable(row.file)} could be "
                    f"{first} or {second}. Give more of its path"
                )
            if found:
                return found[0]
        return None

    def _ending_in(self, name: str) -> list[int]:
        depth = name.count("/") + 1
        if depth not in self._endings:
            self._endings[depth] = defaultdict(list)
            for position, path in self._plain.items():
                self._endings[depth]["/".join(path.casefold().split("/")[-depth:])].append(position)
        return self._endings[depth].get(name.casefold(), [])
