"""The first half of `extract`: bring the catalog up to date with the files on disk."""

import logging
import os
import time
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pmh_cli import formats
from pmh_cli.errors import PmhError, UsageError
from pmh_cli.sources.folders import Found, Listing, scan
from pmh_cli.sources.local import digest_files
from pmh_cli.store.catalog import FILE, Catalog, read_catalog, write_catalog
from pmh_cli.store.files import try_open
from pmh_cli.store.folder import MARKER, WorkFolder
from pmh_cli.store.state import State
from pmh_cli.tasks.context import Context, batched
from pmh_cli.text import NOT_UTF8, as_text, count, printable

log = logging.getLogger("pmh")
_WAVE = 20_000  # files hashed between two chances to save progress
_CHECKPOINT_SECONDS = 120


def choose_roots(
    work: WorkFolder,
    state: State,
    paths: Sequence[str],
    listed: Sequence[str],
    references: Sequence[str],
    forget: Sequence[str],
) -> State:
    """The stored roots, less those to forget, with the new ones."""
    roots, held = set(state.roots), set(state.references)
    for path in map(os.path.abspath, forget):
        gone = {root for root in roots | held if Path(root).is_relative_to(path)}
        if not gone:  # not an error, so that an interrupted command can be repeated
            log.warning("nothing to forget: %s is not a root of this work folder", printable(path))
        roots, held = roots - gone, held - gone
    for path in map(os.path.abspath, (*paths, *references)):
        if path not in roots and path not in held and not os.path.exists(path):
            raise PmhError(f"{printable(path)} does not exist")
        if os.path.realpath(path) == os.path.realpath(work.root) or Path(path, MARKER).is_file():
            raise UsageError(
                f"{printable(path)} is a work folder, which is never scanned. "
                "Keep the images and --work apart"
            )
    absent = {path for path in listed if not os.path.lexists(path)}
    if absent:
        some = f"{printable(min(absent))}{' and others' if len(absent) > 1 else ''}"
        if NOT_UTF8.search(as_text(min(absent))):
            some += ". The list is not UTF-8: save it as UTF-8"
        if len(absent) == len(set(listed)):
            raise PmhError(f"no path in the list exists: {some}")
        log.warning("%s not found: %s", count(len(absent), "listed path"), some)
    held |= set(map(os.path.abspath, references))
    roots |= {os.path.abspath(path) for path in (*paths, *listed) if path not in absent}
    return replace(state, roots=sorted(roots - held), references=sorted(held))


def known_catalog(work: WorkFolder) -> Catalog:
    """The stored catalog. Without one, image ids are recovered from the feature shards."""
    if catalog := read_catalog(work):
        return _without_misread(catalog) if catalog.version == 1 else catalog
    shards = filter(None, map(try_open, work.shards("features").values()))
    tables = [shard.read("images") for shard in shards]
    digests = np.zeros((max((table["id"].max() + 1 for table in tables), default=0), 32), np.uint8)
    for table in tables:
        digests[table["id"]] = table["digest"]
    return Catalog(digests=digests)


def _without_misread(catalog: Catalog) -> Catalog:
    """Version 1 has features of garbled TIFFs. Once their contents are forgotten, they are new."""
    from pmh_cli.images.tiff import needs_tifffile

    for image, row in enumerate(catalog.first_files.tolist()):
        if row < 0 or formats.format_of(catalog.paths[row]) != "TIFF":
            continue
        if needs_tifffile(catalog.paths[row]):
            catalog.digests[image] = 0
    forgotten = np.isin(catalog.files["image"], np.flatnonzero(~catalog.digests.any(axis=1)))
    catalog.files["size"][forgotten] = -1  # so that they count as changed
    return catalog


def list_files(
    work: WorkFolder, state: State, old: Catalog, exclude: Sequence[str], *, scan_all: bool
) -> tuple[Listing, State]:
    """What the roots hold now, and the state without single files that have been deleted."""
    listing = scan(
        state.roots, state.references, exclude=exclude, work=str(work.root), scan_all=scan_all
    )
    held = {old.roots[root] for root in np.unique(old.files["root"])}
    paths = [found.path for found in listing.files]
    deleted = set()
    for root in (*state.roots, *state.references):
        if listing.seen.get(root) or root not in held:
            continue
        if _under(old.paths, root) or not _only_deleted(root, paths):
            raise PmhError(
                f"{printable(root)} held images and is now "
                f"{'empty or unreadable' if os.path.exists(root) else 'missing'}. Nothing was "
                "forgotten: if a drive is unplugged, mount it; otherwise drop it with --forget"
            )
        deleted.add(root)
    return listing, replace(
        state,
        roots=[root for root in state.roots if root not in deleted],
        references=[root for root in state.references if root not in deleted],
    )


def _under(paths: list[str], folder: str) -> range:
    """The rows of sorted paths that lie in this folder."""
    stem = folder.rstrip("/")
    return range(bisect_left(paths, stem + "/"), bisect_left(paths, stem + "0"))  # "0" follows "/"


def _only_deleted(file: str, paths: list[str]) -> bool:
    """Whether a file that was given by name is gone although its drive is still there."""
    parent = folder = os.path.dirname(file)
    while not os.path.isdir(folder):
        folder = os.path.dirname(folder)
    try:
        if folder == parent:
            with os.scandir(folder) as entries:
                return any(entries)
        rows = _under(paths, folder)
        return bool(rows) and os.stat(paths[rows[0]]).st_dev == os.stat(folder).st_dev
    except OSError:
        return False


def update_catalog(ctx: Context, old: Catalog, listing: Listing, exclude: Sequence[str]) -> Catalog:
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
        catalog = Catalog(
            [paths[row] for row in known],
            files[known],
            list(roots),
            digests,
            sorted(problems),
            listing.ignored,
            complete,
            listing.linked,
            len(listing.passed_over),
            list(exclude),
        )
        write_catalog(ctx.work, catalog)
        return catalog

    ctx.executor.check_visible([paths[row] for row in changed[:: len(changed) // 16 + 1]])
    saved = time.monotonic()
    for wave in batched(changed, _WAVE):
        tasks = batched([paths[row] for row in wave], 64)
        digests = (d for batch in ctx.map(digest_files, tasks, "reading files") for d in batch)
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
    fresh = sorted(set(problems) - set(old.problems))
    for path, reason in fresh[:10]:
        log.warning("skipped %s: %s", printable(path), reason)
    if fresh[10:]:
        log.warning("%s could not be read either", count(len(fresh) - 10, "more file"))
    return save(complete=True)


def _behind_locked_folders(old: Catalog, listing: Listing) -> list[Found]:
    """A folder that cannot be listed today is not taken for an empty one."""
    rows = {row for folder, _ in listing.unlisted for row in _under(old.paths, folder)}
    listed = {file.path for file in listing.files} if rows else set()
    kept = []
    for row in sorted(rows):
        size, mtime_ns, ctime_ns, inode, _, root, reference = old.files[row].item()
        if old.paths[row] not in listed:
            path, root = old.paths[row], old.roots[root]
            kept.append(Found(path, size, mtime_ns, ctime_ns, inode, root, bool(reference)))
    return kept
