"""Which images and containers lie in the folders. It is most of a run with nothing changed."""

import os
import stat
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

from pmh_cli.base import container_kinds, formats
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.files import QUARANTINE_MARKER, REPORT_MARKER, TEMPORARY_PREFIX, WORK_MARKER
from pmh_cli.sources import contents, exclude, special_folders
from pmh_cli.sources.exclude import Exclusions
from pmh_cli.sources.listing import Listing, Offers, Scope
from pmh_cli.sources.local import head_of, identity, is_image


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
        self.images, self.containers = Offers(), Offers()
        self.ignored: set[str] = set()

    def run(self, sides: dict[str, int]) -> Listing:
        listing = self.listing
        folders, files = [], []
        for root, reference in sides.items():
            listing.seen[root] = 0
            try:
                status = os.stat(root)
            except (FileNotFoundError, NotADirectoryError, ValueError):
                continue
            except OSError as error:
                listing.unlisted.append((root, _reason(error)))
                continue
            if stat.S_ISDIR(status.st_mode):
                path = os.path.normpath(root)
                above = exclude.Ignores.above(path)
                folders.append(_Folder(path, self.real(root), root, reference, False, above))
                self.roots_by_identity.setdefault(identity(root), []).append(folders[-1])
                continue
            files.append(root)
            if reference and not self.scope.leak_check:
                parent, name = os.path.split(root)
                self.reference_files.add(os.path.join(self.real(parent), name))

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

    def _walk(self, top: _Folder) -> None:
        if self.marker_above(top.real):
            self.tallies.setdefault((top.real, top.reference), _Tally(1))
        waiting = [top]
        while waiting:
            folder = waiting.pop()
            if (folder.real, folder.reference) not in self.tallies:
                tally = self.tallies[folder.real, folder.reference] = _Tally()
                waiting += self._list(folder, tally)

    def _list(self, folder: _Folder, tally: _Tally) -> Iterator[_Folder]:
        """Takes the folder's files, and yields the subfolders to enter at once."""
        start = folder.start
        if folder.real == self.work:
            return
        if self.exclusions.match(folder.path, start):
            tally.images = 1
            return
        try:
            with os.scandir(folder.path) as stream:
                entries = {entry.name: entry for entry in stream}
        except OSError as error:
            self.listing.unlisted.append((folder.path, _reason(error)))
            return
        if any(marker in entries for marker in (WORK_MARKER, *self.markers)):
            tally.images = int(QUARANTINE_MARKER in entries)
            if self.scope.leak_check:
                self.listing.problems.append((folder.path, "another work folder or a report"))
            return
        indirect = folder.path != folder.real
        ignores = (
            folder.ignores.entering(folder.path) if exclude.NAME in entries else folder.ignores
        )
        folder = folder._replace(ignores=ignores)
        prefix = os.path.join(folder.real, "")
        if not (self.exclusions or ignores.files or self.reference_files):
            tally.images += self._take_ordinary(entries, folder)
        for name, entry in sorted(entries.items()):
            path, real = entry.path, prefix + name
            try:
                link, is_folder = entry.is_symlink(), entry.is_dir()
            except OSError:  # a link that leads to itself, or into a closed folder
                link, is_folder = True, False
            if is_folder:
                yield from self._subfolder(folder, tally, path, real, link)
            elif self.exclusions.match(path, start) or ignores.match(path):
                other = formats.extension(name) in formats.OTHER_EXTENSIONS
                tally.images += not other or bool(container_kinds.by_name(name))
            elif name.startswith(special_folders.TRASHED_PREFIX) and not self.scope.scan_all:
                tally.images += 1
                self.passed_over.add(path)
            elif found := self._examine(path, name):
                tally.images += 1
                named = not folder.reference and not folder.linked and real in self.reference_files
                if not named and not (link and self._leads_to_our_files(path)):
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
                    continue  # the slow way reports it
        return before - len(entries)

    def _subfolder(
        self, parent: _Folder, tally: _Tally, path: str, real: str, link: bool
    ) -> Iterator[_Folder]:
        if link:
            real = self.real(path)
            inside = os.path.join(real, "")
            if any(
                os.path.join(own, "").startswith(inside)
                for own in (parent.real, self.real(parent.root))
            ):  # a loop, which might also lead out to the root's neighbours
                leaves = not inside.startswith(os.path.join(self.real(parent.root), ""))
                if leaves and self.scope.thorough and not self.exclusions.match(path, parent.start):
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
        while self.roots_by_identity:
            if roots := self.roots_at(folder):
                return any(root.reference for root in roots)
            if folder == os.path.dirname(folder):
                break
            folder = os.path.dirname(folder)
        return False

    def _examine(self, path: str, name: str) -> tuple[os.stat_result, str] | None:
        """Its status, and IMAGE or its kind of container.

        None, with the file counted or reported, if it is neither.
        """
        extension, kind = formats.extension(name), container_kinds.by_name(name)
        named, thorough = path in self.scope.named, self.scope.thorough
        sniffed = not kind and container_kinds.is_worth_sniffing(name, named=named)
        plausible = kind or sniffed or extension not in formats.OTHER_EXTENSIONS
        if not name.startswith(TEMPORARY_PREFIX) and (thorough or (plausible and name[:2] != "._")):
            try:
                status = os.stat(path)
            except OSError as error:
                if kind and not named and kind not in self.scope.kinds:
                    self.ignored.add(path)
                    return None
                broken = os.path.islink(path) and not isinstance(error, PermissionError)
                self.listing.problems.append((path, "broken link" if broken else _reason(error)))
                return None
            regular = stat.S_ISREG(status.st_mode)
            if thorough and not (regular and contents.promised_by(name) == contents.IMAGE):
                try:
                    kind = contents.kind_of_file(path, status.st_size)
                except Unreadable as error:
                    self.listing.problems.append((path, str(error)))
                    return None
            elif not regular:
                kind = ""
            elif not kind and is_image(path):
                kind = contents.IMAGE
            elif sniffed:
                kind = contents.declared_by(head_of(path, container_kinds.HEAD_BYTES))
            if kind:
                return status, kind
        self.ignored.add(path)
        return None

    def _offer(self, path: str, found: tuple[os.stat_result, str], *place: Any) -> None:
        status, kind = found
        if kind == contents.IMAGE:
            self.images.add(path, status, *place)
        elif kind in self.scope.kinds or path in self.scope.named:
            self.containers.add(path, status, *place)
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
        total, met, waiting = 0, {top}, [top]
        while waiting:
            tally = self.tallies[waiting.pop()]
            total += tally.images
            waiting += set(tally.folders) - met
            met.update(tally.folders)
        return total


def _reason(error: OSError) -> str:
    return f"cannot be read: {error.strerror or error}"
