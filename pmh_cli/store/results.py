"""The results: a table of files and a table of links. Objects are made as they are read."""

import json
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from pmh_cli.base.errors import PmhError
from pmh_cli.base.members import Member
from pmh_cli.base.pairs import Link
from pmh_cli.base.text import printable
from pmh_cli.base.texts import Texts, unpack_pairs
from pmh_cli.store import migrations
from pmh_cli.store.catalog import Catalog
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import StoredFile, open_file, try_open, write_file

T = TypeVar("T")
# The stored fields of Member. Two more columns have each one's `image` and its catalog `row`.
_FIELDS = {spec.name: spec.type for spec in fields(Member) if spec.type in (str, int, bool)}
NUMBERING = ("groups", "files", "unused")  # the arrays from which the next run numbers its groups
_PAGE = 512  # rows of which objects are made together


class Rows(Sequence[T]):
    """A list that cannot be changed, and that makes its items when they are read."""

    def __init__(self, length: int, make: Callable[[np.ndarray], list[T]]) -> None:
        self._rows, self._make = range(length), make
        self._last_page: tuple[int, list[T]] = (-1, [])

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        rows = self._rows[index]
        return list(map(self._item, rows)) if isinstance(rows, range) else self._item(rows)

    def _item(self, row: int) -> T:
        first, (start, items) = row - row % _PAGE, self._last_page
        if start != first:
            items = self._make(np.array(self._rows[first : first + _PAGE]))
            self._last_page = first, items
        return items[row - first]

    def __iter__(self) -> Iterator[T]:
        return map(self._item, self._rows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows | list) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(list(self)) if len(self) <= _PAGE else f"<{len(self):,} rows>"


class Groups(Mapping[int, list[Member]]):
    def __init__(self, results: "Results") -> None:
        ids, starts = np.unique(results.column("group"), return_index=True)
        self._ids, self._members = ids[ids > 0], results.members
        self._starts = np.append(starts[ids > 0], len(self._members))

    def __len__(self) -> int:
        return len(self._ids)

    def __iter__(self) -> Iterator[int]:
        return iter(self._ids.tolist())

    def __getitem__(self, group: int) -> list[Member]:
        at = self._ids.searchsorted(group) if isinstance(group, Real) else len(self)
        if at == len(self) or self._ids[at] != group:
            raise KeyError(group)
        return list(self._members[self._starts[at] : self._starts[at + 1]])

    def __repr__(self) -> str:
        return repr(dict(self)) if len(self) <= _PAGE else f"<{len(self):,} groups>"


@dataclass(eq=False)
class Results:
    """The last finished clustering. Members are ordered by group and path, links by path."""

    arrays: Mapping[str, np.ndarray] = field(repr=False)  # as in results.h5
    summary: dict[str, Any]  # as in summary.json
    _texts: dict[str, Texts] = field(default_factory=dict, init=False, repr=False)

    def __eq__(self, other: object) -> bool:
        public = ("summary", "skipped", "members", "links")
        return all(getattr(self, name) == getattr(other, name, None) for name in public)

    @cached_property
    def members(self) -> Sequence[Member]:
        return Rows(len(self.column("group")), self.members_at)

    @cached_property
    def links(self) -> Sequence[Link]:
        return Rows(len(self.pairs), self.links_at)

    @cached_property
    def groups(self) -> Mapping[int, list[Member]]:
        """Each group's files, by its id."""
        return Groups(self)

    @cached_property
    def skipped(self) -> list[tuple[str, str]]:
        """Each with its path and the reason."""
        return unpack_pairs(self.arrays["skipped"])

    @property
    def pairs(self) -> np.ndarray:
        """The links as LINK. Their ends are rows of the members."""
        return self.arrays["links"]

    @cached_property
    def ends(self) -> np.ndarray:
        return np.c_[self.pairs["a"], self.pairs["b"]]

    @property
    def is_leak_check(self) -> bool:
        return "cross_only" in self.summary["unstored"]

    def column(self, name: str) -> np.ndarray:
        """One field of all members. Texts come packed."""
        return self.arrays[f"member_{name}"]

    def texts(self, name: str) -> Texts:
        if name not in self._texts:
            self._texts[name] = Texts(self.column(name))
        return self._texts[name]

    def values(self, name: str, rows: np.ndarray) -> list:
        if _FIELDS.get(name) is str:
            return list(self.texts(name).take(rows))
        return self.column(name)[rows].tolist()

    def having(self, name: str) -> np.ndarray:
        """The rows of the members in which this text is not empty."""
        return np.flatnonzero(np.diff(self.texts(name).offsets) > 1)

    def rows_with(self, name: str, wanted: Collection[str]) -> np.ndarray:
        """The members in which this text is one of these. It reads them all."""
        texts = self.texts(name) if wanted else ()
        return np.array([row for row, text in enumerate(texts) if text in wanted], np.int64)

    def catalog_rows(self, catalog: Catalog) -> np.ndarray:
        """Each member's row there, or -1 if it has gone since."""
        if self.summary.get("catalog") == catalog.stamp:
            return self.column("row")
        return np.fromiter(map(catalog.paths.find, self.texts("path")), np.int64)

    def members_at(self, rows: np.ndarray) -> list[Member]:
        return list(map(Member, *(self.values(name, rows) for name in _FIELDS)))

    def links_at(self, rows: np.ndarray) -> list[Link]:
        links = self.pairs[rows]
        return Link.from_rows(links, *(self.values("path", links[end]) for end in "ab"))

    def replaced(self, **arrays: np.ndarray) -> "Results":
        return replace(self, arrays={**self.arrays, **arrays})


def results_in(file: StoredFile) -> Results:
    return Results(*migrations.results(file))


def read_results(work: WorkFolder) -> Results:
    """With the summary of the last call, which adds the roots and the times."""
    try:
        file = open_file(work.file("results"))
    except FileNotFoundError:
        raise PmhError(
            f"{printable(work.root)} has no results yet. Run `pmh cluster` or `pmh run` first"
        ) from None
    results = results_in(file)
    results.summary |= {"changed_groups": changed_groups(work, results), **_last_call(work, file)}
    return results


def _last_call(work: WorkFolder, file: StoredFile) -> dict[str, Any]:
    try:
        summary = json.loads((work.root / "summary.json").read_bytes())
        return summary if summary["stamp"] == file.stamp else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def changed_groups(work: WorkFolder, results: Results) -> list[int]:
    """Groups count as changed until a run that has them is finished."""
    is_finished = try_open(work.file("finished"), results.summary["grouping"])
    return [] if is_finished else results.arrays["changed_groups"].tolist()


def mark_finished(work: WorkFolder) -> None:
    """The next run numbers its groups from the stored results, if there are any."""
    if file := try_open(work.file("results")):
        results = results_in(file)
        if not try_open(work.file("finished"), stamp := results.summary["grouping"]):
            arrays = {name: results.arrays[name] for name in NUMBERING}
            write_file(work.file("finished"), "finished", stamp, arrays)
