"""Stage 1, scan: users' files in, `catalog.h5` out. `pmh extract` starts with it."""

import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain, compress

import numpy as np

from pmh_cli import sources
from pmh_cli.base import container_kinds
from pmh_cli.base.config import Request
from pmh_cli.base.errors import PmhError, Unavailable, UsageError
from pmh_cli.base.locations import SEPARATOR
from pmh_cli.base.text import count, log, printable, warn_about
from pmh_cli.base.texts import Texts
from pmh_cli.sources import remote, urls
from pmh_cli.sources.listing import ROW, VERSION, FileTable, Listing, Scope
from pmh_cli.sources.members import shard_stems
from pmh_cli.sources.roots import (
    deleted_roots,
    given_paths,
    next_sides,
    require_new_urls,
    rows_under,
    without,
)
from pmh_cli.stages.scan.containers import Inside, animations_among, open_containers
from pmh_cli.stages.scan.digests import digests_of
from pmh_cli.store.catalog import FILE, OWN_ROOT, Catalog, read_catalog, write_catalog
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import try_open
from pmh_cli.store.state import State, write_state
from pmh_cli.workers.compiling import load_decoders
from pmh_cli.workers.context import Context

_WAVE = 20_000  # files hashed between two chances to save progress
_CHECKPOINT_SECONDS = 120
_TAKEN = "a member of a container has the same path as this file, and is left out"


def run(ctx: Context, request: Request, state: State) -> tuple[Catalog, State]:
    """Returns the state too, with the request's paths, and without single files that are gone."""
    thorough = bool(request.fail_on_match or ctx.settings.cross_only)
    state, leak_check = _with_paths(state, request, thorough)
    scan_all = bool(request.scan_all) or leak_check
    switches = {"scan_all": scan_all, "thorough": thorough, "leak_check": leak_check}
    scope, (roots, references) = _scope(ctx, state, switches), _covered(state, leak_check)
    if ctx.settings.cross_only and not references:
        raise UsageError("--cross-only needs a reference set: give --reference PATH to `pmh run`")
    old = _known_catalog(ctx.work)
    if not old.paths:
        url = next(filter(urls.is_url, chain(roots, references)), "")
        ctx.executor.start(partial(_get_ready, url))
    listing = sources.list_images(roots, references, str(ctx.work.root), scope)
    require_new_urls(listing, lambda url: url in old.roots or old.paths.find(url) >= 0, request)
    gone = _gone(listing, old)
    if gone and not leak_check:  # which must not pass without them
        state = _without_paths(state, gone)
        roots, references = _covered(state, leak_check)
    write_state(ctx.work, state)
    _say_what_is_covered(listing, state, roots, references)
    inside = _open(ctx, old, listing, scope)
    for path in (*listing.passed_over, *listing.unopened):
        log.debug("passed over %s", printable(path))
    for root in {*roots, *references}:
        if not (listing.seen[root] or urls.is_url(root) or os.path.lexists(root)):
            listing.problems.append((root, "it does not exist"))

    def keep(catalog: Catalog) -> None:
        catalog.scope, catalog.protected = switches, sorted({*state.references} - {*references})
        write_catalog(ctx.work, catalog)

    return _update(ctx, old, listing, inside, keep), state


def require_unchanged(ctx: Context, state: State, catalog: Catalog) -> int:
    """Raises PmhError unless a scan would find the same images. Returns `Listing.other_paths`."""
    scope = _scope(ctx, state, catalog.scope)
    roots, references = _covered(state, scope.leak_check)
    listing = sources.list_images(roots, references, str(ctx.work.root), scope)
    _gone(listing, catalog)
    if listing.unlisted:
        folder, why = listing.unlisted[0]
        raise PmhError(f"{printable(folder)} {why}")
    now = _update(ctx, catalog, listing, _open(ctx, catalog, listing, scope), lambda _: None)
    if now.paths != catalog.paths:
        changed = {*now.paths} ^ {*catalog.paths}
    else:
        changed = {*now.paths.take(np.flatnonzero(now.files["image"] != catalog.files["image"]))}
    if changed:
        raise PmhError(
            f"{count(len(changed), 'image')} came, went or changed since the last run, such as "
            f"{printable(min(changed))}. Run `pmh run` first"
        )
    return listing.other_paths


