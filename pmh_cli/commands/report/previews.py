"""One small JPEG for each distinct picture. It is the thumbnail and the large view alike."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pmh_cli import sources
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.files import replacing
from pmh_cli.base.members import CAPTURE_TIME, POSITION, Member, Size, Surroundings
from pmh_cli.base.texts import pack_texts, unpack_texts
from pmh_cli.commands.report.folder import ReportFolder, preview_name
from pmh_cli.images.bare_jpeg import read_bare
from pmh_cli.sources.surroundings import unusual_surroundings
from pmh_cli.store.catalog import linked_files, mapped_catalog
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import Tables
from pmh_cli.store.stage_file import stamp_of, try_open, write_file
from pmh_cli.store.state import read_state
from pmh_cli.workers.context import Bar, Context, batched
from pmh_cli.workers.fetching import in_parts
from pmh_cli.workers.worker import time_limit

# MERGED report.facts
# What the report tells of a file beside its picture: when it was taken, and the like.
_RULES = "2"  # change it when `facts_of` or the previews give other answers
_TIME = re.compile(r"\d{4}-[\d: -]+")


def facts_of(path: str) -> str:
    """For a worker. The time, a hash of the position and the kinds of other data, a line each."""
    from pmh_cli.inventory import items_of

    items = sorted(items_of(path))
    times = (value for name, value in items if name == CAPTURE_TIME and _TIME.fullmatch(value))
    place = [value for name, value in items if name == POSITION]
    others = sorted({name for name, _ in items} - {CAPTURE_TIME, POSITION})
    lines = (max(times, key=len, default=""), stamp_of(place) if place else "", ", ".join(others))
    return "\n".join(lines).rstrip("\n")


def without_position(facts: str, numbers: dict[str, str]) -> str:
    """With a number in place of the hash, from which trying all positions would find this one."""
    lines = facts.split("\n")
    if any(lines[1:2]):
        lines[1] = numbers.setdefault(lines[1], str(len(numbers) + 1))
    return "\n".join(lines)


def read_facts(work: WorkFolder) -> dict[str, str]:
    """By the name of the picture's preview."""
    file = try_open(work.file("facts"), _RULES)
    columns = (unpack_texts(file.read(name)) if file else [] for name in ("names", "facts"))
    return dict(zip(*columns, strict=True))


def write_facts(work: WorkFolder, facts: Mapping[str, str]) -> None:
    arrays = {"names": pack_texts(facts), "facts": pack_texts(facts.values())}
    write_file(work.file("facts"), "facts", _RULES, arrays, durable=False)


def surroundings(work: WorkFolder, tables: Tables, rows: np.ndarray) -> dict[str, Surroundings]:
    """By path, for those of these members that have companions or cannot move."""
    paths = sorted(tables.column("path", rows[~tables.is_packed(rows)]), key=os.path.split)
    roots = read_state(work).paths
    found = unusual_surroundings(paths, [False] * len(paths), linked_files(work), roots)
    return {paths[position]: around for position, around in found.items()}


# MERGED report.previews
PIXELS = 360_000  # about 700 x 520: the quarter of a laptop's screen that the page gives it
_QUALITY = 80
_COPIED_BYTES = 250_000  # about twice what the largest previews take
_LONGEST = 16_000  # pixels: a thin strip can be longer than JPEG allows
_BATCH = 32
_MEMBERS = 20_000  # that are objects at one time
_COPIES_TRIED = 3  # of the files with one content, in case the first has gone


