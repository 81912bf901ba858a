"""Stage 1, scan: users' files in, `catalog.h5` out. `pmh extract` starts with it."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from pmh_cli import container_kinds, sources
from pmh_cli.config import Request
from pmh_cli.errors import Unavailable
from pmh_cli.records.texts import Texts
from pmh_cli.sources import remote, urls
from pmh_cli.sources.file_table import ROW, VERSION, FileTable
from pmh_cli.sources.listing import Listing, Scope
from pmh_cli.sources.roots import deleted_roots, require_new_urls, rows_under
from pmh_cli.store.catalog import FILE, Catalog, write_catalog
from pmh_cli.store.recovery import known_catalog
from pmh_cli.store.state import State, write_state
from pmh_cli.tasks.compiling import load_decoders
from pmh_cli.tasks.context import Context
from pmh_cli.tasks.digests import digests_of
from pmh_cli.tasks.opening import Inside, open_containers
from pmh_cli.text import count, log, printable, warn_about

_WAVE = 20_000  # files hashed between two chances to save progress
_CHECKPOINT_SECONDS = 120
_TAKEN = "a member of a container has the same path as this file, and is left out"


def run(ctx: Context, request: Request, state: State) -> tuple[Catalog, State]:
    """`state` already has the request's roots. Those that were single files and are gone leave."""
    old = known_catalog(ctx.work)
    if not old.paths:
        far = next(filter(urls.is_url, (*state.roots, *state.references)), "")
        ctx.executor.start(partial(_get_ready, far))
    thorough = bool(request.fail_on_match or ctx.settings.cross_only)
    kinds = container_kinds.parse("all" if thorough else ctx.settings.open)
    scope = Scope(request.exclude, bool(request.scan_all), kinds, set(state.named), thorough)
    listing = sources.list_images(state.roots, state.references, str(ctx.work.root), scope)
    require_new_urls(listing, old.roots, request)
    gone = deleted_roots(listing, {old.roots[n] for n in np.unique(old.files["root"])}, old.paths)
    roots, references = (sorted(set(side) - gone) for side in (state.roots, state.references))
    state = replace(state, roots=roots, references=references, named=sorted({*state.named} - gone))
    write_state(ctx.work, state)
    names = []
    for paths, noun, mark in ((roots, "path", ""), (references, "reference", " (reference)")):
        names += [printable(path) + mark for path in paths[:5]]
        names += [count(len(paths) - 5, f"more {noun}")] if paths[5:] else []
    found = [count(len(listing.files), "file")] if listing.files or not listing.containers else []
    found += [count(len(listing.containers), "container")] if listing.containers else []
    log.info("Covering %s: %s.", ", ".join(names) or "nothing", " and ".join(found))
    warn_about(
        [(path, "this reference holds no image") for path in references if not listing.seen[path]]
    )
    inside = open_containers(ctx, listing, scope)
    for path in (*listing.passed_over, *listing.unopened):
        log.debug("passed over %s", printable(path))
    return _update(ctx, old, listing, inside, request.exclude), state


def _get_ready(url: str) -> None:
    """For a worker, while the roots are listed."""
    load_decoders()
    if url:
        remote.filesystem(url)