def _open(ctx: Context, old: Catalog, listing: Listing, scope: Scope) -> Inside:
    """Where videos are opened, an animation is a container as well as an image."""
    if container_kinds.VIDEOS in scope.kinds:
        files, before = listing.files, Collection.open(ctx.work, ctx.settings, old)
        found = animations_among(
            ctx, files, _unchanged_images(old, files.paths, files.rows), before
        )
        listing.containers = listing.containers.joined(found)[0]
    return open_containers(ctx, listing, scope)


def _scope(ctx: Context, state: State, switches: Mapping[str, bool]) -> Scope:
    kinds = container_kinds.parse("all" if switches.get("thorough") else ctx.settings.open)
    return Scope(state.exclude, kinds=kinds, named=set(state.named), **switches)


def _known_catalog(work: WorkFolder) -> Catalog:
    """The stored catalog. Without one, image ids are recovered from the feature shards."""
    if catalog := read_catalog(work):
        return catalog
    shards = filter(None, map(try_open, work.shards("features").values()))
    tables = [shard.read("images") for shard in shards]
    digests = np.zeros((max((table["id"].max() + 1 for table in tables), default=0), 32), np.uint8)
    for table in tables:
        digests[table["id"]] = table["digest"]
    return Catalog(digests=digests)


def _covered(state: State, leak_check: bool) -> tuple[list[str], list[str]]:
    roots, listed, references = state.covered(leak_check)
    return sorted([*roots, *listed]), references


def _with_paths(state: State, request: Request, thorough: bool) -> tuple[State, bool]:
    """The state after this call, and whether that is a leak check."""
    stored = set(state.paths)
    for path in request.forget:
        if without(stored, [path]) == stored:  # no error: an interrupted command is repeated
            log.warning("nothing to forget: %s is not a root of this work folder", printable(path))
    given = given_paths(request, without(stored, request.forget))
    references = without(state.references, request.forget) | given.references
    roots = (without([*state.roots, *state.listed], request.forget) | given.paths) - references
    if request.listed is not None and not request.listed:
        # A list of what is new is often empty. That is only worth a warning if nothing else is.
        log.log(logging.INFO if roots else logging.WARNING, "The list of --files-from is empty.")
    named = {*state.named, *map(sources.absolute, request.paths), *given.references}
    named &= roots | references
    listed = ({*state.listed, *given.paths} & roots) - named
    before = [without(side, request.forget) for side in _covered(state, True)]
    leak_check = thorough and bool(given.references or before[1])
    ordinary, held = next_sides(before, given, leak_check=leak_check)
    has_sides = bool(held) and (ordinary, held) != (roots, references)
    state = replace(
        state,
        roots=sorted(roots - listed),
        references=sorted(references),
        named=sorted(named),
        sides=[sorted(ordinary - listed), sorted(held)] if has_sides else [],
        listed=Texts.of(sorted(listed)),
        listed_on_side=Texts.of(sorted(ordinary & listed) if has_sides else ()),
    )
    return state, leak_check


def _without_paths(state: State, gone: set[str]) -> State:
    """A reference is never dropped, since its file may come back."""
    gone = gone - {*state.references}

    def rest(paths: Iterable[str]) -> list[str]:
        return [path for path in paths if path not in gone]

    return replace(
        state,
        roots=rest(state.roots),
        named=rest(state.named),
        sides=[*map(rest, state.sides)],
        listed=Texts.of(rest(state.listed)),
        listed_on_side=Texts.of(rest(state.listed_on_side)),
    )


def _gone(listing: Listing, old: Catalog) -> set[str]:
    """Of the roots that gave files to the last scan, those that give none now."""
    rows = np.unique(old.files["root"], return_index=True)[1]
    first_files = {old.root_of(row): old.paths[row] for row in rows}
    emptied = []
    for root in (root for root, images in listing.seen.items() if not images):
        path = first_files.get(root) or (old.paths.find(root) >= 0 and root)
        # A check takes files that other runs ignore.
        if path and not (old.scope.get("thorough") and os.path.lexists(path.split(SEPARATOR)[0])):
            emptied.append(root)
    return deleted_roots(listing, emptied, old.paths)


