"""Stage 9, group: the verdicts in, `results.h5` and the CSV files out.

Links become groups, groups get their ids, and each set of duplicates gets its keepers. Files are
rows of the catalog throughout, so their order is that of their paths.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pmh_cli.base.members import LOSSES, RELATIONS, RULES_VERSION, Member, Surroundings
from pmh_cli.base.pairs import joins_at
from pmh_cli.base.settings import Settings
from pmh_cli.base.text import warn_about
from pmh_cli.base.timelines import VideoMatch
from pmh_cli.decisions.rows import UNDECIDED, Decided
from pmh_cli.groups.numbering import Numbering
from pmh_cli.sources.surroundings import look_around, unusual_surroundings
from pmh_cli.stages.group.links import links_and_labels
from pmh_cli.stages.group.videos import match_videos
from pmh_cli.stages.keep import Keeping, dropped_files, files_with_duplicates
from pmh_cli.stages.keep.losses import place_losses
from pmh_cli.store.collection import Collection
from pmh_cli.store.csv_files import table_checksums, write_tables
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import Tables, last_numbering, read_tables, stored_summary, write_results
from pmh_cli.store.stage_file import open_file, stamp_of, try_open
from pmh_cli.store.state import read_state
from pmh_cli.workers.context import Context

# Stored, but not for summary.json.
_PRIVATE = ("tables", "rules", "inputs", "surroundings", "catalog", "decided", "unstored")
Drops = list[tuple[Member, Member]]


def run(ctx: Context, collection: Collection, decided: Decided = UNDECIDED) -> dict[str, Any]:
    """Returns the summary, without what only the whole call knows."""
    work, compared = ctx.work, 0
    drops, held = _drops(work, collection, decided)
    warn_about([(path, f"it is dropped, but {why}") for path, why in held.items()])
    if not _is_current(work, ctx.settings, collection, decided, drops):
        compared = _regroup(ctx, collection, decided, drops)
    elif open_file(work.file("results")).meta["tables"] != table_checksums(work.root):
        write_tables(work.root, read_tables(work))
    summary = stored_summary(work, open_file(work.file("results")))
    return {k: v for k, v in summary.items() if k not in _PRIVATE} | {"compared": compared}


def is_current(
    work: WorkFolder, settings: Settings, collection: Collection, decided: Decided
) -> bool:
    return _is_current(work, settings, collection, decided, _drops(work, collection, decided)[0])


def _is_current(
    work: WorkFolder, settings: Settings, collection: Collection, decided: Decided, drops: Drops
) -> bool:
    file = try_open(work.file("results"))
    if file is None or "catalog_rows" not in file.layout:  # as before format version 6
        return False
    if file.meta["inputs"] != _stamp(work, settings, collection, decided, drops):
        return False
    # A sidecar is in no catalog, and yet it changes which file is kept.
    around = _look_around(work, collection, file.read("weighed"))
    return bool(file.meta["surroundings"] == _surroundings_stamp(around))


def _stamp(
    work: WorkFolder, settings: Settings, collection: Collection, decided: Decided, drops: Drops
) -> str:
    verdicts, going = open_file(work.verdicts(settings)), [file.path for file, _ in drops]
    choices = (*decided.effect, *going)
    return stamp_of(collection.catalog.stamp, verdicts.stamp, settings.level, *choices)


def _drops(
    work: WorkFolder, collection: Collection, decided: Decided
) -> tuple[Drops, dict[str, str]]:
    """Those that `pmh prune` would carry out, and what holds each of the other files back."""
    if not (drops := dropped_files(collection, decided.drops)):
        return [], {}
    files = [file for pair in drops for file in pair]
    look_around(files, set(collection.catalog.linked), read_state(work).paths)
    held = {a.path: losses[0] for a, b in drops if (losses := place_losses(a, b, LOSSES))}
    return [(a, b) for a, b in drops if a.path not in held], held


def _look_around(
    work: WorkFolder, collection: Collection, rows: np.ndarray
) -> dict[int, Surroundings]:
    catalog = collection.catalog
    loose = np.flatnonzero(~catalog.is_packed(rows))
    references = catalog.files["reference"][rows[loose]].astype(bool).tolist()
    paths = catalog.paths.take(rows[loose])
    found = unusual_surroundings(paths, references, set(catalog.linked), read_state(work).paths)
    return {int(loose[position]): around for position, around in found.items()}


def _surroundings_stamp(around: Mapping[int, Surroundings]) -> str:
    return stamp_of({position: repr(one) for position, one in around.items()})


def _regroup(ctx: Context, collection: Collection, decided: Decided, drops: Drops) -> int:
    """Returns the number of pairs that were compared for the first time."""
    work, settings, files = ctx.work, ctx.settings, collection.catalog.files
    links, labels, chained = links_and_labels(ctx, collection, decided)
    groups, numbering, changed = _number(ctx, collection, links, labels)
    copies = np.empty(0, np.int64)
    if settings.verify:
        copies = files_with_duplicates(collection.catalog, groups, links)
    keeping, around = Keeping(ctx, collection, decided), _look_around(work, collection, copies)
    links = np.concatenate([links, keeping.choose(copies, groups, links, around)])
    keeping.verifier.warn()
    links = links[np.lexsort((links["b"], links["a"]))]
    videos = match_videos(ctx, collection, decided)
    verified, skipped = open_file(work.verdicts(settings)).meta, collection.skipped()
    if collection.catalog.scope.get("thorough"):
        uncompared = verified.get("uncompared", {}).items()
        skipped = sorted([*skipped, *((path, f"not compared: {why}") for path, why in uncompared)])
    tables, rows = _tables(collection, groups, links, keeping.drop(drops), keeping, videos, skipped)
    write_tables(work.root, tables)

    inputs = _stamp(work, settings, collection, decided, drops)
    if problems := keeping.verifier.problems:  # results that lack a comparison are never current
        inputs = stamp_of(inputs, problems)
    tables.summary = {
        "images": int(collection.usable_files.sum()),
        "skipped": len(skipped),
        "truncated": int(collection.images["truncated"][files["image"]].sum()),
        **verified["counts"],
        **_counts(tables),
        **({} if videos is None else {"stretches": len(videos)}),
        "changed_groups": changed,
        "chained": chained,
        "level": settings.level,
        "stamp": stamp_of(inputs, _surroundings_stamp(around)),
        "inputs": inputs,
        "surroundings": _surroundings_stamp(around),
        "catalog": collection.catalog.stamp,
        "decided": decided.stamp,
        "unstored": settings.unstored(),
        "rules": RULES_VERSION,
        "tables": table_checksums(work.root),
    }
    write_results(work, tables, {**vars(numbering), "weighed": copies, "catalog_rows": rows})
    return keeping.verifier.computed


def _number(
    ctx: Context, collection: Collection, links: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, Numbering, list[int]]:
    """Each file's group id, or 0. It has one if a link that joins ties it to its own component."""
    images, ends = collection.catalog.files["image"], np.array([links["a"], links["b"]])
    joining = joins_at(links["relation"], ctx.settings.level) & np.equal(*labels[images[ends]])
    grouped = np.unique(ends[:, joining])
    counts = np.bincount(images[grouped], minlength=len(labels))
    numbering, changed = last_numbering(ctx.work).renumber(labels, counts, collection.first_files)
    groups = np.zeros(len(images), np.int64)
    groups[grouped] = numbering.groups[images[grouped]]
    return groups, numbering, changed


