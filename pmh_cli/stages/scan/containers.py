"""Opening the containers that are new or changed, on the workers, and gathering all members."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, compress
from typing import NamedTuple

import numpy as np

from pmh_cli.base import container_kinds, formats
from pmh_cli.base.container_kinds import VIDEOS
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.locations import LOCATION
from pmh_cli.base.texts import Texts
from pmh_cli.sources import streams, urls
from pmh_cli.sources.containers import NO_IMAGE_COLUMN
from pmh_cli.sources.copies import Copies
from pmh_cli.sources.listing import ROW, FileTable, Found, Listing, Scope
from pmh_cli.sources.members import Choice, Members, list_members, path_of, shard_stems
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.listings import (
    keep_listings,
    listing_path,
    read_listing,
    was_opened,
    write_listing,
)
from pmh_cli.store.stage_file import StoredFile, stamp_of, try_open
from pmh_cli.workers import Lost
from pmh_cli.workers.context import Context
from pmh_cli.workers.fetching import budget, patience
from pmh_cli.workers.worker import time_limit

_READERS_VERSION = 2  # raise it when a reader finds other members, so that all are opened again
_NEVER = formats.RAW_EXTENSIONS | {"tif", "tiff"}
_WORTH_A_REQUEST = ("gif", "webp", "apng")


class Inside(NamedTuple):
    """The members of all containers. Each container's are together, and in its own order."""

    files: FileTable
    digests: np.ndarray  # S32
    unopened: Counter[str]


@dataclass(frozen=True)
class _Listings:
    """A listing lasts as long as its container does, and whatever kept members from being read."""

    work: WorkFolder
    scope: Scope  # only its kinds, and whether it is thorough
    lacking: list[str]
    seconds: int

    def find(self, container: Found) -> StoredFile | None:
        file = try_open(listing_path(self.work, container.path))
        if file is None or file.stamp not in self._stamps(container):
            return None
        closed, entered = (set(file.meta[key]) for key in ("unopened", "entered"))
        kinds = self.scope.kinds
        return file if closed.isdisjoint(kinds) and entered.issubset(kinds) else None

    def write(self, container: Found, members: Members, *, stuck: bool = False) -> None:
        whole, faulty, killing = self._stamps(container)
        stamp = killing if stuck else faulty if members.faults else whole
        write_listing(listing_path(self.work, container.path), stamp, members)

    def _stamps(self, container: Found) -> list[str]:
        """For one that was read whole, one with faults, and one that killed its reader."""
        readers, conditions = [_READERS_VERSION, self.scope.thorough], (self.lacking, self.seconds)
        if VIDEOS in self.scope.kinds and container_kinds.by_name(container.path) != VIDEOS:
            readers.append(True)  # the animations in it are opened
        return [stamp_of(container[:5], readers, conditions[:n]) for n in range(3)]


def open_containers(ctx: Context, listing: Listing, scope: Scope) -> Inside:
    """It adds to the listing's counts and problems."""
    lacking = [kind for kind in container_kinds.KINDS if container_kinds.missing_extra(kind)]
    opened = Scope(kinds=scope.kinds, thorough=scope.thorough)
    listings = _Listings(ctx.work, opened, lacking, patience(ctx))
    _open_changed(ctx, listings, listing)
    if not listing.unlisted:
        keep_listings(ctx.work, listing.containers.paths)
    choice, unopened, tables, digests = Choice(scope), Counter[str](), [], [np.empty(0, "S32")]
    for container in listing.containers:
        if file := listings.find(container):
            members, takes = read_listing(file), choice.within(container)
            paths = [path_of(container.path, name) for name in members.names]
            kept = np.fromiter(map(takes, paths), bool, len(paths))
            tables.append(_table(container, Texts.of(compress(paths, kept)), members.rows[kept]))
            digests.append(members.rows["digest"][kept])
            faults = ((path_of(container.path, name), why) for name, why in members.faults)
            listing.problems += [fault for fault in faults if takes(fault[0])]
            listing.ignored += members.ignored
            unopened.update(members.unopened)
    listing.passed_over += sorted(choice.passed_over)
    inside = Inside(FileTable.chained(tables), np.concatenate(digests), unopened)
    _accept_metadata(listing, inside)
    return inside


