"""For each distinct picture: one small JPEG, and facts such as when it was taken."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import compress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pmh_cli import sources
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.files import replacing
from pmh_cli.base.members import CAPTURE_TIME, POSITION, Member, Size, Surroundings
from pmh_cli.commands.report.folder import ReportFolder, preview_name
from pmh_cli.images.bare_jpeg import read_bare
from pmh_cli.sources.surroundings import unusual_surroundings
from pmh_cli.store.cache import TEXT
from pmh_cli.store.catalog import Catalog, read_catalog
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import Results
from pmh_cli.store.stage_file import stamp_of
from pmh_cli.store.state import read_state
from pmh_cli.workers.context import Bar, Context, batched
from pmh_cli.workers.fetching import in_parts
from pmh_cli.workers.worker import time_limit

PIXELS = 360_000  # about 700 x 520: the quarter of a laptop's screen that the page gives it
_QUALITY = 80
_COPIED_BYTES = 250_000  # about twice what the largest previews take
_LONGEST = 16_000  # pixels: a thin strip can be longer than JPEG allows
_BATCH = 32
_MEMBERS = 20_000  # that are objects at one time
_COPIES_TRIED = 3  # of the files with one content, in case the first has gone
_FACTS_VERSION = 2  # raise it when `facts_of` or the previews give other answers
_TIME = re.compile(r"\d{4}-[\d: -]+")


class Previews:
    def __init__(self, ctx: Context, folder: ReportFolder) -> None:
        self._ctx, self._folder, self._present = ctx, folder, folder.previews()
        self._facts = ctx.cache("facts", _FACTS_VERSION, TEXT)
        self.used: set[str] = set()

    def _made(self, digests: Sequence[str]) -> dict[str, str]:
        """The facts of those that have a preview."""
        known, facts = self._facts.find(np.array(digests, "S32"))
        found = zip(compress(digests, known), facts[known], strict=True)
        return {digest: text for digest, text in found if preview_name(digest) in self._present}

    def names(self, members: list[Member], bar: Bar) -> dict[str, tuple[str, str]]:
        """The name and facts for each digest that has a preview. Fills in missing sizes."""
        ctx, made = self._ctx, self._made([member.digest for member in members])
        wanted: dict[str, list[Member]] = {}
        for member in members:
            if not (member.digest in made and member.width):
                wanted.setdefault(member.digest, []).append(member)
        write = partial(_write_batch, self._folder.pictures, ctx.settings.time_limit)
        jobs = [copies[:_COPIES_TRIED] for copies in wanted.values()]
        size = max(1, min(_BATCH, len(jobs) // (2 * ctx.executor.workers)))
        sizes: dict[str, Size] = {}
        for part in self._in_parts([copies[0].path if copies[0].packed else "" for copies in jobs]):
            for digest, sides, facts in ctx.map_batches(write, jobs[part], size, bar)[0]:
                sizes[digest], made[digest] = sides, facts
        self._facts.add(np.array([*sizes], "S32"), np.array([made[d] for d in sizes], TEXT))
        bar(len(members) - len(jobs))
        for member in members:
            if not member.width and member.digest in sizes:
                member.width, member.height = sizes[member.digest]
        self._present.update(map(preview_name, sizes))
        self.used.update(map(preview_name, made))
        return {digest: (preview_name(digest), facts) for digest, facts in made.items()}

    def make_packed(self, results: Results, rows: np.ndarray) -> None:
        """Those of packed members, in one go. Piece by piece, each would read their containers."""
        rows = rows[results.column("packed")[rows]]
        made = self._made(digests := results.values("digest", rows))
        rows = rows[np.array([digest not in made for digest in digests], bool)]
        paths = results.values("path", rows)
        order = np.array(sorted(range(len(paths)), key=paths.__getitem__), np.int64)
        with self._ctx.progress("previews", len(rows), "image") as bar:
            for part in self._in_parts(sorted(paths)):
                for some in batched(rows[order[part]].tolist(), _MEMBERS):
                    self.names(results.members_at(np.array(some)), bar)

    def _in_parts(self, paths: Sequence[str]) -> Iterator[slice]:
        """An empty path stands for a loose file."""
        catalog = read_catalog(self._ctx.work) if any(paths) else None
        if catalog is None:
            return iter([slice(None)])
        return in_parts(self._ctx, catalog, np.array([*map(catalog.paths.find, paths)]))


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


def surroundings(work: WorkFolder, results: Results, rows: np.ndarray) -> dict[str, Surroundings]:
    """By path, for those of these members that have companions or cannot move."""
    paths = sorted(results.values("path", rows[~results.column("packed")[rows]]), key=os.path.split)
    linked, roots = set((read_catalog(work) or Catalog()).linked), read_state(work).paths
    found = unusual_surroundings(paths, [False] * len(paths), linked, roots)
    return {paths[position]: around for position, around in found.items()}
