"""Users' images by path: listing, identifying and opening them.

Prune aside, nothing else in pmh touches users' files. A path names a loose file, unless the
directory that is in use knows it as a member of a container, or as an object with a URL.
"""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, BinaryIO, Concatenate, ParamSpec, Protocol, TypeVar

from pmh_cli.base.errors import Unreadable
from pmh_cli.base.locations import SEPARATOR, Located
from pmh_cli.sources import local, packed, urls
from pmh_cli.sources.buckets import add_urls
from pmh_cli.sources.copies import Copies
from pmh_cli.sources.folders import list_folders
from pmh_cli.sources.listing import BOTH_SIDES, Listing, Scope

P = ParamSpec("P")
R = TypeVar("R")
_PIECE = 1 << 18  # bytes that are hashed at a time


class Directory(Protocol):
    @property
    def copies(self) -> Copies: ...

    def locate(self, path: str) -> Located | None:
        """None for a loose file."""

    def prepare(self, image: Located) -> None:
        """It is about to be read."""


_directory: ContextVar[Directory | None] = ContextVar("directory", default=None)


@contextmanager
def using(directory: Directory) -> Iterator[None]:
    """In this block and this thread, packed images can be read by their paths."""
    token = _directory.set(directory)
    try:
        yield
    finally:
        _directory.reset(token)


def locate(path: str) -> Located | None:
    directory = _directory.get()
    return directory.locate(path) if directory and packed.may_be(path) else None


def absolute(path: str) -> str:
    """A PATH as the results spell it. A member's name is only text, so `..` stays in it."""
    if urls.is_url(path):
        return urls.normal(path)
    at = -1
    while (at := path.find(SEPARATOR, at + 1)) >= 0:
        if os.path.isfile(path[:at]) and not os.path.lexists(path):
            return os.path.abspath(path[:at]) + path[at:]
    return os.path.abspath(path)


def list_images(
    roots: Sequence[str], references: Sequence[str], work: str, scope: Scope
) -> Listing:
    """The images and the containers under the roots, which are absolute. No container is opened."""
    sides = dict.fromkeys(roots, 0) | dict.fromkeys(references, 1)
    if scope.leak_check:
        sides |= dict.fromkeys({*roots} & {*references}, BOTH_SIDES)
    url_sides = {root: sides.pop(root) for root in list(sides) if urls.is_url(root)}
    listing = list_folders(sides, work, scope)
    add_urls(listing, url_sides, scope)
    return listing


def version_of(path: str) -> tuple[int, ...]:
    """Size and modification time, then more that a write would change.

    A packed image has those of its scan. Reading it shows whether it has changed.
    """
    if image := locate(path):
        return image.size, image.mtime_ns, int.from_bytes(image.digest)
    return local.version_of(path)


def open_image(path: str) -> BinaryIO:
    """A stream that can seek. Its `name` ends as the image's does."""
    if (image := locate(path)) and (directory := _directory.get()):
        directory.prepare(image)
        return packed.open_image(image, directory.copies)
    return local.open_image(path)


def read(path: str, reader: Callable[Concatenate[BinaryIO, P], R], *a: P.args, **k: P.kwargs) -> R:
    """What `reader` makes of the image's stream and these arguments. Raises only Unreadable."""
    with _blaming(path), open_image(path) as stream:
        return reader(stream, *a, **k)


def digest_of(path: str) -> bytes:
    """Its SHA-256, by which a content is known wherever it lies."""
    with _blaming(path), open_image(path) as stream:
        digest = hashlib.sha256()  # `file_digest` clears a buffer, which is slow for small files
        while piece := stream.read(_PIECE):
            digest.update(piece)
        return digest.digest()


def require_unchanged(path: str, size: int, mtime_ns: int, digest: bytes) -> None:
    """Raises Unreadable unless it has the content that it had. An untouched file is not read."""
    with _blaming(path):
        if version_of(path)[:2] != (size, mtime_ns) and digest_of(path) != digest:
            raise Unreadable("changed since it was scanned", transient=True)


def cached(size: int) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """`lru_cache` for a function of a path, which forgets when the file changes."""

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        remembered = lru_cache(size)(lambda _version, *arguments: function(*arguments))

        def call(path: str, *arguments: Any) -> R:
            with _blaming(path):
                return remembered(version_of(path), path, *arguments)

        return call

    return decorate


@contextmanager
def _blaming(path: str) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        error.path = path
        raise
    except MemoryError:
        raise Unreadable("not enough memory to read it", True, path) from None
    except OSError as error:
        raise Unreadable(local.why_unreadable(error), True, path) from error