def _accept_metadata(listing: Listing, inside: Inside) -> None:
    """The table beside a shard has its labels, and needs no images of its own."""
    if any(why == NO_IMAGE_COLUMN for _, why in listing.problems):
        stems = shard_stems(
            chain(listing.containers.paths, listing.files.paths, inside.files.paths)
        )
        labels = {(f"{stem}.parquet", NO_IMAGE_COLUMN) for stem in stems}
        listing.problems = [problem for problem in listing.problems if problem not in labels]


def _open_changed(ctx: Context, listings: _Listings, listing: Listing) -> None:
    changed = [container for container in listing.containers if not listings.find(container)]
    if not changed:
        return
    ctx.executor.check_visible([one.path for one in changed[:: len(changed) // 16 + 1]])
    ctx.copies.create()
    share = budget(ctx) / (sum(container.size for container in changed) or 1)
    # The largest come first, so that the workers finish together.
    tasks = [(one, int(share * one.size)) for one in sorted(changed, key=lambda one: -one.size)]
    with ctx.progress("opening", len(tasks), "container") as bar:
        problems, killers = ctx.map_batches(partial(_open, listings, ctx.copies), tasks, 1, bar)
    listing.problems += problems
    for (container, _), lost in killers:
        if lost == Lost():
            why = "its worker was killed, probably for lack of memory; the next run tries again"
            listing.problems.append((container.path, why))
        else:
            why = f"reading it stalled for {listings.seconds} s" if lost.timed_out else ""
            faults = [("", why or "it crashed its reader")]
            listings.write(container, Members(faults=faults), stuck=True)


def _open(
    listings: _Listings, copies: Copies, tasks: Sequence[tuple[Found, int]]
) -> list[tuple[str, str]]:
    """Returns those that cannot be read today, each with the reason."""
    problems = []
    for container, room in tasks:
        try:
            with time_limit(listings.seconds) as alive:
                members = list_members(container, listings.scope, copies, room, alive)
        except (OSError, Unreadable, MemoryError) as error:
            cause = getattr(error, "strerror", None) or str(error) or "not enough memory"
            problems.append((container.path, f"cannot be read: {cause}"))
        else:
            listings.write(container, members)
    return problems


def _table(container: Found, paths: Texts, members: np.ndarray) -> FileTable:
    """A member has its own size, and its container's times."""
    rows, locations = np.zeros(len(members), ROW), np.zeros(len(members), LOCATION)
    for name in ("mtime_ns", "ctime_ns", "inode", "reference"):
        rows[name] = getattr(container, name)
    for name in ("access", "offset", "length", "video"):
        locations[name] = members[name]
    rows["size"], locations["extent"] = members["size"], container.size
    locations["split"] = len(os.fsencode(container.path))
    return FileTable(paths, rows, [container.root], locations)


def animations_among(
    ctx: Context, files: FileTable, images: np.ndarray, before: Collection
) -> FileTable:
    """The listed images that are animations, and so are opened as videos too.

    `images` has each file's id in the collection as it was `before`, or -1 if it has changed.
    """
    single = np.append(before.usable & (before.images["sealed"] == 0), False)
    known, unknown = list[Found](), list[Found]()
    for row in np.flatnonzero(~single[images]):
        extension = formats.extension((file := files[row]).path)
        if extension in _WORTH_A_REQUEST or not (extension in _NEVER or urls.is_url(file.path)):
            if images[row] >= 0 and was_opened(ctx.work, file.path):
                known.append(file)
            else:
                unknown.append(file)
    with ctx.progress("looking for animations", len(unknown), "file") as bar:
        found = ctx.map_reads(_is_animation, unknown, 256, bar)
    return FileTable.of(known + [f for f, yes in zip(unknown, found, strict=True) if yes is True])


def _is_animation(file: Found) -> bool:
    from pmh_cli.sources.containers.animation import is_animation  # loads Pillow

    try:
        with streams.opened(file.path, file.size) as source:
            return is_animation(source)
    except (OSError, Unreadable):  # it is reported when it is read as an image
        return False
