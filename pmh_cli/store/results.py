"""The results of clustering, as columns. Objects are made of a few rows at a time."""

import json
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import fields
from functools import cache, cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from pmh_cli.base.errors import PmhError
from pmh_cli.base.members import RULES_VERSION, Inventory, Link, Member, Results
from pmh_cli.base.pairs import LINK, MEASURES, as_links, from_links
from pmh_cli.base.text import printable
from pmh_cli.base.texts import Texts, pack_texts, unpack_texts
from pmh_cli.base.timelines import STRETCH, VideoMatch
from pmh_cli.groups.numbering import FIRST, Numbering
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import StoredFile, open_file, try_open, write_file

# Older versions lack the later fields of members and links, which then keep their defaults.
_MEMBER_FIELDS = {spec.name: spec.type for spec in fields(Member) if spec.type in (str, int, bool)}


class Tables:
    """Members by group and path, links by path, and the skipped files."""

    def __init__(self, columns: Mapping[str, np.ndarray], summary: dict[str, Any]) -> None:
        self.columns, self.summary = columns, summary
        self.texts: Callable[[str], Texts] = cache(lambda name: Texts(columns[name]))
        self.groups = columns["member_group"].astype(np.int64)
        self.ends = (
            columns["link_ends"].reshape(-1, 2).astype(np.int64, copy=False)
        )  # rows of members

    @classmethod
    def build(
        cls,
        members: Mapping[str, np.ndarray],
        links: np.ndarray,
        skipped: Iterable[tuple[str, str]],
        videos: Sequence[VideoMatch] | None = None,
    ) -> "Tables":
        """`members` has each field of Member, with texts packed, and the inventories as text."""
        columns = {f"member_{name}": members[name] for name in _MEMBER_FIELDS}
        columns |= {f"link_{name}": links[name] for name in ("relation", *MEASURES)}
        columns["link_ends"], columns["inventories"] = (
            np.c_[links["a"], links["b"]],
            members["inventory"],
        )
        columns["skipped"] = pack_texts(text for row in skipped for text in row)
        if videos is not None:
            columns["video_paths"] = pack_texts(path for match in videos for path in match[:2])
            columns["stretches"] = np.array([match[2:] for match in videos], STRETCH)
        return cls(columns, {})

    @classmethod
    def of(cls, results: Results) -> "Tables":
        rows = {member.path: row for row, member in enumerate(results.members)}
        members = member_columns(results.members, [*_MEMBER_FIELDS, "inventory"])
        tables = cls.build(members, from_links(results.links, rows), results.skipped)
        tables.summary = results.summary
        return tables

    def column(self, name: str, rows: np.ndarray) -> list:
        """One field of these members."""
        if _MEMBER_FIELDS[name] is str:
            return list(self.texts(f"member_{name}").take(rows))
        return self.columns[f"member_{name}"][rows].tolist()

    def is_packed(self, rows: np.ndarray) -> np.ndarray:
        packed = self.columns.get("member_packed")
        return np.zeros(len(rows), bool) if packed is None else packed[rows] > 0

    def removable(self) -> np.ndarray:
        """The rows of the members that have a `duplicate_of`."""
        return np.flatnonzero(np.diff(self.texts("member_duplicate_of").offsets) > 1)

    def members(self, rows: np.ndarray) -> list[Member]:
        """Without their inventories."""
        names = (name for name in _MEMBER_FIELDS if f"member_{name}" in self.columns)
        return list(map(Member, *(self.column(name, rows) for name in names)))

    def paths_with(self, digests: Collection[str]) -> dict[str, list[str]]:
        """The members that have each of these contents."""
        found: dict[str, list[str]] = {}
        held = self.columns["member_digest"].view("S65")
        rows = np.flatnonzero(np.isin(held, np.array([*digests], "S65")))
        for digest, path in zip(
            self.column("digest", rows), self.column("path", rows), strict=True
        ):
            found.setdefault(digest, []).append(path)
        return found

    def links(self, rows: np.ndarray) -> list[Link]:
        records = np.zeros(len(rows), LINK)
        for name in ("relation", *MEASURES):
            if f"link_{name}" in self.columns and len(rows):
                records[name] = self.columns[f"link_{name}"][rows]
        return as_links(records, *(self.column("path", ends) for ends in self.ends[rows].T))

    def skipped(self) -> list[tuple[str, str]]:
        texts = unpack_texts(self.columns["skipped"])
        return list(zip(texts[::2], texts[1::2], strict=True))

    def video_matches(self) -> list[VideoMatch] | None:
        """None if the collection has no video."""
        if "stretches" not in self.columns:
            return None
        paths, times = unpack_texts(self.columns["video_paths"]), self.columns["stretches"].tolist()
        return [
            VideoMatch(a, b, *row) for a, b, row in zip(paths[::2], paths[1::2], times, strict=True)
        ]

    def inventories(self, digests: Sequence[str]) -> dict[str, Inventory]:
        """Those that it has. None of them, if they were taken by other rules."""
        if self.summary.get("rules") != RULES_VERSION or not len(self._inventoried[0]):
            return {}
        (held, rows), wanted = self._inventoried, np.array(digests, "S64")
        at = np.minimum(held.searchsorted(wanted), len(held) - 1)
        found = np.flatnonzero(held[at] == wanted)
        texts = map(Inventory.from_text, self.texts("inventories").take(rows[at[found]]))
        return {digests[row]: one for row, one in zip(found.tolist(), texts, strict=True)}

    @cached_property
    def _inventoried(self) -> tuple[np.ndarray, np.ndarray]:
        """Digests in ascending order, and their rows."""
        rows = np.flatnonzero(np.diff(self.texts("inventories").offsets) > 1)
        digests, first = np.unique(self.columns["member_digest"].view("S65")[rows], True)
        return digests.astype("S64"), rows[first]


