"""The images in a container, and in the containers inside it."""

import os
import re
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from itertools import chain
from typing import Any

import numpy as np

from pmh_cli.base import container_kinds, formats
from pmh_cli.base.container_kinds import ARCHIVES, TABLES, VIDEOS
from pmh_cli.base.errors import PmhError, Unreadable
from pmh_cli.base.formats import may_be_animated
from pmh_cli.base.locations import PICKED, SEPARATOR, STORED, STREAMED
from pmh_cli.base.text import as_path, as_text, cause_of
from pmh_cli.sources import contents
from pmh_cli.sources.containers import (
    DEEPEST,
    NOT_AN_IMAGE,
    Allowance,
    Doubt,
    Entry,
    Fault,
    Item,
    Timeline,
    Wanted,
    require_size,
)
from pmh_cli.sources.copies import hash_and_write
from pmh_cli.sources.streams import Source, chunks

_Found = Iterator[tuple[Entry, Any]]


@dataclass
class Walk:
    """One pass over a container. What it meets beside images is left in its fields."""

    take: Callable[[Entry, Iterable[bytes]], Any]  # reads an image's bytes
    kinds: Collection[str] = container_kinds.KINDS  # of the containers inside that are entered
    scratch: str | None = None  # the folder for a container that is compressed inside another
    alive: Callable[[], object] = lambda: None  # called for each entry
    thorough: bool = True  # members go by their bytes. Each is read, harmless or a fault
    faults: list[Fault] = field(default_factory=list)
    ignored: int = 0
    unopened: Counter[str] = field(default_factory=Counter)
    entered: set[str] = field(default_factory=set)  # the other kinds that it found inside
    timelines: dict[int, np.ndarray] = field(default_factory=dict)

    def images(self, source: Source, path: str, wanted: Wanted = None) -> _Found:
        """Each with what `take` made of it. Names and offsets are from the outermost container.

        Damage only adds to `faults`. An error in getting the container's bytes is raised.
        """
        self._root, self._allowance = source, Allowance(source.size)
        self.kind = _kind_of(source, path)
        self.kinds = {*self.kinds, self.kind}  # who asks for an archive asks for those inside it
        names = None if wanted is None else frozenset(map(as_text, wanted))
        outermost = Entry(name="", size=0, chunks=list, access=STORED)
        found = self._inside(source, outermost, as_text(path), names, depth=1)
        for number, (entry, taken) in enumerate(found, 1):
            yield entry._replace(name=as_path(entry.name)), taken
            if names and number == len(names):
                return

    def _inside(
        self, source: Source, outer: Entry, path: str, wanted: Wanted, depth: int
    ) -> _Found:
        """`outer` is the container's own entry. The `wanted` names are from this container on."""
        prefix = outer.name + SEPARATOR if outer.name else ""
        met, deeper = Counter[str](), _nested(wanted)
        needed = None if wanted is None else wanted.union(deeper)
        with self._blaming(outer.name, "truncated or damaged, so not all was read"):
            kind = _kind_of(source, path)
            for item in _read(source, kind, path, self._allowance, needed):
                self.alive()
                if isinstance(item, Timeline):
                    self.timelines[item.video] = item.thumbnails
                    continue
                if isinstance(item, Fault):
                    if self.thorough or not isinstance(item, Doubt):
                        name = prefix + item.name if item.name else outer.name
                        self.faults.append(Fault(as_path(name), item.reason))
                    continue
                name = _unique(item.name, met) if kind == ARCHIVES else item.name
                if needed is None or name in needed:
                    entry = _placed(item, prefix + name, outer)
                    within = None if wanted is None else deeper.get(name, frozenset())
                    with self._blaming(entry.name, "truncated or damaged"):
                        if kind == VIDEOS:
                            yield entry, self.take(entry, item.chunks())
                        else:
                            itself = wanted is None or name in wanted
                            yield from self._member(source, item, entry, itself, within, depth)

    def _member(
        self, source: Source, item: Entry, entry: Entry, itself: bool, wanted: Wanted, depth: int
    ) -> _Found:
        """`item` is as its own container has it, and `entry` as the outermost does.

        An animation is an image and a video. It may be wanted `itself`, and for what is in it.
        """
        name = item.name.rpartition("/")[2]
        extension = formats.extension(name)
        promised = contents.IMAGE if item.is_image else contents.promised_by(name)
        closed = promised in container_kinds.KINDS and promised not in self.kinds
        other = not promised and (name.startswith("._") or extension in formats.OTHER_EXTENSIONS)
        if closed or (other and not self.thorough):
            self.ignored += 1
            if closed:
                self.unopened[promised] += 1
            return
        if promised == contents.IMAGE:
            require_size(item.size)
        elif promised not in ("", self.kind):
            self.entered.add(promised)
        pieces = self._pieces(item)
        first = next(pieces, b"")
        pieces = chain([first], pieces)
        declared = contents.declared_by(first)
        trusted = declared == contents.IMAGE or (self.thorough and not item.is_image)
        kind = declared if declared and trusted else promised
        if kind == contents.IMAGE:
            if not first:
                raise Unreadable("it is empty")
            if not (formats.sniff(first) or extension in formats.RAW_EXTENSIONS):
                raise Unreadable(NOT_AN_IMAGE)
            require_size(item.size)
            self._allowance.require(item.size - len(first))
            frames_matter = VIDEOS in self.kinds and (wanted is None or bool(wanted))
            if not (frames_matter and may_be_animated(first)):
                yield entry, self.take(entry, pieces)
                return
            with self._seekable(source, item, pieces) as inner:
                if itself:
                    unread = pieces if item.access == STORED else chunks(inner.stream())
                    yield entry, self.take(entry, unread)
                if _module("animation").is_animation(inner):
                    yield from self._inside(inner, entry, name, wanted, depth + 1)
        elif kind:
            if depth == DEEPEST:
                raise Unreadable(f"containers are nested more than {DEEPEST} deep, the limit")
            with self._seekable(source, item, pieces) as inner:
                yield from self._inside(inner, entry, name, wanted, depth + 1)
        else:
            if self.thorough:
                contents.require_harmless(name, pieces)
            self.ignored += 1

    def _pieces(self, item: Entry) -> Iterator[bytes]:
        for piece in item.chunks():
            if not item.counted:
                self._allowance.spend(len(piece))
            yield piece

    @contextmanager
    def _seekable(self, source: Source, item: Entry, pieces: Iterable[bytes]) -> Iterator[Source]:
        if item.access == STORED:
            yield source.part(item.offset, item.length)
            return
        self._allowance.require(item.size)
        with tempfile.TemporaryFile(dir=self.scratch) as file:
            hash_and_write(pieces, file)
            yield Source.of(file)

    @contextmanager
    def _blaming(self, name: str, what: str) -> Iterator[None]:
        try:
            yield
        except (PmhError, MemoryError):
            raise
        except Exception as error:  # damage shows as nearly any type
            self._root.check()
            cause = cause_of(error)
            reason = cause if isinstance(error, Unreadable) else f"{what} ({cause})"
            self.faults.append(Fault(as_path(name), reason))


