"""Reading packed images from where they lie. What is read is checked against its digest."""

import io
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, BinaryIO

from pmh_cli.base.errors import PmhError, Unreadable
from pmh_cli.base.locations import OBJECT, PICKED, SEPARATOR, Located
from pmh_cli.sources import local, remote, streams, urls
from pmh_cli.sources.containers import Entry, require_size
from pmh_cli.sources.containers.decompression import expanded
from pmh_cli.sources.containers.walk import Walk
from pmh_cli.sources.copies import Copies, hash_and_write

_IN_MEMORY = 32 << 20  # bytes. A larger image is read into a temporary file
_SMALL = 1 << 20  # bytes, up to which the last few are remembered
_GAP = 1 << 17  # bytes between two members, which are fetched sooner than asked for apart
_CHANGED = "changed since it was scanned"

_Kept = Iterator[tuple[Located, Any]]


def open_image(image: Located, copies: Copies) -> BinaryIO:
    if copy := copies.open(image):
        return copy
    return _in_memory(_recent(image), image) if image.size <= _SMALL else _fresh(image)


@lru_cache(maxsize=8)
def _recent(image: Located) -> bytes:
    """Comparing a pair reads each image several times."""
    return _fresh(image).read()


def _fresh(image: Located) -> BinaryIO:
    found = _Reader(_held).read([image])[image.path]
    if isinstance(found, str):
        raise Unreadable(found, transient=True)
    return found


def make_copies(images: Sequence[Located], copies: Copies, alive: Callable[[], object]) -> None:
    """Of objects on one server, or of members of one container."""

    def keep(image: Located, pieces: Iterable[bytes]) -> None:
        copies.add(pieces, partial(_known_as, image))

    for path, reason in _Reader(keep, copies.folder, alive).read(images).items():
        if reason:
            copies.note(path, reason)


def origin(image: Located) -> str:
    """Equal for the images that `make_copies` takes together."""
    return urls.server(image.file) if image.access == OBJECT else image.file


def may_be(path: str) -> bool:
    """Whether it could name a packed image. Nearly no loose file's path could."""
    return SEPARATOR in path or not path.startswith("/")


def find(path: str, copies: Copies) -> Located | None:
    """An object or a member that no catalog has. It is copied. None if the path names neither."""
    if not (image := _presumed(path)):
        return None
    found = _Reader(lambda _, pieces: copies.add(pieces), copies.folder).read([image])[path]
    if isinstance(found, str):
        raise Unreadable("its container has no such image" if found == _CHANGED else found)
    return image._replace(digest=found)


def _presumed(path: str) -> Located | None:
    """A member of the first container that exists along the path, or else an object."""
    for split in re.finditer(SEPARATOR, path):
        file = path[: split.start()]
        if (urls.is_url(file) or os.path.isfile(file)) and (version := _version(file)):
            return Located(path, file, PICKED, version[0], 0, 0, 0, version[1], b"")
    if urls.is_url(path) and (version := _version(path)):
        return Located(path, path, OBJECT, version[0], 0, 0, *version, b"")
    return None


def object_pieces(url: str, size: int) -> Iterator[bytes]:
    require_size(size)
    if size <= streams.ONE_REQUEST:
        yield remote.get(url)
    else:
        with streams.opened(url, size, size) as source:
            yield from streams.chunks(source.stream())


def _version(file: str) -> tuple[int, int] | None:
    """Size and modification time, as in the listing."""
    if not urls.is_url(file):
        size, mtime_ns, *_ = local.version_of(file)
        return size, mtime_ns
    return (found := remote.stat(file)) and (found.size, found.version)


def _known_as(image: Located, digest: bytes) -> bytes:
    """Another version of PyAV may give a key frame other bytes, though its video is the same."""
    if digest != image.digest and (
        image.access < PICKED or _version(image.file) != (image.extent, image.mtime_ns)
    ):
        raise Unreadable(_CHANGED)
    return image.digest


def _in_memory(data: bytes, image: Located) -> BinaryIO:
    stream = io.BytesIO(data)
    stream.name = image.path
    return stream


def _held(image: Located, pieces: Iterable[bytes]) -> BinaryIO:
    small = image.size <= _IN_MEMORY
    file: Any = _in_memory(b"", image) if small else tempfile.TemporaryFile()  # noqa: SIM115
    _known_as(image, hash_and_write(pieces, file))
    file.seek(0)
    if not small:
        file.raw.name = image.path
    return file


@dataclass
class _Reader:
    keep: Callable[[Located, Iterable[bytes]], Any]  # is given each image's bytes
    scratch: str | None = None  # this and the next are as in Walk
    alive: Callable[[], object] = lambda: None

    def read(self, images: Sequence[Located]) -> dict[str, Any]:
        """By path: what `keep` made of each one's bytes, or the reason why there are none."""
        self._found: dict[str, Any] = {}
        if walked := [image for image in images if image.access >= PICKED]:
            self._attempt(walked)
        runs = _neighbours([image for image in images if image.access < PICKED])
        file = images[0].file
        if runs and remote.is_web(file) and images[0].access != OBJECT:
            # The answer to the first range may be all of the container, which serves the rest.
            self._attempt(runs.pop(0))
        if urls.is_url(file):
            remote.in_flight(self._attempt, runs, file)
        else:
            for run in runs:
                self._attempt(run)
        return self._found

    def _attempt(self, images: list[Located]) -> None:
        read = self._walked if images[0].access >= PICKED else self._direct
        reason = _CHANGED
        try:
            for image, kept in read(images):
                self._found[image.path] = kept
                self.alive()
        except OSError as error:
            reason = local.why_unreadable(error)
        except Unreadable as error:
            reason = str(error)
        for image in images:
            self._found.setdefault(image.path, reason)

    def _walked(self, images: list[Located]) -> _Kept:
        named, first = {image.name: image for image in images}, images[0]

        def take(entry: Entry, pieces: Iterable[bytes]) -> Any:
            return self.keep(named[entry.name], pieces)

        walk = Walk(take, scratch=self.scratch, alive=self.alive)
        with streams.opened(first.file, first.extent, None, first.mtime_ns) as source:
            for entry, kept in walk.images(source, first.file, frozenset(named)):
                yield named[entry.name], kept
        if walk.faults:
            raise Unreadable(walk.faults[-1].reason)

    def _direct(self, run: list[Located]) -> _Kept:
        first = run[0]
        if first.access == OBJECT:
            yield first, self.keep(first, object_pieces(first.path, first.size))
            return
        stop = run[-1].offset + run[-1].length
        with streams.opened(first.file, first.extent, stop, first.mtime_ns) as source:
            for image in run:
                span = source.part(image.offset, image.length)
                try:
                    yield image, self.keep(image, expanded(span, image.access, image.size))
                except (PmhError, MemoryError):
                    raise
                except Exception:  # other bytes in its place fail in any way
                    source.check()


def _neighbours(images: list[Located]) -> list[list[Located]]:
    """Runs of spans that one request can cover."""
    runs: list[list[Located]] = []
    for image in sorted(images, key=lambda image: image.offset):
        if runs and image.access != OBJECT:
            first, last = runs[-1][0], runs[-1][-1]
            near = 0 <= image.offset - last.offset - last.length <= _GAP
            if near and image.offset + image.length - first.offset <= streams.ONE_REQUEST:
                runs[-1].append(image)
                continue
        runs.append([image])
    return runs
