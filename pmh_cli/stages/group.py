"""Stage 8, group: `verdicts.h5` in, `results.h5` and the CSV files out.

Links become groups, groups get their ids, and each set of duplicates gets its keepers.
"""

from collections import Counter, defaultdict
from dataclasses import astuple
from typing import Any

import numpy as np

from pmh_cli.groups.components import components
from pmh_cli.groups.file_links import Files, file_links, only_across
from pmh_cli.groups.keepers import choose_keepers
from pmh_cli.groups.numbering import Numbering
from pmh_cli.records import JOINS, RULES_VERSION, Link, Member, Results
from pmh_cli.records.pairs import pair_keys
from pmh_cli.records.verdicts import DUPLICATE, as_link, turned
from pmh_cli.settings import Settings
from pmh_cli.sources.surroundings import look_around
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import (
    last_numbering,
    read_members,
    read_results,
    stored_inventories,
    stored_summary,
    write_results,
)
from pmh_cli.store.stage_file import open_file, stamp_of, try_open
from pmh_cli.store.tables import table_checksums, write_tables
from pmh_cli.tasks.context import Context
from pmh_cli.tasks.inventories import take_inventories, with_duplicates
from pmh_cli.tasks.screening import Screener
from pmh_cli.tasks.verification import Verifier

_PRIVATE = ("tables", "rules", "inputs", "surroundings")  # stored, but not for summary.json


def run(ctx: Context, collection: Collection) -> dict[str, Any]:
    """Returns the summary, without what only the whole call knows."""
    work, compared = ctx.work, 0
    if not is_current(work, ctx.settings, collection):
        compared = _regroup(ctx, collection)
    elif open_file(work.file("results")).meta["tables"] != table_checksums(work.root):
        write_tables(work.root, read_results(work))
    summary = stored_summary(work, open_file(work.file("results")))
    return {k: v for k, v in summary.items() if k not in _PRIVATE} | {"compared": compared}


def is_current(work: WorkFolder, settings: Settings, collection: Collection) -> bool:
    file = try_open(work.file("results"))
    if file is None or file.meta.get("inputs") != _stamp(work, settings, collection):
        return False
    # A sidecar is in no catalog, and yet it changes which file is kept.
    copies = read_members(file, file.read("copies"))
    look_around(copies, set(collection.catalog.linked))
    return bool(file.meta["surroundings"] == _surroundings_stamp(copies))


def _stamp(work: WorkFolder, settings: Settings, collection: Collection) -> str:
    verdicts = open_file(work.verdicts(settings))
    return stamp_of(collection.catalog.stamp, verdicts.stamp, settings.level)


def _surroundings_stamp(files: list[Member]) -> str:
    return stamp_of([astuple(file.surroundings) for file in files])


def _regroup(ctx: Context, collection: Collection) -> int:
    """Returns the number of pairs that were compared for the first time."""
    work, settings, stored = ctx.work, ctx.settings, open_file(ctx.work.verdicts(ctx.settings))
    verdicts, verifier = stored.read("verdicts"), Verifier(ctx, collection)
    files = _files(collection, verdicts)
    links = file_links(files, verdicts, stored.read("similarities"), settings.cross_only)
    numbering, changed = _set_groups(ctx, collection, verdicts, files, links)
    copies: list[Member] = []
    if settings.verify:
        copies, links = _set_keepers(ctx, collection, verifier, files, links)
    verifier.warn()

    links.sort(key=lambda link: (link.a, link.b))
    ends = {path for link in links for path in (link.a, link.b)}
    members = [file for own in files.values() for file in own if file.path in ends]
    members.sort(key=lambda file: (file.group, file.path))
    results = Results(members, links, collection.skipped())
    write_tables(work.root, results)
    weighed = {file.path for file in copies}
    rows = [row for row, file in enumerate(members) if file.path in weighed]
    inputs, around = (
        _stamp(work, settings, collection),
        _surroundings_stamp([members[r] for r in rows]),
    )
    if verifier.problems:  # results that lack a comparison never count as up to date
        inputs = stamp_of(inputs, verifier.problems)
    results.summary = {
        "images": int(collection.usable_files.sum()),
        "skipped": len(results.skipped),
        "truncated": int(collection.images["truncated"][collection.catalog.files["image"]].sum()),
        **stored.meta["counts"],
        "links": len(links),
        "relations": dict(sorted(Counter(link.relation for link in links).items())),
        "groups": len(results.groups),
        "grouped": int(numbering.files.sum()),
        "changed_groups": changed,
        "removable": sum(bool(file.duplicate_of) for file in members),
        "removable_bytes": sum(file.bytes for file in members if file.duplicate_of),
        "held_back": sum(bool(file.stays_beside) for file in members),
        "level": settings.level,
        "stamp": stamp_of(inputs, around),
        "inputs": inputs,
        "surroundings": around,
        "rules": RULES_VERSION,
        "tables": table_checksums(work.root),
    }
    write_results(work, results, {**vars(numbering), "copies": np.array(rows, np.int64)})
    return verifier.computed


