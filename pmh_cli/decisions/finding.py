"""From the names in a decisions file to the files of the collection.

A name is tried as a path. If that fails and the row has a hash, the decision follows the content,
but never to a copy that was there all along: else pruning a dropped file would drop its twin.
"""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import takewhile
from operator import eq
from pathlib import Path

import numpy as np

from pmh_cli import sources
from pmh_cli.decisions.reading import refuse
from pmh_cli.errors import UsageError
from pmh_cli.records.decisions import DROP, KEEP, Decision, End
from pmh_cli.sheets import plain_path, trimmed
from pmh_cli.sources import urls
from pmh_cli.sources.roots import Spellings
from pmh_cli.store.catalog import Catalog
from pmh_cli.store.collection import Collection
from pmh_cli.store.results import Tables
from pmh_cli.store.sightings import Sighting
from pmh_cli.text import as_path, as_text, printable

DONE = "its file is gone, as after a prune"  # the problem of a drop that has been carried out


class Finder:
    def __init__(self, source: Path, collection: Collection, seen: dict[str, Sighting]) -> None:
        self._source, self._catalog = source, collection.catalog
        self._usable, self._seen = collection.usable_files, seen
        self._found: dict[str, Sighting] = {}
        folders = _folders(collection.catalog)
        self._bases = sorted({*folders, *(folder.rpartition("/")[0] for folder in folders)})
        self._spellings = Spellings(folders)
        self._places, self._beside = cache(self._find_places), cache(self._path_beside)
        self._alike: dict[str, list[str]] = {}  # a name, and paths that differ as in letter case
        self._holders: dict[str, list[str]] = {}  # a digest, and the paths that have it

    @property
    def sightings(self) -> dict[str, Sighting]:
        return self._seen | self._found

    def find_all(self, rows: Sequence[Decision], last_run: Tables | None) -> None:
        """Fills in each row's files, or its problem."""
        ends = [(row, end) for row in rows for end in (row.a, row.b)[: 1 + (row.word != KEEP)]]
        self._holders = self._find_holders({end.digest for _, end in ends if end.digest})
        if last_run:
            self._recall([end for _, end in ends if end.digest], last_run)
        unknown = (end for _, end in ends if not end.digest and self._key(end) not in self._seen)
        self._alike = self._find_alike({end.name for end in unknown if not self._places(end.name)})
        faults = []
        for row, end in ends:
            try:
                problem = self._find(end, going=row.word == DROP and end is row.a)
            except UsageError as error:
                faults.append((row.line, str(error)))
            else:
                row.problem = row.problem or problem or self._packed(row, end)
        refuse(self._source, faults)

    def _recall(self, ends: list[End], last_run: Tables) -> None:
        """For a new row whose file has already gone, the last run knows which copies it had."""
        lost = [e for e in ends if self._key(e) not in self._seen and not self._places(e.name)]
        before = last_run.paths_with({end.digest for end in lost})
        for end in lost:
            if (path := self._beside(end.name)) in (paths := before.get(end.digest, [])):
                self._seen[self._key(end)] = Sighting(path, [p for p in paths if p != path])

    def _find(self, end: End, *, going: bool) -> str:
        """Returns the problem, if any."""
        name, last = printable(end.name), self._seen.get(self._key(end))
        places = self._places(end.name) or self._alike.get(end.name, [])
        if places[1:]:
            raise UsageError(f"{name} could be {' or '.join(map(printable, places[:2]))}")
        is_local = places and places[0] not in self._from_roots(as_path(end.name))
        end.portable = as_text(places[0]) if is_local else end.name
        if not places and not end.digest and last and self._row(last.path) >= 0:
            places = [last.path]
        holders = self._holders.get(end.digest, places)
        end.files = [path for path in places if path in holders]
        # With no earlier sighting, other content at its path means an edit, and not a move.
        if not end.files and end.digest and (last or not places):
            end.files = _moved(end.name, holders, last, strictly=going)
            end.moved = bool(end.files)
        if len(end.files) == 1:
            copies = [path for path in holders if path != end.files[0]]
            self._found[self._key(end)] = Sighting(end.files[0], copies)
        elif end.files and going:
            return f"{name} has moved, and could be {' or '.join(map(printable, end.files[:2]))}"
        elif not end.files:
            return self._why_not(end, places, last, going)
        return ""

    def _packed(self, row: Decision, end: End) -> str:
        if row.word != DROP or not self._catalog.is_packed(np.array(self._row(end.files[0]))):
            return ""
        return f"{printable(end.name)} is in a container or a bucket, where pmh prunes nothing"

    def _why_not(self, end: End, places: list[str], last: Sighting | None, going: bool) -> str:
        name, beside = printable(end.name), self._beside(end.name)
        if places or (last and end.digest and self._row(last.path) >= 0):
            return f"{name} has changed since this was decided, so the decision has lapsed"
        if os.path.isdir(beside):
            raise UsageError(f"{name} is a folder. To protect all of one, give it as --reference")
        if os.path.lexists(beside):
            return f"{name} is not among the collection's readable images"
        return DONE if going and last else f"{name} is missing from the collection"

    def _key(self, end: End) -> str:
        return f"{end.digest} {end.name}" if end.digest else self._beside(end.name)

    def _path_beside(self, name: str) -> str:
        """The path that a name has from the decisions file's folder."""
        path = os.path.expanduser(as_path(name))
        folder = "" if urls.is_url(path) else self._source.parent
        return sources.absolute(os.path.join(folder, path))

    def _from_roots(self, path: str) -> list[str]:
        """A relative name may also start at a scanned folder, or with that folder's own name."""
        if os.path.isabs(path) or urls.is_url(path):
            return []
        return [f"{base}/{os.path.normpath(path)}" for base in self._bases]

    def _row(self, path: str) -> int:
        row = self._catalog.row_of(path)
        return row if row >= 0 and self._usable[row] else -1

    def _find_places(self, typed: str) -> list[str]:
        for paths in self._guesses(typed):
            if found := sorted({path for path in paths if self._row(path) >= 0}):
                return found
        return []

    def _guesses(self, typed: str) -> Iterator[list[str]]:
        for name in _readings(typed):
            yield [self._beside(name)]
            yield self._spellings.of(self._beside(name))
            yield self._from_roots(as_path(name))

    def _find_holders(self, digests: set[str]) -> dict[str, list[str]]:
        catalog, holders = self._catalog, {digest: list[str]() for digest in digests}
        wanted = np.frombuffer(b"".join(bytes.fromhex(digest[:16]) for digest in digests), "<u8")
        images = np.isin(catalog.digests.view("<u8")[:, 0], wanted)
        rows = np.flatnonzero(images[catalog.files["image"]] & self._usable)
        for path, image in zip(catalog.paths.take(rows), catalog.files["image"][rows], strict=True):
            holders.get(catalog.digests[image].tobytes().hex(), []).append(path)
        return holders

    def _find_alike(self, names: set[str]) -> dict[str, list[str]]:
        """It reads every path, so it is the last resort."""
        wanted, found = defaultdict[str, list[str]](list), defaultdict[str, list[str]](list)
        for name in (name for name in names if not os.path.lexists(self._beside(name))):
            for path in {self._beside(trimmed(name)), *self._from_roots(as_path(trimmed(name)))}:
                wanted[_loosely(path)].append(name)
        for path in self._catalog.paths if wanted else ():
            for name in wanted.get(_loosely(path), ()):
                found[name] += [path] * (self._row(path) >= 0)
        return found