def _kind_of(source: Source, name: str) -> str:
    """By its content. A few formats, such as old tars, declare nothing."""
    head = source.read_at(0, container_kinds.HEAD_BYTES)
    declared = container_kinds.sniff(head)[1] or (VIDEOS if may_be_animated(head) else "")
    return declared or container_kinds.by_name(name) or ARCHIVES


def _read(
    source: Source, kind: str, path: str, allowance: Allowance, wanted: Wanted
) -> Iterator[Item]:
    """What the reader of its format yields. A reader's library is loaded only when it is needed."""
    if not source.size:
        raise Unreadable("the file is empty")
    head = source.read_at(0, container_kinds.HEAD_BYTES)
    form = container_kinds.sniff(head)[0]
    if form in container_kinds.UNSUPPORTED:
        raise Unreadable(f"pmh does not read {form} archives: unpack it, or pack it as tar or zip")
    if kind == VIDEOS and may_be_animated(head):
        return _module("animation").entries(source, allowance, wanted)
    if reason := container_kinds.missing_extra(kind):
        raise Unreadable(reason)
    if kind == VIDEOS:
        return _module("video").entries(source, allowance, wanted)
    if kind == TABLES:
        return _module("tables").entries(source, allowance, wanted, form)
    if form == "zip":
        return _module("zip").entries(source)
    if form in container_kinds.COMPRESSIONS:
        return _module("tar").compressed_entries(source, allowance, form, os.path.basename(path))
    return _module("tar").entries(source, allowance)


def _module(name: str) -> Any:
    return import_module(f"{__package__}.{name}")


def _unique(name: str, met: Counter[str]) -> str:
    """An archive may hold one name several times. The later ones get `#2`, `#3` and so on."""
    name = plain = re.sub(r"^(\./)+", "", name).replace("\0", "\ufffd")
    while met[name]:
        met[plain] += 1
        name = f"{plain}#{met[plain]}"
    met[name] += 1
    return name


def _nested(wanted: Wanted) -> dict[str, frozenset[str]]:
    """The wanted names by each container that they may be in."""
    found = defaultdict(set)
    for name in wanted or ():
        for split in re.finditer(SEPARATOR, name):
            found[name[: split.start()]].add(name[split.end() :])
    return {container: frozenset(names) for container, names in found.items()}


def _placed(item: Entry, name: str, outer: Entry) -> Entry:
    """The item as the outermost container has it."""
    if outer.access != STORED:
        return item._replace(name=name, access=STREAMED)
    if item.access >= PICKED:  # it is not reached by its offset
        return item._replace(name=name)
    return item._replace(name=name, offset=outer.offset + item.offset)