def member_columns(members: Sequence[Member], names: Iterable[str]) -> dict[str, np.ndarray]:
    columns = {}
    for name in names:
        values = list(map(attrgetter(name), members))
        if name == "inventory":
            values = [one.as_text() if one else "" for one in values]
        is_text = _MEMBER_FIELDS.get(name, str) is str
        columns[name] = pack_texts(values) if is_text else np.array(values)
    return columns


def write_results(work: WorkFolder, tables: Tables, extra: dict[str, np.ndarray]) -> None:
    """`extra` holds the arrays that the next run starts from."""
    summary = dict(tables.summary)
    changed = np.array(summary.pop("changed_groups"), np.int64)
    arrays = {**tables.columns, **extra, "changed_groups": changed}
    write_file(work.file("results"), "results", summary["stamp"], arrays, summary)


def mark_finished(work: WorkFolder, results: StoredFile) -> None:
    """The next run numbers its groups from these results."""
    if not try_open(work.file("finished"), results.stamp):
        arrays = {spec.name: results.read(spec.name) for spec in fields(Numbering)}
        write_file(work.file("finished"), "finished", results.stamp, arrays)


def last_numbering(work: WorkFolder) -> Numbering:
    file = try_open(work.file("finished"))
    return Numbering(*(file.read(spec.name) for spec in fields(Numbering))) if file else FIRST


def stored_summary(work: WorkFolder, file: StoredFile) -> dict:
    """Groups count as changed until a run with these results has finished."""
    finished = try_open(work.file("finished"), file.stamp)
    return {**file.meta, "changed_groups": [] if finished else file.read("changed_groups").tolist()}


def tables_in(file: StoredFile) -> Tables:
    return Tables({name: file.mapped(name) for name in file.layout}, file.meta)


def read_tables(work: WorkFolder) -> Tables:
    try:
        file = open_file(work.file("results"))
    except FileNotFoundError:
        raise PmhError(
            f"{printable(work.root)} has no results yet. Run `pmh cluster` or `pmh run` first"
        ) from None
    tables = tables_in(file)
    tables.summary = {**stored_summary(work, file), **_last_run(work, file)}
    return tables


def read_results(work: WorkFolder) -> Results:
    """All of them at once, as objects."""
    tables = read_tables(work)
    members, links = (np.arange(len(column)) for column in (tables.groups, tables.ends))
    results = Results(
        tables.members(members), tables.links(links), tables.skipped(), tables.summary
    )
    inventories = tables.inventories([member.digest for member in results.members])
    for member in results.members:
        member.inventory = inventories.get(member.digest)
    return results


def _last_run(work: WorkFolder, file: StoredFile) -> dict:
    """What summary.json adds: the roots, the times and what changed."""
    try:
        summary = json.loads((work.root / "summary.json").read_bytes())
        return summary if summary["stamp"] == file.stamp else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}
