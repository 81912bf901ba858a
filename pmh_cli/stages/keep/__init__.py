"""Stage 10, keep: `groups.h5` in, `results.h5` and the CSV files out.

Each set of duplicates gets its keepers, and each file that can go its `duplicate_of`. `choosing.py`
reads what that takes from the files. Within a set, `rounds.py` finds the contents that stay, in the
order of `rules.py` and at no loss by `losses.py`. `duplicate_of.py` then names a file for each.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pmh_cli.base.graph import pair_keys
from pmh_cli.base.members import LOSSES, Member, Surroundings
from pmh_cli.base.pairs import RELATIONS
from pmh_cli.base.text import warn_about
from pmh_cli.base.texts import Texts, pack_pairs
from pmh_cli.base.version import RULES_VERSION
from pmh_cli.decisions.rows import UNDECIDED, Decided
from pmh_cli.sources.surroundings import look_around
from pmh_cli.stages.keep.choosing import CHOSEN, Chooser, surroundings, with_duplicates
from pmh_cli.stages.keep.losses import place_losses
from pmh_cli.stages.keep.rules import Rules
from pmh_cli.stages.mine.screening import Screener
from pmh_cli.store.collection import Collection
from pmh_cli.store.csv_files import table_checksums, write_tables
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import Results, changed_groups, read_results, results_in
from pmh_cli.store.stage_file import StoredFile, open_file, stamp_of, try_open, write_file
from pmh_cli.store.state import read_state
from pmh_cli.workers.context import Context

# Stored, but not for summary.json.
_PRIVATE = ("tables", "rules", "inputs", "grouping", "catalog", "decided", "unstored")

Drops = list[tuple[Member, Member]]  # a file that the user has dropped, and the one that stays


def run(ctx: Context, collection: Collection, decided: Decided = UNDECIDED) -> dict[str, Any]:
    """Returns the summary, without what only the whole call knows."""
    work, compared = ctx.work, 0
    drops, held = _drops(work, collection, decided)
    warn_about([(path, f"it is dropped, but {why}") for path, why in held.items()])
    if not _is_current(work, collection, decided, drops):
        compared = _write_results(ctx, collection, decided, drops)
    elif open_file(work.file("results")).meta["tables"] != table_checksums(work.root):
        write_tables(work.root, read_results(work))
    results = results_in(open_file(work.file("results")))
    summary = {key: value for key, value in results.summary.items() if key not in _PRIVATE}
    return summary | {"changed_groups": changed_groups(work, results), "compared": compared}


def is_current(work: WorkFolder, collection: Collection, decided: Decided) -> bool:
    return _is_current(work, collection, decided, _drops(work, collection, decided)[0])


def _is_current(work: WorkFolder, collection: Collection, decided: Decided, drops: Drops) -> bool:
    file, inputs = try_open(work.file("results")), _inputs(work, decided, drops)
    if file is None or file.meta.get("inputs") != inputs:
        return False
    # A sidecar is in no catalog, and yet it changes which file is kept.
    around = surroundings(work, collection.catalog, results_in(file), file.read("weighed"))
    return file.stamp == _stamp(inputs, around)


def _inputs(work: WorkFolder, decided: Decided, drops: Drops) -> str:
    going = [file.path for file, _ in drops]
    return stamp_of(open_file(work.file("groups")).meta["grouping"], decided.stamp, going)


def _stamp(inputs: str, around: Mapping[int, Surroundings]) -> str:
    return stamp_of(inputs, {row: repr(one) for row, one in around.items()})


def dropped_files(work: WorkFolder, collection: Collection, decided: Decided) -> Drops:
    """By path, with their surroundings. Neither need be in a group, so the catalog gives them."""
    paths = [path for pair in sorted(decided.drops.items()) for path in pair]
    files = collection.members(paths)
    if files:
        look_around(files, set(collection.catalog.linked), read_state(work).paths)
    return list(zip(files[::2], files[1::2], strict=True))


def _drops(
    work: WorkFolder, collection: Collection, decided: Decided
) -> tuple[Drops, dict[str, str]]:
    """Those that `pmh prune` would carry out, and what holds each of the other files back."""
    drops = dropped_files(work, collection, decided)
    held = {a.path: losses[0] for a, b in drops if (losses := place_losses(a, b, LOSSES))}
    return [(a, b) for a, b in drops if a.path not in held], held


def _write_results(ctx: Context, collection: Collection, decided: Decided, drops: Drops) -> int:
    """Returns the number of pairs that were compared for the first time."""
    work, settings, catalog = ctx.work, ctx.settings, collection.catalog
    grouped = open_file(work.file("groups"))
    dropping = [catalog.paths.find(file.path) for pair in drops for file in pair]
    results = _without_keepers(collection, grouped, np.array(dropping, np.int64))
    weighed = with_duplicates(results) if settings.verify else np.empty(0, np.int64)
    around = surroundings(work, catalog, results, weighed)
    pins = decided.pins(results)
    if catalog.protected:
        paths = results.texts("path").take(weighed)
        pins |= dict.fromkeys(filter(catalog.is_protected, paths), "is a reference")
    rules = Rules(pins=pins, dropped=decided.drops, only_across=settings.cross_only)
    chooser, known = Chooser(ctx), len(results.pairs)
    results = chooser.choose(results, weighed, around, rules)
    chooser.reader.warn()
    _estimate_similarities(ctx, collection, results, results.pairs[known:])
    results = _finished(results, drops)
    write_tables(work.root, results)

    inputs = _inputs(work, decided, drops)
    if problems := chooser.reader.problems:  # results that lack a comparison are never current
        inputs = stamp_of(inputs, problems)
    summary = {
        "images": int(collection.usable_files.sum()),
        "truncated": int(collection.images["truncated"][catalog.files["image"]].sum()),
        **grouped.meta["counts"],
        **_counts(results),
        "level": settings.level,
        "stamp": (stamp := _stamp(inputs, around)),
        "inputs": inputs,
        "grouping": grouped.meta["grouping"],
        "catalog": catalog.stamp,
        "decided": decided.stamp,
        "unstored": settings.unstored(),
        "rules": RULES_VERSION,
        "tables": table_checksums(work.root),
    }
    arrays = {**results.arrays, "weighed": weighed}
    write_file(work.file("results"), "results", stamp, arrays, summary)
    return chooser.compared


def _without_keepers(collection: Collection, grouped: StoredFile, dropping: np.ndarray) -> Results:
    """The ends of links and the files of drops become members."""
    arrays = grouped.all_mapped()
    links, groups = grouped.read("links"), arrays.pop("file_groups")
    rows, ends = np.unique(np.r_[links["a"], links["b"], dropping], return_inverse=True)
    order = np.argsort(groups[rows], kind="stable")
    links["a"], links["b"] = np.argsort(order)[ends[: 2 * len(links)].reshape(2, -1)]
    rows = rows[order]
    columns = collection.columns(rows) | dict.fromkeys(CHOSEN, np.zeros(len(rows), np.uint8))
    columns |= {
        "group": groups[rows],
        "row": rows,
        "image": collection.catalog.files["image"][rows],
    }
    skipped = collection.skipped()
    if collection.catalog.scope.get("thorough"):
        uncompared = grouped.meta["uncompared"].items()
        skipped = sorted([*skipped, *((path, f"not compared: {why}") for path, why in uncompared)])
    arrays |= {f"member_{name}": column for name, column in columns.items()}
    return Results(arrays | {"links": links, "skipped": pack_pairs(skipped)}, {})


def _estimate_similarities(
    ctx: Context, collection: Collection, results: Results, links: np.ndarray
) -> None:
    """For those of the links that come from a duplicate check, which gives none."""
    if len(rows := np.flatnonzero(links["similarity"] == 0)):
        keys = pair_keys(*(results.column("image")[links[end][rows]] for end in "ab"))
        links["similarity"][rows] = Screener(ctx, collection).screen(keys)["similarity"]


def _finished(results: Results, drops: Drops) -> Results:
    """With the links in the order of their paths, and each dropped file's `duplicate_of`."""
    links, rows = results.pairs, results.column("row")
    keepers = {file.path: keeper.path for file, keeper in drops}
    going = results.rows_with("path", keepers)
    staying = Texts.of(map(keepers.__getitem__, results.values("path", going)))
    return results.replaced(
        links=links[np.lexsort((rows[links["b"]], rows[links["a"]]))],
        member_duplicate_of=results.texts("duplicate_of").replaced(going, staying).packed,
    )


def _counts(results: Results) -> dict[str, Any]:
    removable, groups = results.having("duplicate_of"), results.column("group")
    relations = np.bincount(results.pairs["relation"]).tolist()
    counts = {
        "skipped": len(results.skipped),
        "links": len(results.pairs),
        "relations": {name: n for name, n in sorted(zip(RELATIONS, relations, strict=False)) if n},
        "groups": len(results.groups),
        "grouped": int(np.count_nonzero(groups)),
        "removable": len(removable),
        "removable_bytes": int(results.column("bytes")[removable].sum()),
        "held_back": len(results.having("stays_beside")),
    }
    if "stretches" in results.arrays:
        counts["stretches"] = len(results.arrays["stretches"])
    return counts