def _files(collection: Collection, verdicts: np.ndarray) -> Files:
    """Of every image that has a link or several files."""
    images = collection.catalog.files["image"]
    wanted = np.bincount(images, minlength=len(collection.usable)) > 1
    wanted[verdicts["a"]] = wanted[verdicts["b"]] = True
    files = defaultdict(list)
    for row in np.flatnonzero((wanted & collection.usable)[images]).tolist():
        files[int(images[row])].append(collection.member(row))
    return files


def _set_groups(
    ctx: Context, collection: Collection, verdicts: np.ndarray, files: Files, links: list[Link]
) -> tuple[Numbering, list[int]]:
    """A file is grouped if a link that joins at this level ties it to its own component."""
    level, views, guard = ctx.settings.level, ctx.settings.views, not ctx.settings.cross_only
    labels = components(verdicts, collection.sizes, level, views=views, guard=guard)
    label_of = {file.path: labels[image] for image, own in files.items() for file in own}
    joining = (link for link in links if link.relation in JOINS[level])
    grouped = {p for k in joining if label_of[k.a] == label_of[k.b] for p in (k.a, k.b)}
    counts = np.zeros(len(labels), np.int64)
    counts[list(files)] = [sum(file.path in grouped for file in own) for own in files.values()]
    numbering, changed = last_numbering(ctx.work).renumber(labels, counts, collection.first_files)
    for image, own in files.items():
        for file in own:
            file.group = int(numbering.groups[image]) if file.path in grouped else 0
    return numbering, changed


def _set_keepers(
    ctx: Context, collection: Collection, verifier: Verifier, files: Files, links: list[Link]
) -> tuple[list[Member], list[Link]]:
    """Returns the files that have duplicates, and the links with one for each `duplicate_of`."""
    ids = {own[0].digest: image for image, own in files.items()}

    def compare(asked: list[tuple[Member, Member, np.ndarray]]) -> list[Link | None]:
        """A keeper needs a close look at each file that it replaces: a chain will not do."""
        ends = np.array([(ids[a.digest], ids[b.digest]) for a, b, _ in asked])
        upward = [h if ids[a.digest] < ids[b.digest] else np.linalg.inv(h) for a, b, h in asked]
        keys, found = pair_keys(*ends.T), list[Link | None]()
        verdicts = verifier.look(keys, upward)
        alike = Screener(ctx, collection).screen(keys)["similarity"].tolist()
        for (a, b, _), verdict, similarity in zip(asked, verdicts, alike, strict=True):
            onward = verdict if verdict["a"] == ids[a.digest] else turned(verdict)
            is_copy = verdict["relation"] <= DUPLICATE
            found.append(as_link(onward, a.path, b.path, similarity) if is_copy else None)
        return found

    grouped = [file for own in files.values() for file in own if file.group]
    copies = with_duplicates(grouped, links)
    look_around(copies, set(collection.catalog.linked))
    known = stored_inventories(try_open(ctx.work.file("results")))
    verifier.problems |= take_inventories(copies, links, known, ctx.executor)
    links = links + choose_keepers(copies, links, compare)
    if ctx.settings.cross_only:
        links = only_across(copies, links, {file.path for file in grouped if file.reference})
    return copies, links
