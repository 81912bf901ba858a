"""Which images and containers lie in the folders. It is most of a run with nothing changed."""

import os
import stat
import struct
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from pmh_cli.base import container_kinds, formats
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.files import QUARANTINE_MARKER, REPORT_MARKER, TEMPORARY_PREFIX, WORK_MARKER
from pmh_cli.base.texts import Texts
from pmh_cli.sources import contents, exclude, special_folders
from pmh_cli.sources.exclude import Exclusions
from pmh_cli.sources.listing import BOTH_SIDES, ROW, FileTable, Listing, Scope
from pmh_cli.sources.local import head_of, identity, is_image, why_unreadable

_OFFER = np.dtype([*ROW.descr, ("device", "<u8"), ("link", "?"), ("indirect", "?")])
_pack_offer = struct.Struct("<qqqQiBQ??").pack
_Examined = tuple[os.stat_result, str]  # a file's status, and IMAGE or its kind of container


def list_folders(sides: dict[str, int], work: str, scope: Scope) -> Listing:
    """Each file once for each side. `sides` has the `reference` of each root."""
    return _Scanner(work, scope).run(sides)


class _Folder(NamedTuple):
    path: str
    real: str  # with links resolved
    root: str
    reference: int
    linked: bool = False  # a link lies between the root and here
    ignores: exclude.Ignores = exclude.Ignores()  # of the folders above it

    @property
    def start(self) -> int:
        """Where the root's own name begins in a path."""
        return len(os.path.dirname(os.path.normpath(self.root)).rstrip("/"))


@dataclass
class _Tally:
    """What one folder adds to `Listing.seen`."""

    images: int = 0
    folders: list[tuple[str, int]] = field(default_factory=list)  # real path and side