def _tables(
    collection: Collection,
    groups: np.ndarray,
    links: np.ndarray,
    dropping: np.ndarray,
    keeping: Keeping,
    videos: list[VideoMatch] | None,
    skipped: list[tuple[str, str]],
) -> tuple[Tables, np.ndarray]:
    """The ends of links and the files of drops become members. Also returns their catalog rows."""
    files, ends = np.unique(np.r_[links["a"], links["b"], dropping], return_inverse=True)
    ends = ends[: 2 * len(links)]
    order = np.argsort(groups[files], kind="stable")
    files, (links["a"], links["b"]) = files[order], np.argsort(order)[ends.reshape(2, -1)]
    members = {**collection.columns(files), "group": groups[files], **keeping.columns(files)}
    return Tables.build(members, links, skipped, videos), files


def _counts(tables: Tables) -> dict[str, Any]:
    removable = tables.removable()
    held = np.diff(tables.texts("member_stays_beside").offsets) > 1
    relations = np.bincount(tables.columns["link_relation"]).tolist()
    return {
        "links": len(tables.ends),
        "relations": {name: n for name, n in sorted(zip(RELATIONS, relations, strict=False)) if n},
        "groups": int(np.count_nonzero(np.diff(tables.groups, prepend=0))),
        "grouped": int(np.count_nonzero(tables.groups)),
        "removable": len(removable),
        "removable_bytes": int(tables.columns["member_bytes"][removable].sum()),
        "held_back": int(held.sum()),
    }
