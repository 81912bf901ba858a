"""The catalog: every file that was found, and the image that it holds.

An image is a distinct content. Its id is its row in `digests`, and is never given to another.
"""

import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path, PurePath

import numpy as np

from pmh_cli.base.graph import ORDINARY, REFERENCE
from pmh_cli.base.locations import LOCATION, NOWHERE, SEPARATOR, Located, is_slow
from pmh_cli.base.texts import Texts, pack_pairs, pack_texts, unpack_pairs, unpack_texts
from pmh_cli.sources.copies import Copies
from pmh_cli.sources.listing import VERSION
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import StoredFile, open_file, stamp_of, try_open, write_file

OWN_ROOT = -1  # of a file that was given by name or in a list
FILE = np.dtype(
    [
        *VERSION,
        ("image", "<i8"),
        ("root", "<i4"),  # position in `roots`, or OWN_ROOT
        ("reference", "u1"),  # 0, 1 or BOTH_SIDES
    ]
)
_META = ("ignored", "complete", "passed_over", "unopened", "scope")
_LISTS = ("roots", "linked", "protected")


@dataclass
class Catalog:
    paths: Texts = field(default_factory=Texts.of)  # sorted
    files: np.ndarray = field(default_factory=lambda: np.empty(0, FILE))  # one for each path
    roots: list[str] = field(default_factory=list)
    digests: np.ndarray = field(default_factory=lambda: np.empty((0, 32), np.uint8))  # SHA-256
    problems: list[tuple[str, str]] = field(default_factory=list)  # files that could not be opened
    ignored: int = 0  # files that are plainly not images
    complete: bool = True  # false in the checkpoint of a long scan
    linked: list[str] = field(default_factory=list)  # files at which a symbolic link points
    passed_over: int = 0  # bins, caches and snapshots that the scan did not enter
    scope: dict[str, bool] = field(default_factory=dict)  # the scan's switches, as in Scope
    protected: list[str] = field(default_factory=list)  # references that are no side of this check
    unopened: dict[str, int] = field(default_factory=dict)  # containers, by kind
    # A LOCATION for each path, or empty if all are loose files.
    locations: np.ndarray = field(default_factory=lambda: NOWHERE)

    @property
    def sides(self) -> np.ndarray:
        """For each image id, the kinds of file that hold it; 0 once none does."""
        sides = np.zeros(len(self.digests), np.uint8)
        reference = self.files["reference"] > 0
        sides[self.files["image"][~reference]] |= ORDINARY
        sides[self.files["image"][reference]] |= REFERENCE
        return sides

    @cached_property
    def live(self) -> np.ndarray:
        return self.sides > 0

    @cached_property
    def first_files(self) -> np.ndarray:
        """For each image id, the row of its first file, or -1."""
        first = np.full(len(self.digests), len(self.files))
        np.minimum.at(first, self.files["image"], np.arange(len(self.files)))
        first[~self.live] = -1
        return first

    def root_of(self, row: int) -> str:
        number = self.files["root"][row]
        return self.paths[row] if number == OWN_ROOT else self.roots[number]

    def is_protected(self, path: str) -> bool:
        """Whether it is, or lies in, one of `protected`."""
        return not self._protected.isdisjoint((path, *map(str, PurePath(path).parents)))

    @cached_property
    def _protected(self) -> set[str]:
        return set(self.protected)

    def is_packed(self, rows: np.ndarray) -> np.ndarray:
        return (
            self.locations["access"][rows] > 0
            if len(self.locations)
            else np.zeros(rows.shape, bool)
        )

    def is_slow(self, rows: np.ndarray) -> np.ndarray:
        if not len(self.locations):
            return np.zeros(rows.shape, bool)
        is_url = self.paths.packed[self.paths.offsets[:-1][rows]] != ord("/")
        return is_slow(self.locations["access"][rows], is_url)

    def containers(self, rows: np.ndarray) -> np.ndarray:
        """A number for each of these members, which is equal for those of one container."""
        marks = [self.locations["extent"][rows], self.files["mtime_ns"][rows]]
        marks.append(self.files["inode"][rows].astype(np.int64))
        return np.unique(np.stack(marks), axis=1, return_inverse=True)[1].ravel()

    def locate(self, path: str) -> Located | None:
        """None unless it is a packed image."""
        row = self.paths.find(path) if len(self.locations) else -1
        return self.located(row) if row >= 0 and self.locations["access"][row] else None

    def located(self, row: int) -> Located:
        access, split, extent, offset, length, _ = self.locations[row].item()
        size, mtime_ns, _, _, image, *_ = self.files[row].item()
        path, digest = self.paths[row], self.digests[image].tobytes()
        file = os.fsdecode(os.fsencode(path)[:split])
        return Located(path, file, access, extent, offset, length, size, mtime_ns, digest)

    @cached_property
    def videos(self) -> np.ndarray:
        """For each image id, the number of the video that it is a key frame of, from 1; else 0.

        An animation, which as an image is its first frame, has the number of its own key frames.
        """
        numbers = np.zeros(len(self.digests), np.int32)
        frames = np.flatnonzero(self.locations["video"])
        hashes, ranks = np.unique(self.locations["video"][frames], return_inverse=True)
        numbers[self.files["image"][frames]] = ranks + 1
        if len(frames):
            own = self.digests.view(">u8")[:, 0] | np.uint64(1)  # as `video_hash` gives it
            animations = np.flatnonzero(np.isin(own, hashes))
            numbers[animations] = hashes.searchsorted(own[animations]) + 1
        return numbers

    @cached_property
    def video_files(self) -> dict[str, list[int]]:
        """The rows of each video's key frames, by its path, in the order of those rows."""
        frames, found = np.flatnonzero(self.locations["video"]), dict[str, list[int]]()
        for row, path in zip(frames.tolist(), self.paths.take(frames), strict=True):
            found.setdefault(path.rpartition(SEPARATOR)[0], []).append(row)
        return found

    @cached_property
    def stamp(self) -> str:
        """Of what results depend on."""
        columns = [self.files[name] for name in ("size", "mtime_ns", "image", "root", "reference")]
        rest = [self.roots, self.digests, self.problems, self.linked]
        rest += [self.protected] if self.scope.get("thorough") else []
        return stamp_of(self.paths.packed, *columns, *rest)