class _Scanner:
    def __init__(self, work: str, scope: Scope) -> None:
        self.exclusions, self.scope = Exclusions(scope.exclude), scope
        self.places = special_folders.Places()
        self.passed_over: set[str] = set()
        # A training loader would read a quarantine.
        self.markers = (REPORT_MARKER,) if scope.leak_check else (REPORT_MARKER, QUARANTINE_MARKER)
        self.work = os.path.realpath(work)
        self.listing = Listing()
        self.real = cache(os.path.realpath)
        self.roots_by_identity: dict[object, list[_Folder]] = {}
        self.roots_at = cache(self._roots_at)
        self.marker_above = cache(self._marker_above)
        self.reference_files: set[str] = set()  # roots, with the links in their folders resolved
        self.tallies: dict[tuple[str, int], _Tally] = {}  # of each folder entered, on each side
        self.links: deque[_Folder] = deque()
        self.images, self.containers = _Offers(), _Offers()
        self.ignored: set[str] = set()

    def run(self, sides: dict[str, int]) -> Listing:
        listing = self.listing
        listing.seen = dict.fromkeys(sides, 0)
        folders, files = self._sort_roots(sides)
        # Real paths come first, so that a link only adds what no real path reaches.
        for folder in sorted(folders, key=lambda folder: (folder.path != folder.real, folder)):
            self._walk(folder)
        while self.links:
            self._walk(self.links.popleft())
        for root in files:
            listing.seen[root] = self._add_file_root(root, sides[root])
        for folder in folders:
            listing.seen[folder.root] = self._total((folder.real, folder.reference))

        listing.files, listing.linked = self.images.taken()
        listing.other_paths = self.images.count_others(listing.files)
        listing.containers = self.containers.taken()[0]
        listing.ignored = len(self.ignored.union(listing.unopened))
        listing.passed_over = sorted(self.passed_over.difference(listing.files.paths))
        listing.problems = sorted(set(listing.problems))
        listing.unlisted = sorted(set(listing.unlisted))
        return listing

    def _sort_roots(self, sides: dict[str, int]) -> tuple[list[_Folder], list[str]]:
        """Those that exist, as folders and files."""
        folders, files = [], []
        for root, reference in sides.items():
            try:
                status = os.stat(root)
            except (FileNotFoundError, NotADirectoryError, ValueError):
                continue
            except OSError as error:
                self.listing.unlisted.append((root, why_unreadable(error)))
                continue
            if stat.S_ISDIR(status.st_mode):
                path = os.path.normpath(root)
                above = exclude.Ignores.above(path)
                folders.append(_Folder(path, self.real(root), root, reference, ignores=above))
                self.roots_by_identity.setdefault(identity(root), []).append(folders[-1])
            else:
                files.append(root)
                if reference and not self.scope.leak_check:
                    parent, name = os.path.split(root)
                    self.reference_files.add(os.path.join(self.real(parent), name))
        return folders, files

    def _walk(self, top: _Folder) -> None:
        if self.marker_above(top.real):
            self.tallies.setdefault((top.real, top.reference), _Tally(images=1))
        waiting = [top]
        while waiting:
            folder = waiting.pop()
            if (folder.real, folder.reference) not in self.tallies:
                tally = self.tallies[folder.real, folder.reference] = _Tally()
                if entries := self._entries(folder, tally):
                    waiting += self._take(entries, folder, tally)

    def _entries(self, folder: _Folder, tally: _Tally) -> dict[str, os.DirEntry[str]]:
        """By name. Empty for a folder that is excluded, unreadable or pmh's own."""
        if folder.real == self.work:
            return {}
        if self.exclusions and self.exclusions.match(folder.path, folder.start):
            tally.images = 1
            return {}
        try:
            with os.scandir(folder.path) as stream:
                entries = {entry.name: entry for entry in stream}
        except OSError as error:
            self.listing.unlisted.append((folder.path, why_unreadable(error)))
            return {}
        if any(marker in entries for marker in (WORK_MARKER, *self.markers)):
            tally.images = int(QUARANTINE_MARKER in entries)
            if self.scope.leak_check:
                self.listing.problems.append((folder.path, "another work folder or a report"))
            return {}
        return entries

    def _take(
        self, entries: dict[str, os.DirEntry[str]], folder: _Folder, tally: _Tally
    ) -> Iterator[_Folder]:
        """Takes the folder's files, and yields the subfolders to enter at once."""
        if exclude.NAME in entries:
            folder = folder._replace(ignores=folder.ignores.entering(folder.path))
        if not (self.exclusions or folder.ignores.files or self.reference_files):
            tally.images += self._take_ordinary(entries, folder)
        start, ignores = folder.start, folder.ignores
        prefix, indirect = os.path.join(folder.real, ""), folder.path != folder.real
        for name, entry in sorted(entries.items()):
            path, real = entry.path, prefix + name
            try:
                link, is_folder = entry.is_symlink(), entry.is_dir()
            except OSError:  # a link that leads to itself, or into a closed folder
                link, is_folder = True, False
            if is_folder:
                yield from self._subfolder(folder, tally, path, real, link)
            elif self.exclusions.match(path, start) or ignores.match(path):
                may_be_image = formats.extension(name) not in formats.OTHER_EXTENSIONS
                if may_be_image or container_kinds.by_name(name):
                    tally.images += 1
            elif name.startswith(special_folders.TRASHED_PREFIX) and not self.scope.scan_all:
                tally.images += 1
                self.passed_over.add(path)
            elif found := self._examine(path, name):
                tally.images += 1
                if real in self.reference_files and not (folder.reference or folder.linked):
                    continue  # it is offered as a root
                if not (link and self._leads_to_our_files(path)):
                    self._offer(path, found, folder.root, folder.reference, link, indirect)

    def _take_ordinary(self, entries: dict[str, os.DirEntry[str]], folder: _Folder) -> int:
        """Moves out the plain files that are named as images, which nearly all are, and fast."""
        before, add = len(entries), self.images.add
        place = (folder.root, folder.reference, False, folder.path != folder.real)
        for name, entry in [*entries.items()]:
            stem, _, extension = name.rpartition(".")
            if stem and stem[0] != "." and extension.lower() in formats.IMAGE_EXTENSIONS:
                try:
                    if entry.is_file(follow_symlinks=False):
                        add(entry.path, os.stat(entry.path), *place)
                        del entries[name]
                except OSError:
                    continue  # `_examine` reports it
        return before - len(entries)

    def _subfolder(
        self, parent: _Folder, tally: _Tally, path: str, real: str, link: bool
    ) -> Iterator[_Folder]:
        if link:
            real = self.real(path)
            top = self.real(parent.root)
            if _is_within(parent.real, real) or _is_within(top, real):  # a loop
                hides_more = self.scope.thorough and not _is_within(real, top)
                if hides_more and not self.exclusions.match(path, parent.start):
                    self.listing.problems.append((path, "a link to a folder above, not followed"))
                return
        folder = parent._replace(path=path, real=real, linked=parent.linked or link)
        for root in self.roots_at(path):
            if root.path == path or (not folder.linked and root.reference != folder.reference):
                tally.folders.append((root.real, root.reference))
                return  # the more specific root has it
        if parent.ignores.match(path, is_folder=True):
            tally.images += 1
            return
        if not self.scope.scan_all and self._is_transient(folder, parent):
            tally.images += 1
            self.passed_over.add(path)
            return
        tally.folders.append((real, folder.reference))
        if link:
            self.links.append(folder)
        else:
            yield folder

    def _roots_at(self, folder: str) -> list[_Folder]:
        try:
            return self.roots_by_identity.get(identity(folder), [])
        except OSError:
            return []

    def _is_transient(self, folder: _Folder, parent: _Folder) -> bool:
        if os.path.dirname(folder.real) == parent.real:
            return special_folders.is_transient(folder.real)
        return self.places.transient(folder.real) not in ("", self.places.transient(parent.real))

    def _add_file_root(self, root: str, reference: int) -> int:
        """Returns what it adds to `Listing.seen`."""
        parent, name = os.path.split(root)
        if self.exclusions.match(root):
            return 1
        found = self._examine(root, name)
        if found is None:
            return 0
        real, link = self.real(parent), os.path.islink(root)
        if not self.marker_above(real) and not (link and self._leads_to_our_files(root)):
            # A list made by `find` must not take the references out of their set.
            if not self.scope.leak_check:
                reference = reference or self._in_reference(real) or self._in_reference(parent)
            self._offer(root, found, root, reference, link, real != parent)
        return 1

    def _in_reference(self, folder: str) -> bool:
        """Whether the innermost root around it is a reference."""
        if not self.roots_by_identity:
            return False
        if roots := self.roots_at(folder):
            return any(root.reference for root in roots)
        parent = os.path.dirname(folder)
        return parent != folder and self._in_reference(parent)

    def _examine(self, path: str, name: str) -> _Examined | None:
        """None, with the file counted or reported, if it is no image and no container."""
        try:
            found = self._identify(path, name)
        except Unreadable as error:
            self.listing.problems.append((path, str(error)))
            return None
        if not found:
            self.ignored.add(path)
        return found

    def _identify(self, path: str, name: str) -> _Examined | None:
        if name.startswith(TEMPORARY_PREFIX):
            return None
        named, thorough = path in self.scope.named, self.scope.thorough
        kind = container_kinds.by_name(name)
        sniffed = not kind and container_kinds.is_worth_sniffing(name, named=named)
        plausible = kind or sniffed or formats.extension(name) not in formats.OTHER_EXTENSIONS
        if not thorough and (name.startswith("._") or not plausible):
            return None
        try:
            status = os.stat(path)
        except OSError as error:
            if kind and not named and kind not in self.scope.kinds:
                return None
            broken = os.path.islink(path) and not isinstance(error, PermissionError)
            raise Unreadable("broken link" if broken else why_unreadable(error)) from error
        regular = stat.S_ISREG(status.st_mode)
        if thorough and not (regular and contents.promised_by(name) == contents.IMAGE):
            kind = contents.kind_of_file(path, status.st_size)
        elif not regular:
            return None
        elif not kind and is_image(path):
            kind = contents.IMAGE
        elif sniffed:
            kind = contents.declared_by(head_of(path, container_kinds.HEAD_BYTES))
        return (status, kind) if kind else None

    def _offer(
        self, path: str, found: _Examined, root: str, reference: int, link: bool, indirect: bool
    ) -> None:
        status, kind = found
        if kind == contents.IMAGE:
            self.images.add(path, status, root, reference, link, indirect)
        elif kind in self.scope.kinds or path in self.scope.named:
            self.containers.add(path, status, root, reference, link, indirect)
        else:
            self.listing.unopened[path] = kind

    def _leads_to_our_files(self, link: str) -> bool:
        return self.marker_above(os.path.dirname(os.path.realpath(link)))

    def _marker_above(self, real: str) -> bool:
        """Whether the folder is, or lies in, a quarantine or a report."""
        if any(os.path.exists(os.path.join(real, m)) for m in self.markers):
            return True
        parent = os.path.dirname(real)
        return parent != real and self.marker_above(parent)

    def _total(self, top: tuple[str, int]) -> int:
        """The images in a folder and below it. Links may lead to a folder twice."""
        total, met, waiting = 0, {top}, [top]
        while waiting:
            tally = self.tallies[waiting.pop()]
            total += tally.images
            waiting += set(tally.folders) - met
            met.update(tally.folders)
        return total


