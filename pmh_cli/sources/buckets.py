"""Which images and containers lie under the roots that are URLs."""

import os
import struct
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from pmh_cli.base import container_kinds, formats
from pmh_cli.base.container_kinds import KINDS, VIDEOS
from pmh_cli.base.errors import Unavailable, Unreadable
from pmh_cli.base.locations import LOCATION, OBJECT
from pmh_cli.base.text import printable
from pmh_cli.base.texts import Texts
from pmh_cli.sources import contents, remote, urls
from pmh_cli.sources.exclude import Exclusions
from pmh_cli.sources.listing import BOTH_SIDES, ROW, FileTable, Listing, Scope
from pmh_cli.sources.remote import Object
from pmh_cli.sources.special_folders import transient_part

_WAVE = 4096  # objects whose requests are queued together


def add_urls(listing: Listing, sides: dict[str, int], scope: Scope) -> None:
    """`sides` has the `reference` of each root. The innermost root has an object."""
    scanner, singles = _Scanner(listing, scope), dict(_stats(sides))
    for root, reference in sides.items():
        listing.seen[root] = 0
        single = singles[root]
        if isinstance(single, Object):
            # A list of keys must not take the references out of their set.
            around = sides.get(_innermost(root.rpartition("/")[0], sides), reference)
            on_both = scope.leak_check and around != reference
            scanner.offer(single, root, BOTH_SIDES if on_both else max(reference, around))
            continue
        for found in _under(root):
            if _innermost(found.url, sides) == root:
                scanner.offer(found, root, reference)
            else:
                listing.seen[root] += 1
        scanner.read_doubtful()
        if isinstance(single, OSError) and not listing.seen[root]:
            raise _unlisted(root, single)
    scanner.read_doubtful()
    listing.files = listing.files.joined(scanner.images.table())[0]
    listing.containers = listing.containers.joined(scanner.containers.table())[0]
    listing.passed_over += sorted(scanner.passed_over)


class _Scanner:
    def __init__(self, listing: Listing, scope: Scope) -> None:
        self.listing, self.scope = listing, scope
        self.exclusions = Exclusions(scope.exclude)
        self.images, self.containers = _Objects(), _Objects()
        self.passed_over: set[str] = set()
        # In a check: objects on one server whose names promise nothing, with root and reference.
        self.doubtful: list[tuple[Object, str, int]] = []

    def offer(self, found: Object, root: str, reference: int) -> None:
        listing, scope = self.listing, self.scope
        name = found.url.rpartition("/")[2]
        kind, extension = container_kinds.by_name(name), formats.extension(name)
        named = found.url in scope.named
        doubtful = scope.thorough and not contents.promised_by(name)
        if named and not (kind or doubtful) and container_kinds.is_worth_sniffing(name, named=True):
            stop = min(found.size, container_kinds.HEAD_BYTES)
            kind = contents.declared_by(remote.get(found.url, 0, stop)) if stop else ""
        elif extension == "ts" and VIDEOS in scope.kinds:  # in a bucket, hardly TypeScript
            kind = VIDEOS
        may_be_image = extension not in formats.OTHER_EXTENSIONS
        plausible = (kind or may_be_image) and not name.startswith("._")
        if plausible:
            listing.seen[root] += 1
        if self.exclusions.match(found.url, len(root.rpartition("/")[0])):
            return
        if not (plausible or doubtful):
            listing.ignored += 1
        elif not scope.scan_all and (place := transient_part(found.url, len(root))):
            self.passed_over.add(place)
        elif found.problem:
            listing.problems.append((found.url, found.problem))
        elif doubtful:
            other_server = self.doubtful and urls.server(self.doubtful[0][1]) != urls.server(root)
            if other_server or len(self.doubtful) == _WAVE:
                self.read_doubtful()
            self.doubtful.append((found, root, reference))
        elif kind and kind not in scope.kinds and not named:
            listing.ignored += 1
            listing.unopened[found.url] = kind
        else:
            (self.containers if kind in KINDS else self.images).add(found, root, reference)

    def read_doubtful(self) -> None:
        if not self.doubtful:
            return
        objects = [found for found, _, _ in self.doubtful]
        kinds = remote.in_flight(_kind_of, objects, objects[0].url)
        for (found, root, reference), kind in zip(self.doubtful, kinds, strict=True):
            if isinstance(kind, Unreadable):
                self.listing.problems.append((found.url, str(kind)))
            elif kind:
                self.listing.seen[root] += 1
                (self.containers if kind in KINDS else self.images).add(found, root, reference)
            else:
                self.listing.ignored += 1
        self.doubtful.clear()


class _Objects:
    """A FileTable that grows as bytes, since a bucket may hold millions of objects."""

    def __init__(self) -> None:
        self._paths, self._rows = bytearray(), bytearray()
        self._roots: dict[str, int] = {}

    def add(self, found: Object, root: str, reference: int) -> None:
        number = self._roots.setdefault(root, len(self._roots))
        self._paths += os.fsencode(found.url) + b"\0"
        self._rows += struct.pack("<qqqQiB", found.size, found.version, 0, 0, number, reference)

    def table(self) -> FileTable:
        paths, rows = Texts(np.frombuffer(self._paths, np.uint8)), np.frombuffer(self._rows, ROW)
        locations = np.zeros(len(rows), LOCATION)
        locations["access"], locations["extent"] = OBJECT, rows["size"]
        locations["split"] = np.diff(paths.offsets) - 1
        return FileTable(paths, rows, list(self._roots), locations)


def _kind_of(found: Object) -> str | Unreadable:
    try:
        return contents.kind_of_file(found.url, found.size)
    except Unreadable as error:
        return error


def _innermost(url: str, roots: dict[str, int]) -> str:
    while url and url not in roots:
        url = url.rpartition("/")[0]
    return url


def _stats(roots: Iterable[str]) -> Iterator[tuple[str, Object | OSError | None]]:
    for _, alike in groupby(sorted(roots), urls.server):
        some = list(alike)
        yield from zip(some, remote.in_flight(_stat, some, some[0]), strict=True)


def _stat(url: str) -> Object | OSError | None:
    try:
        return remote.stat(url)
    except PermissionError as error:  # it may be a prefix, if only what is under it may be read
        return error


def _under(root: str) -> Iterator[Object]:
    try:
        yield from remote.objects_under(root)
    except (FileNotFoundError, PermissionError) as error:
        raise _unlisted(root, error) from None


def _unlisted(root: str, error: OSError) -> Unavailable:
    return Unavailable(
        f"cannot list {printable(root)}: {error.strerror}. Nothing was forgotten: check the "
        "name and the credentials, or drop it with --forget"
    )