class Previews:
    def __init__(self, ctx: Context, folder: ReportFolder) -> None:
        self._ctx, self._folder, self._present = ctx, folder, folder.previews()
        self._facts, self._is_new = read_facts(ctx.work), False
        self.used: set[str] = set()

    def _is_made(self, digest: str) -> bool:
        name = preview_name(digest)
        return name in self._present and name in self._facts

    def names(self, members: list[Member], bar: Bar) -> dict[str, tuple[str, str]]:
        """The name and facts for each digest that has a preview. Fills in missing sizes."""
        ctx, wanted = self._ctx, dict[str, list[Member]]()
        for member in members:
            if not (self._is_made(member.digest) and member.width):
                wanted.setdefault(member.digest, []).append(member)
        work = partial(_write_batch, self._folder.pictures, ctx.settings.time_limit)
        jobs = [copies[:_COPIES_TRIED] for copies in wanted.values()]
        size, sizes = (
            max(1, min(_BATCH, len(jobs) // (2 * ctx.executor.workers))),
            dict[str, Size](),
        )
        for part in self._in_parts([copies[0].path if copies[0].packed else "" for copies in jobs]):
            for digest, sides, facts in ctx.map_batches(work, jobs[part], size, bar)[0]:
                sizes[digest], self._facts[preview_name(digest)], self._is_new = sides, facts, True
                self._present.add(preview_name(digest))
        bar(len(members) - len(jobs))
        for member in members:
            if not member.width and member.digest in sizes:
                member.width, member.height = sizes[member.digest]
        names = {member.digest: preview_name(member.digest) for member in members}
        found = {d: (n, self._facts[n]) for d, n in names.items() if self._is_made(d)}
        self.used.update(name for name, _ in found.values())
        return found

    def remember(self) -> None:
        """The facts of the previews that are in use, so that their files are not read again."""
        if self._is_new:
            write_facts(self._ctx.work, {n: t for n, t in self._facts.items() if n in self.used})

    def make_packed(self, tables: Tables, rows: np.ndarray) -> None:
        """Those of packed members, in one go. Piece by piece, each would read their containers."""
        rows = rows[tables.is_packed(rows)]
        new = [not self._is_made(digest) for digest in tables.column("digest", rows)]
        paths = tables.column("path", rows := rows[np.array(new, bool)])
        order = np.array(sorted(range(len(paths)), key=paths.__getitem__), np.int64)
        with self._ctx.progress("previews", len(rows), "image") as bar:
            for part in self._in_parts(sorted(paths)):
                for some in batched(rows[order[part]].tolist(), _MEMBERS):
                    self.names(tables.members(np.array(some)), bar)

    def _in_parts(self, paths: Sequence[str]) -> Iterator[slice]:
        """An empty path stands for a loose file."""
        file = try_open(self._ctx.work.file("catalog")) if any(paths) else None
        if file is None or "locations" not in file.layout:
            return iter([slice(None)])
        catalog = mapped_catalog(file)
        return in_parts(self._ctx, catalog, np.array([catalog.row_of(path) for path in paths]))


def _write_batch(
    folder: Path, seconds: int, jobs: Sequence[list[Member]]
) -> list[tuple[str, Size, str]]:
    """A preview is reused by its digest, so it must never be made from other content."""
    sizes = []
    for copies in jobs:
        for file in copies:
            with suppress(Unreadable), time_limit(seconds):
                digest = bytes.fromhex(file.digest)
                sources.require_unchanged(file.path, file.bytes, file.mtime_ns, digest)
                data, size = sources.read(file.path, _preview, file)
                with replacing(folder / preview_name(file.digest), durable=False) as target:
                    target.write(data)
                sizes.append((file.digest, size, facts_of(file.path)))
                break
    return sizes


def _preview(stream: BinaryIO, member: Member) -> tuple[bytes, Size]:
    from pmh_cli.inventory import is_only_a_picture

    small = 0 < member.width * member.height <= 2 * PIXELS and member.bytes <= _COPIED_BYTES
    # A small JPEG is its own preview, unless it has metadata, which a report must not pass on.
    bare = small and not member.truncated and read_bare(stream)
    return bare if bare and is_only_a_picture(bare.data) else _encoded(stream)


def _encoded(stream: BinaryIO) -> tuple[bytes, Size]:
    import cv2

    from pmh_cli.images.decode import decode
    from pmh_cli.images.raster import reduced_size

    pixels, info = decode(stream, PIXELS * 2 // 3, colour=True, roughly=True)
    sides = reduced_size((pixels.shape[1], pixels.shape[0]), PIXELS)
    size = [max(side * _LONGEST // max(*sides, _LONGEST), 1) for side in sides]
    pixels = cv2.cvtColor(cv2.resize(pixels, size), cv2.COLOR_RGB2BGR)
    data = cv2.imencode(".jpg", pixels, (cv2.IMWRITE_JPEG_QUALITY, _QUALITY))[1]
    return data.tobytes(), (info.width, info.height)
