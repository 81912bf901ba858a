"""Stage 1, scan: users' files in, `catalog.h5` out. `pmh extract` starts with it."""

import time
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmh_cli import sources
from pmh_cli.config import Request
from pmh_cli.errors import Unreadable
from pmh_cli.sources.folders import Found, Listing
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
    found = sorted([*listing.files, *_behind_locked_folders(old, listing)])
    roots = {root: number for number, root in enumerate(sorted({file.root for file in found}))}
    files = np.array(
        [(f.size, f.mtime_ns, f.ctime_ns, f.inode, -1, roots[f.root], f.reference) for f in found],
        FILE,
    )
    paths = [file.path for file in found]
    if old.paths:
        rows = np.minimum([bisect_left(old.paths, path) for path in paths], len(old.paths) - 1)
        rows = rows.astype(np.int64)
        same = np.array([old.paths[row] == p for row, p in zip(rows, paths, strict=True)], bool)
        for column in ("size", "mtime_ns", "ctime_ns", "inode"):
            same &= files[column] == old.files[column][rows]
        files["image"][same] = old.files["image"][rows[same]]
    changed = np.flatnonzero(files["image"] < 0).tolist()
    ids = {digest.tobytes(): i for i, digest in enumerate(old.digests)} if changed else {}
    added: list[bytes] = []
    problems = [*listing.problems, *listing.unlisted]

    def save(complete: bool) -> Catalog:
        known = np.flatnonzero(files["image"] >= 0)
        digests = np.vstack([old.digests, np.frombuffer(b"".join(added), np.uint8).reshape(-1, 32)])
        catalog = Catalog([paths[row] for row in known], files[known], list(roots), digests)
        catalog.problems, catalog.complete, catalog.exclude = sorted(problems), complete, [*exclude]
        catalog.ignored, catalog.passed_over = listing.ignored, len(listing.passed_over)
        catalog.linked = listing.linked
        write_catalog(ctx.work, catalog)
        return catalog

    ctx.executor.check_visible([paths[row] for row in changed[:: len(changed) // 16 + 1]])
    saved = time.monotonic()
    for wave in batched(changed, _WAVE):
        size = int(np.clip(len(wave) // (8 * ctx.executor.workers), 64, 256))
        tasks = batched([paths[row] for row in wave], size)
        digests = (d for batch in ctx.map(_digests, tasks, "reading files") for d in batch)
        for row, digest in zip(wave, digests, strict=True):
            if isinstance(digest, str):
                problems.append((paths[row], digest))
                continue
            if digest not in ids:
                ids[digest] = len(old.digests) + len(added)
                added.append(digest)
            files["image"][row] = ids[digest]
        if time.monotonic() - saved > _CHECKPOINT_SECONDS:
            save(complete=False)
            saved = time.monotonic()
    warn_about([(path, f"skipped: {why}") for path, why in set(problems) - set(old.problems)])
    return save(complete=True)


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
    listed = {file.path for file in listing.files} if rows else set()
    kept = []
    for row in sorted(rows):
        size, mtime_ns, ctime_ns, inode, _, root, reference = old.files[row].item()
        if old.paths[row] not in listed:
            path, root = old.paths[row], old.roots[root]
            kept.append(Found(path, size, mtime_ns, ctime_ns, inode, root, bool(reference)))
    return kept
