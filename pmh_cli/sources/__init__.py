"""Users' images by path: listing, identifying and opening them.

Prune aside, nothing else in pmh touches users' files. A kind of source must answer the five calls
that are imported here. Everything else is built on those.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, BinaryIO, Concatenate, ParamSpec, TypeVar

from pmh_cli.errors import Unreadable
from pmh_cli.sources.folders import list_images as list_images
from pmh_cli.sources.local import absolute as absolute
from pmh_cli.sources.local import exists as exists
from pmh_cli.sources.local import open_image as open_image
from pmh_cli.sources.local import version_of as version_of

P = ParamSpec("P")
R = TypeVar("R")


def read(path: str, reader: Callable[Concatenate[BinaryIO, P], R], *a: P.args, **k: P.kwargs) -> R:
    """What `reader` makes of the image's stream and these arguments. Raises only Unreadable."""
    with _blaming(path), open_image(path) as stream:
        return reader(stream, *a, **k)


def digest_of(path: str) -> bytes:
    """Its SHA-256, by which a content is known wherever it lies."""
    digest = hashlib.sha256()
    with _blaming(path), open_image(path) as stream:
        while block := stream.read(1 << 18):
            digest.update(block)
    return digest.digest()


def require_unchanged(path: str, size: int, mtime_ns: int, digest: bytes) -> None:
    """Raises Unreadable unless it has the content that it had. An untouched file is not read."""
    with _blaming(path):
        if version_of(path)[:2] != (size, mtime_ns) and digest_of(path) != digest:
            raise Unreadable("changed since it was scanned", transient=True)


def cached(size: int) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """`lru_cache` for a function of a path, which forgets when the file changes."""

    def decorate(function: Callable[..., R]) -> Callable[..., R]:
        remembered = lru_cache(size)(lambda _, *arguments: function(*arguments))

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
        raise Unreadable(f"cannot be read: {error.strerror or error}", True, path) from error