def _folders(catalog: Catalog) -> list[str]:
    """The roots, without those that are images."""
    numbers, rows = np.unique(catalog.files["root"], return_index=True)
    firsts = zip(map(catalog.roots.__getitem__, numbers), catalog.paths.take(rows), strict=True)
    return [root for root, path in firsts if root != path]


def _loosely(path: str) -> str:
    is_plain = path.isascii() and "\\" not in path
    return (path if is_plain else plain_path(as_text(path))).casefold()


def _readings(typed: str) -> Iterator[str]:
    """As it stands, then as a spreadsheet or a careless hand may have changed it."""
    name = trimmed(typed)
    legacy = name.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
    yield from dict.fromkeys((typed, name, plain_path(name) if "\\" in name else name, legacy))


def _moved(name: str, holders: list[str], last: Sighting | None, *, strictly: bool) -> list[str]:
    """Of the files with the right content, those that the named one may have become.

    A move keeps the end of a path, so those that share the most of it win.
    `strictly`: if there are fewer of them than before, it may be the one that is gone.
    """
    if last and last.path in holders:
        return [last.path]
    if last and strictly and len(holders) <= len(last.copies):
        return []
    arrivals = set(holders).difference(last.copies if last else ())
    ending = as_path(name).split("/")[::-1]
    alike = {path: map(eq, ending, path.split("/")[::-1]) for path in arrivals}
    shared = {path: sum(takewhile(bool, parts)) for path, parts in alike.items()}
    most = max(shared.values(), default=0)
    return sorted(path for path in arrivals if shared[path] == most)
