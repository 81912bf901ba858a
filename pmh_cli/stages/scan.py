"""Stage 1, scan: users' files in, `catalog.h5` out. `pmh extract` starts with it."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from pmh_cli import sources
from pmh_cli.config import Request
from pmh_cli.errors import Unreadable
from pmh_cli.records.texts import Texts
from pmh_cli.sources.file_table import VERSION, FileTable, Found
from pmh_cli.sources.folders import Listing
from pmh_cli.sources.roots import deleted_roots, rows_under
from pmh_cli.store.catalog import FILE, Catalog, write_catalog
from pmh_cli.store.recovery import known_catalog
from pmh_cli.store.state import State, write_state
from pmh_cli.tasks.compiling import load_decoders
from pmh_cli.tasks.context import Context, batched
from pmh_cli.text import count, log, printable, warn_about

_WAVE = 20_000  # files hashed between two chances to save progress
_CHECKPOINT_SECONDS = 120


def run(ctx: Context, request: Request, state: State) -> tuple[Catalog, State]:
    """`state` already has the request's roots. Those that were single files and are gone leave."""
    old = known_catalog(ctx.work)
    if not old.paths:
        ctx.executor.start(load_decoders)
    listing = sources.list_images(
        state.roots,
        state.references,
        exclude=request.exclude,
        work=str(ctx.work.root),
        scan_all=bool(request.scan_all),
    )
    gone = deleted_roots(listing, {old.roots[n] for n in np.unique(old.files["root"])}, old.paths)
    roots, references = (sorted(set(side) - gone) for side in (state.roots, state.references))
    state = replace(state, roots=roots, references=references)
    write_state(ctx.work, state)
    names = [*map(printable, roots[:5])]
    names += [count(len(roots) - 5, "more path")] if roots[5:] else []
    names += [f"{printable(path)} (reference)" for path in references]
    log.info("Covering %s: %s.", ", ".join(names) or "nothing", count(len(listing.files), "file"))
    warn_about(
        [(path, "this reference holds no image") for path in references if not listing.seen[path]]
    )
    for path in listing.passed_over:
        log.debug("passed over %s", printable(path))
    return _update(ctx, old, listing, request.exclude), state


def _update(ctx: Context, old: Catalog, listing: Listing, exclude: Sequence[str]) -> Catalog:
    """Only files whose size, times or inode changed are read."""
    found = listing.files
    if hidden := _behind_locked_folders(old, listing):
        found = FileTable.of([*found, *hidden])
    paths, files = found.paths, np.zeros(len(found), FILE)
    for column in found.rows.dtype.names or ():
        files[column] = found.rows[column]
    files["image"] = _unchanged_images(old, paths, files)
    changed = np.flatnonzero(files["image"] < 0)
    contents = _Contents(old.digests)
    problems = [*listing.problems, *listing.unlisted]

    def save(complete: bool) -> Catalog:
        catalog = Catalog(paths, files, found.roots, contents.digests)
        if len(known := np.flatnonzero(files["image"] >= 0)) < len(files):
            catalog.paths, catalog.files = paths.take(known), files[known]
        catalog.problems, catalog.complete, catalog.exclude = sorted(problems), complete, [*exclude]
        catalog.ignored, catalog.passed_over = listing.ignored, len(listing.passed_over)
        catalog.linked = listing.linked
        write_catalog(ctx.work, catalog)
        return catalog

    ctx.executor.check_visible([paths[row] for row in changed[:: len(changed) // 16 + 1]])
    saved = time.monotonic()
    for start in range(0, len(changed), _WAVE):
        wave = changed[start : start + _WAVE]
        size = int(np.clip(len(wave) // (8 * ctx.executor.workers), 64, 256))
        tasks = batched(names := list(paths.take(wave)), size)
        digests = [d for batch in ctx.map(_digests, tasks, "reading files") for d in batch]
        problems += [(p, d) for p, d in zip(names, digests, strict=True) if isinstance(d, str)]
        read = [isinstance(digest, bytes) for digest in digests]
        files["image"][wave[read]] = contents.ids_of(np.array([*compress(digests, read)], "S32"))
        if time.monotonic() - saved > _CHECKPOINT_SECONDS:
            save(complete=False)
            saved = time.monotonic()
    warn_about([(path, f"skipped: {why}") for path, why in set(problems) - set(old.problems)])
    return save(complete=True)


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


def _digests(paths: Sequence[str]) -> list[bytes | str]:
    """Each file's digest, or the reason why it cannot be read."""
    found: list[bytes | str] = []
    for path in paths:
        try:
            found.append(sources.digest_of(path))
        except Unreadable as error:
            found.append(str(error))
    return found


def _behind_locked_folders(old: Catalog, listing: Listing) -> list[Found]:
    """A folder that cannot be listed today is not taken for an empty one."""
    rows = {row for folder, _ in listing.unlisted for row in rows_under(old.paths, folder)}
    listed = set(listing.files.paths) if rows else set()
    kept = []
    for row in sorted(rows):
        size, mtime_ns, ctime_ns, inode, _, root, reference = old.files[row].item()
        if old.paths[row] not in listed:
            path, root = old.paths[row], old.roots[root]
            kept.append(Found(path, size, mtime_ns, ctime_ns, inode, root, bool(reference)))
    return kept
