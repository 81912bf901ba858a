"""Which images and containers lie under the roots that are URLs."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from pmh_cli.base import container_kinds, formats
from pmh_cli.base.container_kinds import KINDS, VIDEOS
from pmh_cli.base.errors import Unavailable, Unreadable
from pmh_cli.base.text import printable
from pmh_cli.sources import contents, remote, urls
from pmh_cli.sources.exclude import Exclusions
from pmh_cli.sources.listing import BOTH_SIDES, Listing, Objects, Scope
from pmh_cli.sources.remote import Object
from pmh_cli.sources.special_folders import transient_part

_WAVE = 4096  # objects whose requests are queued together


def add_urls(listing: Listing, sides: dict[str, int], scope: Scope) -> None:
    """`sides` has the `reference` of each root. The innermost root has an object."""
    images, containers, exclusions = Objects(), Objects(), Exclusions(scope.exclude)
    singles, passed_over = dict(_stats(sides)), set[str]()
    doubtful: list[tuple[Object, str, int]] = []  # in a check: those whose names promise nothing

    def take(found: Object, root: str, reference: int, kind: str) -> None:
        (containers if kind in KINDS else images).add(*found[:3], root, reference)

    def settle() -> None:
        objects = [found for found, _, _ in doubtful]
        kinds = remote.in_flight(_kind_of, objects, objects[0].url) if objects else []
        for (found, root, reference), kind in zip(doubtful, kinds, strict=True):
            if isinstance(kind, Unreadable):
                listing.problems.append((found.url, str(kind)))
            elif kind:
                listing.seen[root] += 1
                take(found, root, reference, kind)
            else:
                listing.ignored += 1
        doubtful.clear()

    def offer(found: Object, root: str, reference: int) -> None:
        name, start = found.url.rpartition("/")[2], len(root.rpartition("/")[0])
        kind, extension = container_kinds.by_name(name), formats.extension(name)
        named = found.url in scope.named
        unsure = scope.thorough and not contents.promised_by(name)
        if named and not (kind or unsure) and container_kinds.is_worth_sniffing(name, named=True):
            stop = min(found.size, container_kinds.HEAD_BYTES)
            kind = contents.declared_by(remote.get(found.url, 0, stop)) if stop else ""
        elif extension == "ts" and VIDEOS in scope.kinds:  # in a bucket, hardly TypeScript
            kind = VIDEOS
        other = name.startswith("._") or (extension in formats.OTHER_EXTENSIONS and not kind)
        if other and not unsure:
            listing.ignored += not exclusions.match(found.url, start)
            return
        listing.seen[root] += not other
        if exclusions.match(found.url, start):
            return
        if not scope.scan_all and (place := transient_part(found.url, len(root))):
            passed_over.add(place)
        elif found.problem:
            listing.problems.append((found.url, found.problem))
        elif unsure:
            if len(doubtful) == _WAVE or (
                doubtful and urls.server(doubtful[0][1]) != urls.server(root)
            ):
                settle()
            doubtful.append((found, root, reference))
        elif kind and kind not in scope.kinds and not named:
            listing.ignored += 1
            listing.unopened[found.url] = kind
        else:
            take(found, root, reference, kind)

    for root, reference in sides.items():
        listing.seen[root] = 0
        if isinstance(single := singles[root], Object):
            # A list of keys must not take the references out of their set.
            around = sides.get(_innermost(root.rpartition("/")[0], sides), reference)
            on_both = scope.leak_check and around != reference
            offer(single, root, BOTH_SIDES if on_both else max(reference, around))
            continue
        for found in _under(root):
            if _innermost(found.url, sides) == root:
                offer(found, root, reference)
            else:
                listing.seen[root] += 1
        settle()
        if single and not listing.seen[root]:
            raise _unlisted(root, single)
    settle()
    listing.files = listing.files.joined(images.table())[0]
    listing.containers = listing.containers.joined(containers.table())[0]
    listing.passed_over += sorted(passed_over)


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
