"""What a scan is asked to look for, and what it has found."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pmh_cli.base.locations import LOCATION, NOWHERE
from pmh_cli.base.texts import Texts
from pmh_cli.sources.exclude import Exclusion

BOTH_SIDES = 2  # as a file's `reference`: in a leak check, it is an ordinary file too
VERSION = [("size", "<i8"), ("mtime_ns", "<i8"), ("ctime_ns", "<i8"), ("inode", "<u8")]
ROW = np.dtype([*VERSION, ("root", "<i4"), ("reference", "u1")])


@dataclass(frozen=True)
class Scope:
    exclude: Sequence[Exclusion] = ()
    scan_all: bool = False
    kinds: Collection[str] = ()  # of the containers that are opened wherever they are met
    named: Collection[str] = ()  # the roots that were given as a PATH, and are opened in any case
    # With --fail-on-match or --cross-only: whatever may hold pictures is read, or is a problem.
    thorough: bool = False
    # Thorough, and with two sides. A file may be on both, and quarantines are read too.
    leak_check: bool = False


class Found(NamedTuple):
    path: str
    size: int
    mtime_ns: int
    ctime_ns: int
    inode: int
    root: str  # as it was given
    reference: int  # 0, 1 or BOTH_SIDES


class FileTable(Sequence[Found]):
    """Sorted by path, unless it is to be `joined`. A row's `root` is a position in `roots`.

    `locations` has a LOCATION for each row, or is empty if all are loose files.
    """

    def __init__(
        self, paths: Texts, rows: np.ndarray, roots: Sequence[str], locations: np.ndarray = NOWHERE
    ) -> None:
        self.paths, self.rows, self.locations = paths, rows, locations
        # Only the roots that have a row are kept, so the rows' numbers change.
        self.roots = sorted({roots[number] for number in np.unique(rows["root"]).tolist()})
        numbers = {root: number for number, root in enumerate(self.roots)}
        rows["root"] = np.array([numbers.get(root, 0) for root in roots], int)[rows["root"]]

    @classmethod
    def chained(cls, tables: Sequence["FileTable"]) -> "FileTable":
        """One after another, and so not sorted."""
        if not tables:
            return cls.of()
        roots, rows, located = list[str](), [], []
        for table in tables:
            rows.append(table.rows.copy())
            rows[-1]["root"] += len(roots)
            roots += table.roots
            all_loose = not len(table.locations)
            located.append(np.zeros(len(table), LOCATION) if all_loose else table.locations)
        paths = Texts(np.concatenate([table.paths.packed for table in tables]))
        locations = np.hstack(located)
        if not locations["access"].any():
            locations = NOWHERE
        return cls(paths, np.hstack(rows), roots, locations)

    def joined(self, other: "FileTable") -> tuple["FileTable", np.ndarray]:
        """Both in one sorted table, and each of the other's rows in it: -1 if its path is taken."""
        if not len(other):
            return self, np.empty(0, np.int64)
        both = FileTable.chained([self, other])
        paths = list(both.paths)
        order = sorted(range(len(paths)), key=paths.__getitem__)
        kept = np.array([order[0], *(b for a, b in pairwise(order) if paths[a] != paths[b])])
        rows = np.full(len(paths), -1)
        rows[kept] = np.arange(len(kept))
        locations = both.locations[kept] if len(both.locations) else NOWHERE
        table = FileTable(both.paths.take(kept), both.rows[kept], both.roots, locations)
        return table, rows[len(self) :]

    @classmethod
    def of(cls, files: Iterable[Found] = ()) -> "FileTable":
        files = sorted(files)
        roots = {root: number for number, root in enumerate({file.root for file in files})}
        rows = np.array([(*file[1:5], roots[file.root], file.reference) for file in files], ROW)
        return cls(Texts.of(file.path for file in files), rows, list(roots))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, row: Any) -> Any:
        *version, root, reference = self.rows[row].item()
        return Found._make((self.paths[row], *version, self.roots[root], reference))


@dataclass
class Listing:
    files: FileTable = field(default_factory=FileTable.of)
    containers: FileTable = field(default_factory=FileTable.of)  # those to open
    unopened: dict[str, str] = field(default_factory=dict)  # the others, each with its kind
    ignored: int = 0  # files that are plainly not images, the unopened containers included
    passed_over: list[str] = field(default_factory=list)  # bins, caches and snapshots
    other_paths: int = 0  # hard and symbolic links to files that are listed under another path
    linked: list[str] = field(default_factory=list)  # files at which a symbolic link points
    problems: list[tuple[str, str]] = field(default_factory=list)  # path, reason
    unlisted: list[tuple[str, str]] = field(default_factory=list)  # folder, reason
    # Images and containers under each root, listed or not; an excluded folder or a quarantine
    # counts as one. It tells an emptied root from an unplugged one.
    seen: dict[str, int] = field(default_factory=dict)