def _update(
    ctx: Context, old: Catalog, listing: Listing, inside: Inside, exclude: Sequence[str]
) -> Catalog:
    """Only files whose size, times or inode changed are read. Members have their digests."""
    found = listing.files.joined(_behind_locked_folders(old, listing))[0]
    found, members = found.joined(inside.files)
    paths, files = found.paths, np.zeros(len(found), FILE)
    for column in found.rows.dtype.names or ():
        files[column] = found.rows[column]
    files["image"] = _unchanged_images(old, paths, files)
    contents = _Contents(old.digests)
    if len(new := np.flatnonzero((members >= 0) & (np.append(files["image"], 0)[members] < 0))):
        files["image"][members[new]] = contents.ids_of(inside.digests[new])
    changed = np.flatnonzero(files["image"] < 0)
    problems = [*listing.problems, *listing.unlisted]
    problems += [(path, _TAKEN) for path in inside.files.paths.take(np.flatnonzero(members < 0))]

    def save(complete: bool) -> Catalog:
        catalog = Catalog(paths, files, found.roots, contents.digests, locations=found.locations)
        if len(known := np.flatnonzero(files["image"] >= 0)) < len(files):
            catalog.paths, catalog.files = paths.take(known), files[known]
            catalog.locations = found.locations[known if len(found.locations) else known[:0]]
        catalog.problems, catalog.complete, catalog.exclude = sorted(problems), complete, [*exclude]
        catalog.ignored, catalog.passed_over = listing.ignored, len(listing.passed_over)
        catalog.linked, catalog.unopened = listing.linked, _unopened(listing, inside)
        write_catalog(ctx.work, catalog)
        return catalog

    ctx.executor.check_visible([paths[row] for row in changed[:: len(changed) // 16 + 1]])
    saved = time.monotonic()
    for start in range(0, len(changed), _WAVE):
        wave = changed[start : start + _WAVE]
        names = list(paths.take(wave))
        try:
            digests = digests_of(ctx, names, files["size"][wave])
        except Unavailable:
            if start:
                save(complete=False)
            raise
        problems += [(p, d) for p, d in zip(names, digests, strict=True) if isinstance(d, str)]
        listing.ignored += digests.count(None)
        read = [isinstance(digest, bytes) for digest in digests]
        files["image"][wave[read]] = contents.ids_of(np.array([*compress(digests, read)], "S32"))
        if time.monotonic() - saved > _CHECKPOINT_SECONDS:
            save(complete=False)
            saved = time.monotonic()
    warn_about([(path, f"skipped: {why}") for path, why in set(problems) - set(old.problems)])
    return save(complete=True)


def _unopened(listing: Listing, inside: Inside) -> dict[str, int]:
    """By kind. A Parquet file that is named after an opened shard holds its metadata."""
    shards = {path.removesuffix(".tar") for path in listing.containers.paths if ".tar" in path}
    kinds = (
        kind
        for path, kind in listing.unopened.items()
        if path.removesuffix(".parquet") not in shards
    )
    return dict(sorted((Counter(kinds) + inside.unopened).items()))


def _unchanged_images(old: Catalog, paths: Texts, files: np.ndarray) -> np.ndarray:
    """Each file's image id in the old catalog, or -1."""
    if not old.paths:
        return np.full(len(paths), -1)
    rows = np.arange(len(paths))
    if not np.array_equal(paths.packed, old.paths.packed):
        rows = np.fromiter(_rows_in(old.paths, paths), np.int64, len(paths))
    same = rows >= 0
    for column, _ in VERSION:
        same &= files[column] == old.files[column][rows]
    return np.where(same, old.files["image"][rows], -1)


def _rows_in(old: Iterable[str], paths: Iterable[str]) -> Iterator[int]:
    """Each path's row among the old ones, or -1. Both are sorted."""
    rest, row, known = enumerate(old), -1, ""
    for path in paths:
        while known < path and (following := next(rest, None)):
            row, known = following
        yield row if known == path else -1


class _Contents:
    """The digests by image id. A new one gets the next id."""

    def __init__(self, digests: np.ndarray) -> None:
        self.digests, self._order = digests, np.empty(0, np.int64)

    def ids_of(self, digests: np.ndarray) -> np.ndarray:
        known = self.digests.view("S32")[:, 0]
        if len(self._order) < len(known):
            self._order = np.argsort(known)
        distinct, first, rows = np.unique(digests, return_index=True, return_inverse=True)
        at, after = (known.searchsorted(distinct, side, self._order) for side in ("left", "right"))
        ids, new = np.append(self._order, -1)[at], np.flatnonzero(at == after)
        arrivals = new[np.argsort(first[new])]
        ids[arrivals] = len(known) + np.arange(len(new))
        self._order = np.insert(self._order, at[new], ids[new])
        self.digests = np.vstack([self.digests, distinct[arrivals].view(np.uint8).reshape(-1, 32)])
        return ids[rows]


def _behind_locked_folders(old: Catalog, listing: Listing) -> FileTable:
    """A folder that cannot be listed today is not taken for an empty one."""
    under = {row for folder, _ in listing.unlisted for row in rows_under(old.paths, folder)}
    rows = np.array(sorted(under), np.int64)
    files = old.files[list(ROW.names or ())][rows].astype(ROW)
    locations = old.locations[rows if len(old.locations) else rows[:0]]
    return FileTable(old.paths.take(rows), files, old.roots, locations)
