"""Listing a container's images, and choosing among them as among files."""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from pmh_cli.base.container_kinds import ARCHIVES
from pmh_cli.base.locations import SEPARATOR, is_slow
from pmh_cli.base.texts import Texts
from pmh_cli.sources import streams, urls
from pmh_cli.sources.containers import Entry
from pmh_cli.sources.containers.walk import Walk
from pmh_cli.sources.copies import Copies, hash_and_write
from pmh_cli.sources.exclude import Exclusions, Ignores
from pmh_cli.sources.listing import Found, Scope
from pmh_cli.sources.special_folders import ends_of_folders, transient_part

_SHARD = re.compile(r"(.*)\.(?:tar(?:\.\w+)?|tgz)(?:!/.*)?|(.*/\d+)/[^/]*", re.DOTALL)
MEMBER = np.dtype(
    [
        ("size", "<i8"),
        ("access", "u1"),  # this and the next three are as in LOCATION
        ("offset", "<i8"),
        ("length", "<i8"),
        ("video", "<u8"),
        ("digest", "S32"),
    ]
)


@dataclass
class Members:
    """What one container holds, whatever the user leaves out of it."""

    names: Texts = field(default_factory=Texts.of)  # an archive's by name, the others' in order
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, MEMBER))
    faults: list[tuple[str, str]] = field(default_factory=list)  # name, or "" for itself; reason
    ignored: int = 0
    unopened: dict[str, int] = field(default_factory=dict)  # containers inside it, by kind
    entered: list[str] = field(default_factory=list)  # the kinds inside it that --open let in
    timelines: dict[int, np.ndarray] = field(default_factory=dict)  # by LOCATION's `video`


def list_members(
    container: Found, scope: Scope, copies: Copies, room: int, alive: Callable[[], object]
) -> Members:
    """Those that are slow to reach are copied on the way, up to `room` bytes. Raises OSError."""
    is_remote = urls.is_url(container.path)
    names, rows = [], bytearray()

    def take(entry: Entry, pieces: Iterable[bytes]) -> bytes:
        nonlocal room
        if entry.size > room or not is_slow(entry.access, is_remote):
            return hash_and_write(pieces)
        room -= entry.size
        return copies.add(pieces)

    walk = Walk(take, scope.kinds, copies.folder, alive, scope.thorough)
    with streams.opened(container.path, container.size) as source:
        for entry, digest in walk.images(source, container.path):
            names.append(entry.name)
            row = (entry.size, entry.access, entry.offset, entry.length, entry.video, digest)
            rows += np.array(row, MEMBER).tobytes()
    order = list(range(len(names)))
    if walk.kind == ARCHIVES:
        order.sort(key=names.__getitem__)
    return Members(
        Texts.of(map(names.__getitem__, order)),
        np.frombuffer(rows, MEMBER)[np.array(order, np.int64)],
        list(dict.fromkeys(walk.faults)),
        walk.ignored,
        dict(walk.unopened),
        sorted(walk.entered),
        walk.timelines,
    )


def path_of(container: str, name: str) -> str:
    return container + SEPARATOR + name if name else container


def shard_stems(paths: Iterable[str]) -> set[str]:
    """Of the shards that these paths name or lie in: tars, or folders named by a number.

    A Parquet file with such a stem holds that shard's metadata, as img2dataset writes it.
    """
    return {found[1] or found[2] for path in paths if (found := _SHARD.fullmatch(path))}


class Choice:
    """--exclude, `.pmhignore` and the names of bins and caches hold inside a container too."""

    def __init__(self, scope: Scope) -> None:
        self._exclusions, self._scan_all = Exclusions(scope.exclude), scope.scan_all
        self._ignores = cache(lambda folder: Ignores.above(folder).entering(folder))
        self.passed_over: set[str] = set()

    def within(self, container: Found) -> Callable[[str], bool]:
        """Says of a member's path whether it takes part."""
        start = len(container.root.rpartition("/")[0])
        is_url = urls.is_url(container.path)
        ignores = Ignores() if is_url else self._ignores(os.path.dirname(container.path))

        @cache
        def enters(folder: str) -> bool:
            if not self._scan_all and (place := transient_part(f"{folder}/", len(container.path))):
                self.passed_over.add(place)
                return False
            above = (folder[:at] for at in ends_of_folders(f"{folder}/", len(container.path) + 2))
            return not (ignores.files and any(ignores.match(one, is_folder=True) for one in above))

        def takes(path: str) -> bool:
            left_out = self._exclusions.match(path, start) or ignores.match(path)
            return not left_out and enters(path.rpartition("/")[0])

        return takes