def write_catalog(work: WorkFolder, catalog: Catalog) -> None:
    arrays = {
        "paths": catalog.paths.packed,
        "path_offsets": catalog.paths.offsets,
        "files": catalog.files,
        "digests": catalog.digests,
        "problems": pack_pairs(catalog.problems),
        "live": catalog.live,
        **{name: pack_texts(getattr(catalog, name)) for name in _LISTS},
    }
    if len(catalog.locations):
        arrays["locations"] = catalog.locations
    meta = {name: getattr(catalog, name) for name in _META}
    stamp = stamp_of(catalog.stamp, catalog.files, catalog.locations, meta)
    if not try_open(work.file("catalog"), stamp):
        write_file(work.file("catalog"), "catalog", stamp, arrays, meta)


def read_catalog(work: WorkFolder) -> Catalog | None:
    """None if it is missing or damaged. Only the pages that are used are ever read."""
    file = try_open(work.file("catalog"))
    return _catalog_in(file) if file else None


def _catalog_in(file: StoredFile) -> Catalog:
    arrays = defaultdict(lambda: np.empty(0, np.uint8), file.all_mapped())  # if absent, empty
    catalog = Catalog(
        Texts(arrays["paths"], arrays["path_offsets"]),
        arrays["files"],
        digests=arrays["digests"],
        problems=unpack_pairs(arrays["problems"]),
        locations=arrays["locations"].view(LOCATION),
        **{name: file.meta[name] for name in _META if name in file.meta},
    )
    catalog.roots, catalog.linked, catalog.protected = (unpack_texts(arrays[n]) for n in _LISTS)
    catalog.live = arrays["live"]
    return catalog


@dataclass(frozen=True)
class Directory:
    """From a packed image's path to its place, for any process that sees the work folder.

    It searches the catalog as that was at its first use.
    """

    work: WorkFolder
    copies: Copies

    def locate(self, path: str) -> Located | None:
        return self._find(path)

    @cached_property
    def _find(self) -> Callable[[str], Located | None]:
        file = try_open(self.work.file("catalog"))
        if file and "locations" in file.layout:
            return _finder(file.path, file.stamp)
        return lambda _: None

    def prepare(self, image: Located) -> None:
        """In a run, the stages have made the copies beforehand."""


@lru_cache(maxsize=1)
def _finder(file: Path, _stamp: str) -> Callable[[str], Located | None]:
    return lru_cache(maxsize=256)(_catalog_in(open_file(file)).locate)