def _say_what_is_covered(
    listing: Listing, state: State, roots: list[str], references: list[str]
) -> None:
    names = []
    for paths, noun, mark in ((roots, "path", ""), (references, "reference", " (reference)")):
        names += [printable(path) + mark for path in paths[:5]]
        names += [count(len(paths) - 5, f"more {noun}")] if paths[5:] else []
    found = [count(len(listing.files), "file")] if listing.files or not listing.containers else []
    found += [count(len(listing.containers), "container")] if listing.containers else []
    log.info("Covering %s: %s.", ", ".join(names) or "nothing", " and ".join(found))
    if patterns := dict.fromkeys(printable(one.pattern) for one in state.exclude):
        log.info("Excluding %s, until you give --no-exclude.", ", ".join(patterns))
    empty = (path for path in references if not listing.seen[path])
    warn_about([(path, "this reference holds no image") for path in empty])


def _get_ready(url: str) -> None:
    """For a worker, while the roots are listed."""
    load_decoders()
    if url:
        remote.filesystem(url)


def _update(
    ctx: Context, old: Catalog, listing: Listing, inside: Inside, keep: Callable[[Catalog], None]
) -> Catalog:
    """Only files whose size, times or inode changed are read. Members have their digests.

    `keep` is given the catalog, and in a long scan also what is known so far.
    """
    found = listing.files.joined(_behind_locked_folders(old, listing))[0]
    found, members = found.joined(inside.files)
    paths, files = found.paths, np.zeros(len(found), FILE)
    for column in found.rows.dtype.names or ():
        files[column] = found.rows[column]
    roots, files["root"] = _without_own_roots(found)
    files["image"] = _unchanged_images(old, paths, files)
    contents = _Contents(old.digests)
    taken = np.flatnonzero(members >= 0)
    if len(new := taken[files["image"][members[taken]] < 0]):
        files["image"][members[new]] = contents.ids_of(inside.digests[new])
    changed = np.flatnonzero(files["image"] < 0)
    problems = [*listing.problems, *listing.unlisted]
    problems += [(path, _TAKEN) for path in inside.files.paths.take(np.flatnonzero(members < 0))]

    def save(complete: bool) -> Catalog:
        catalog = Catalog(paths, files, roots, contents.digests, locations=found.locations)
        if len(known := np.flatnonzero(files["image"] >= 0)) < len(files):
            catalog.paths, catalog.files = paths.take(known), files[known]
            catalog.locations = found.locations[known if len(found.locations) else known[:0]]
        catalog.problems, catalog.complete = sorted(problems), complete
        catalog.ignored, catalog.passed_over = listing.ignored, len(listing.passed_over)
        catalog.linked, catalog.unopened = listing.linked, _unopened(listing, inside)
        keep(catalog)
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


def _without_own_roots(found: FileTable) -> tuple[list[str], np.ndarray]:
    """The roots that hold other files than themselves, and each file's number among those."""
    first = np.unique(found.rows["root"], return_index=True)[1]
    firsts = zip(found.roots, found.paths.take(first), strict=True)
    holds = np.array([root != path for root, path in firsts], bool)
    holds |= np.bincount(found.rows["root"], minlength=len(holds)) > 1  # as an animation does
    numbers = np.where(holds, np.cumsum(holds) - 1, OWN_ROOT)
    return list(compress(found.roots, holds)), numbers[found.rows["root"]]


def _unopened(listing: Listing, inside: Inside) -> dict[str, int]:
    """By kind. A Parquet file that is named after an opened shard holds its metadata."""
    shards = shard_stems(listing.containers.paths)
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
    if paths != old.paths:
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
    files["root"] = np.arange(len(rows))
    return FileTable(old.paths.take(rows), files, [*map(old.root_of, rows)], locations)
