"""What a scan is asked to look for, and what it has found."""

import os
import struct
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pmh_cli.base.locations import LOCATION, NOWHERE, OBJECT
from pmh_cli.base.texts import Texts
from pmh_cli.sources.exclude import Exclusion

# MERGED sources.file_table
# The files that a scan has found, in arrays.
BOTH_SIDES = 2  # as a file's `reference`: in a leak check, it is an ordinary file too


class Found(NamedTuple):
    path: str
    size: int
    mtime_ns: int
    ctime_ns: int
    inode: int
    root: str  # as it was given
    reference: int  # 0, 1 or BOTH_SIDES


VERSION = [("size", "<i8"), ("mtime_ns", "<i8"), ("ctime_ns", "<i8"), ("inode", "<u8")]
ROW = np.dtype([*VERSION, ("root", "<i4"), ("reference", "u1")])
_OFFER = np.dtype([*ROW.descr, ("device", "<u8"), ("link", "?"), ("indirect", "?")])
_pack = struct.Struct("<qqqQiBQ??").pack


class FileTable(Sequence[Found]):
    """Sorted by path, unless it is to be `joined`. A row's `root` is a position in `roots`.

    `locations` has a LOCATION for each row, or is empty if all are loose files.
    """

    def __init__(
        self, paths: Texts, rows: np.ndarray, roots: Sequence[str], locations: np.ndarray = NOWHERE
    ) -> None:
        self.paths, self.rows, self.locations = paths, rows, locations
        self.roots = sorted({roots[number] for number in np.unique(rows["root"]).tolist()})
        numbers = {root: number for number, root in enumerate(self.roots)}
        rows["root"] = np.array([numbers.get(root, 0) for root in roots], int)[rows["root"]]

    @classmethod
    def chained(cls, tables: Sequence["FileTable"]) -> "FileTable":
        tables, roots = [cls.of(), *tables], list[str]()
        rows, locations = [], []
        for table in tables:
            rows.append(table.rows.copy())
            rows[-1]["root"] += len(roots)
            roots += table.roots
            known = len(table.locations)
            locations.append(table.locations if known else np.zeros(len(table), LOCATION))
        paths, places = (
            Texts(np.concatenate([t.paths.packed for t in tables])),
            np.hstack(locations),
        )
        return cls(paths, np.hstack(rows), roots, places if places["access"].any() else NOWHERE)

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


class Objects:
    """Objects as they are listed. A hash of the ETag stands in for each one's time."""

    def __init__(self) -> None:
        self._paths, self._rows, self._roots = bytearray(), bytearray(), dict[str, int]()

    def add(self, url: str, size: int, version: int, root: str, reference: int) -> None:
        number = self._roots.setdefault(root, len(self._roots))
        self._paths += os.fsencode(url) + b"\0"
        self._rows += struct.pack("<qqqQiB", size, version, 0, 0, number, reference)

    def table(self) -> FileTable:
        paths, rows = Texts(np.frombuffer(self._paths, np.uint8)), np.frombuffer(self._rows, ROW)
        locations = np.zeros(len(rows), LOCATION)
        locations["access"], locations["extent"] = OBJECT, rows["size"]
        locations["split"] = np.diff(paths.offsets) - 1
        return FileTable(paths, rows, list(self._roots), locations)


class Offers:
    """The paths that lead to files. Of those to one file, one is taken for each side."""

    def __init__(self) -> None:
        self._paths: list[str] = []
        self._rows, self._roots = bytearray(), dict[str, int]()

    def count_others(self, taken: FileTable) -> int:
        """The paths that `taken` has left out."""
        return len(set(self._paths)) - len(taken) if len(self._paths) > len(taken) else 0

    def add(
        self,
        path: str,
        status: os.stat_result,
        root: str,
        reference: int,
        link: bool,
        indirect: bool,
    ) -> None:
        """The path is a `link` itself, or is `indirect` through one."""
        # Some network file systems give no inode numbers, or repeat them.
        device = status.st_dev if status.st_ino else hash(os.path.realpath(path)) % 2**64
        version = (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
        number = self._roots.setdefault(root, len(self._roots))
        self._paths.append(path)
        self._rows += _pack(*version, number, reference, device, link, link or indirect)

    def taken(self) -> tuple[FileTable, list[str]]:
        """Real paths before links, then the first. Also those at which a symbolic link points."""
        order = np.array(sorted(range(len(self._paths)), key=self._paths.__getitem__), np.int64)
        offers, path_at = np.frombuffer(self._rows, _OFFER).take(order), self._paths.__getitem__
        inodes = np.sort(offers["inode"])
        shared = np.isin(offers["inode"], inodes[1:][inodes[1:] == inodes[:-1]])
        rivals = np.flatnonzero(shared | offers["link"])
        rivals = rivals[np.argsort(offers["indirect"][rivals], kind="stable")]
        keys = offers[["reference", "device", "inode", "size", "mtime_ns"]][rivals]
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        linked = np.unique(rivals[first][which[offers["link"][rivals]]])
        kept = np.delete(np.arange(len(offers)), np.delete(rivals, first))
        rows = offers[list(ROW.names or ())].astype(ROW).take(kept)
        paths = list(map(path_at, order[kept]))
        if twice := [n for n in np.flatnonzero(shared[kept][1:]) if paths[n] == paths[n + 1]]:
            rows["reference"][np.add(twice, 1)] = BOTH_SIDES
            rows, paths = np.delete(rows, twice), list(dict.fromkeys(paths))
        table = FileTable(Texts.of(paths), rows, list(self._roots))
        return table, list(map(path_at, order[linked]))


# MERGED sources.listing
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
