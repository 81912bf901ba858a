"""From PATHs and a list to the queries, as a run finds its files."""

import os
import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from pmh_cli import sources
from pmh_cli.base import container_kinds
from pmh_cli.base.config import Request
from pmh_cli.base.locations import OBJECT, SEPARATOR
from pmh_cli.commands.query.terms import Query
from pmh_cli.sources import urls
from pmh_cli.sources.exclude import Exclusion, Exclusions
from pmh_cli.sources.listing import FileTable, Found, Listing, Scope
from pmh_cli.sources.local import is_image
from pmh_cli.sources.roots import given_paths, require_new_urls
from pmh_cli.stages.scan.containers import Inside, animations_among, open_containers
from pmh_cli.store.catalog import FILE, Catalog
from pmh_cli.store.collection import Collection
from pmh_cli.workers.context import Context

_TAKEN = "a member of a container has the same path as this file, and is left out"


@dataclass(frozen=True)
class Inputs:
    catalog: Catalog  # each file is an image of its own. Only members have a digest
    is_single: bool = False  # one picture was named, so there is nothing to go on with if it fails
    opened: set[str] = field(default_factory=set)  # containers, and animations

    def query(self, row: int) -> Query:
        catalog = self.catalog
        is_member = len(catalog.locations) and catalog.locations["access"][row] > OBJECT
        return Query(catalog.paths[row], catalog.located(row) if is_member else None)

    def members(self) -> np.ndarray:
        """For each query its row if it is a member, or else -1."""
        rows = np.arange(len(self.catalog.paths))
        if not len(self.catalog.locations):
            return np.full_like(rows, -1)
        return np.where(self.catalog.locations["access"] > OBJECT, rows, -1)


def list_inputs(ctx: Context, request: Request) -> Inputs:
    """`ctx` has a temporary work folder, for what opening containers leaves.

    The collection's exclusions do not hold, since a query is often just what those leave out.
    """
    members = {path for path in (*request.paths, *(request.listed or ())) if _is_member(path)}
    without = replace(
        request,
        paths=[path for path in request.paths if path not in members],
        listed=[path for path in request.listed or () if path not in members],
    )
    given, scope = given_paths(without, ()), _scope(ctx, request)
    listing = sources.list_images(sorted(given.paths), (), str(request.work), scope)
    require_new_urls(listing, lambda _: False, without)
    if _is_single(request, listing):
        return Inputs(_catalog(_files({sources.absolute(request.paths[0])})), is_single=True)
    if container_kinds.VIDEOS in scope.kinds:
        nothing = Collection.open(ctx.work, ctx.settings, Catalog())
        animations = animations_among(ctx, listing.files, np.full(len(listing.files), -1), nothing)
        listing.containers = listing.containers.joined(animations)[0]
    inside = open_containers(ctx, listing, scope)
    others = _left_out(listing, scope).union(map(sources.absolute, members))
    catalog = _catalog(listing.files.joined(_files(others))[0], inside)
    catalog.problems = [*listing.problems, *listing.unlisted]
    taken = (path for path in listing.files.paths if SEPARATOR in path)
    catalog.problems += [(path, _TAKEN) for path in {*taken}.intersection(inside.files.paths)]
    if scope.thorough:
        catalog.problems += [(path, "it does not exist") for path in given.absent]
    catalog.ignored, catalog.passed_over = listing.ignored, len(listing.passed_over)
    catalog.unopened = dict(sorted((Counter(listing.unopened.values()) + inside.unopened).items()))
    return Inputs(catalog, opened=set(listing.containers.paths))


def _scope(ctx: Context, request: Request) -> Scope:
    """With --fail-on-match it is that of a leak check."""
    check = bool(request.fail_on_match)
    return Scope(
        [Exclusion(pattern, os.getcwd()) for pattern in request.exclude if pattern],
        scan_all=check or bool(request.scan_all),
        kinds=container_kinds.parse("all" if check else ctx.settings.open),
        named=set(map(sources.absolute, request.paths)),
        thorough=check,
        leak_check=check,
    )


def _is_member(path: str) -> bool:
    if SEPARATOR not in path or urls.is_url(path):
        return SEPARATOR in path
    before = (path[: found.start()] for found in re.finditer(SEPARATOR, path))
    return not os.path.lexists(path) and any(map(os.path.isfile, before))


def _is_single(request: Request, listing: Listing) -> bool:
    """Such a file is read as a picture, whatever its name and wherever it lies."""
    if len(request.paths) != 1 or request.listed is not None or request.fail_on_match:
        return False
    path = sources.absolute(request.paths[0])
    if urls.is_url(path) and SEPARATOR not in path:
        return len(listing.files) == 1 and listing.files.paths[0] == path
    return not (listing.containers or request.exclude or os.path.isdir(path))


def _left_out(listing: Listing, scope: Scope) -> set[str]:
    """Pictures that were given by name, and that a run leaves out.

    They are in a quarantine, or are links to a file that is listed too.
    """
    exclusions = Exclusions(scope.exclude)
    roots = {root for root, images in listing.seen.items() if images}
    return {
        root
        for root in roots.difference(listing.files.paths)
        if os.path.isfile(root) and is_image(root) and not exclusions.match(root)
    }


def _files(paths: set[str]) -> FileTable:
    return FileTable.of(Found(path, 0, 0, 0, 0, path, 0) for path in paths)


def _catalog(loose: FileTable, inside: Inside | None = None) -> Catalog:
    table, members = loose.joined(inside.files if inside else FileTable.of())
    files, digests = np.zeros(len(table), FILE), np.zeros(len(table), "S32")
    for column in table.rows.dtype.names or ():
        files[column] = table.rows[column]
    files["image"] = np.arange(len(table))
    if inside:
        digests[members[members >= 0]] = inside.digests[members >= 0]
    as_bytes = digests.view(np.uint8).reshape(-1, 32)
    return Catalog(table.paths, files, digests=as_bytes, locations=table.locations)