def _is_within(path: str, folder: str) -> bool:
    return os.path.join(path, "").startswith(os.path.join(folder, ""))


class _Offers:
    """The paths that lead to files. Of those to one file, one is taken for each side."""

    def __init__(self) -> None:
        self._paths: list[str] = []
        self._rows = bytearray()
        self._roots: dict[str, int] = {}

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
        self._rows += _pack_offer(*version, number, reference, device, link, link or indirect)

    def taken(self) -> tuple[FileTable, list[str]]:
        """The files, and the paths of those at which a symbolic link points."""
        path_at = self._paths.__getitem__
        order = np.array(sorted(range(len(self._paths)), key=path_at), np.int64)
        offers = np.frombuffer(self._rows, _OFFER).take(order)

        # Rivals may be paths to one file. A real path wins over a link, and then the first.
        inodes = np.sort(offers["inode"])
        shared = np.isin(offers["inode"], inodes[1:][inodes[1:] == inodes[:-1]])
        rivals = np.flatnonzero(shared | offers["link"])
        rivals = rivals[np.argsort(offers["indirect"][rivals], kind="stable")]
        files = offers[["reference", "device", "inode", "size", "mtime_ns"]][rivals]
        _, first, file_of = np.unique(files, return_index=True, return_inverse=True)
        winners, losers = rivals[first], np.delete(rivals, first)
        linked = np.unique(winners[file_of[offers["link"][rivals]]])
        kept = np.delete(np.arange(len(offers)), losers)
        rows = offers[list(ROW.names or ())].astype(ROW).take(kept)
        paths = list(map(path_at, order[kept]))

        # A path that has won on both sides gets one row.
        if twice := [n for n in np.flatnonzero(shared[kept][1:]) if paths[n] == paths[n + 1]]:
            rows["reference"][np.add(twice, 1)] = BOTH_SIDES
            rows, paths = np.delete(rows, twice), list(dict.fromkeys(paths))
        table = FileTable(Texts.of(paths), rows, list(self._roots))
        return table, list(map(path_at, order[linked]))

    def count_others(self, taken: FileTable) -> int:
        """The paths that `taken` has left out."""
        return len(set(self._paths)) - len(taken) if len(self._paths) > len(taken) else 0
