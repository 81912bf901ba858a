"""`cluster`: link, group, choose keepers, and write the result files."""

import json
import zlib
from collections import Counter
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

import numpy as np

from pmh_cli import __version__
from pmh_cli.atomic import replacing
from pmh_cli.errors import UsageError
from pmh_cli.groups.numbering import Numbering
from pmh_cli.records import JOINS, RULES_VERSION, Member, Results
from pmh_cli.records.verdicts import DETAIL, pair_keys
from pmh_cli.settings import Settings
from pmh_cli.sources.surroundings import look_around
from pmh_cli.stages import hash as hashing
from pmh_cli.store.catalog import Catalog
from pmh_cli.store.collection import Collection
from pmh_cli.store.files import StoredFile, open_file, stamp_of, try_open, write_file
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import (
    read_members,
    read_results,
    stored_inventories,
    stored_summary,
    write_results,
)
from pmh_cli.store.tables import TABLES, write_tables
from pmh_cli.tasks.context import Context

_CARRIED = ("groups", "files", "linked", "unused")  # arrays that the next run starts from
_PRIVATE = (
    "tables",
    "matching",
    "rules",
    "inputs",
    "surroundings",
)  # in the results' header, but not for summary.json


def cluster(ctx: Context, catalog: Catalog) -> dict[str, Any]:
    """Returns the summary, without what only the whole call knows."""
    work, verified = ctx.work, 0
    file = _current(work, ctx.settings, catalog)
    if file is None:
        verified = _find(ctx, catalog)
        file = open_file(work.file("results"))
    elif file.meta["tables"] != _checksums(work):
        write_tables(work.root, read_results(work))
    summary = {k: v for k, v in stored_summary(work, file).items() if k not in _PRIVATE}
    return {**summary, "compared": verified}


def is_current(work: WorkFolder, settings: Settings, catalog: Catalog) -> bool:
    return _current(work, settings, catalog) is not None


def finish(work: WorkFolder, summary: dict[str, Any]) -> None:
    """The last step of a run. Until it is done, the run's groups still count as changed."""
    with replacing(work.root / "summary.json", text=True) as out:
        json.dump(summary, out, indent=1)
        out.write("\n")
    _carry_over(work, open_file(work.file("results")))


def mend(work: WorkFolder, damaged: list[Path]) -> None:
    """Deal with the damaged files that no stage would otherwise write again."""
    for path in damaged:
        if path == work.file("candidates") or path.parent.name == "pairs":
            path.unlink()  # they only save time
        elif path == work.file("finished") and (results := try_open(work.file("results"))):
            _carry_over(work, results)


def _carry_over(work: WorkFolder, results: StoredFile) -> None:
    if not try_open(work.file("finished"), results.stamp):
        arrays = {name: results.read(name) for name in _CARRIED}
        meta = {"matching": results.meta["matching"]}
        write_file(work.file("finished"), "finished", results.stamp, arrays, meta)


def _matching_stamp(settings: Settings) -> str:
    """Of the settings that decide which pairs are linked."""
    others = ("level", "engine", "max_pixels", "time_limit")
    chosen = {name: value for name, value in asdict(settings).items() if name not in others}
    return stamp_of(chosen, settings.engine == "partial", __version__)


def _stamp(work: WorkFolder, settings: Settings, catalog: Catalog) -> str:
    return stamp_of(
        catalog.stamp, hashing.stamp(work), _matching_stamp(settings), settings.level, RULES_VERSION
    )


def _current(work: WorkFolder, settings: Settings, catalog: Catalog) -> StoredFile | None:
    file = try_open(work.file("results"))
    if file is None or file.meta.get("inputs") != _stamp(work, settings, catalog):
        return None
    # A sidecar is in no catalog, and yet it changes which file is kept.
    copies = read_members(file, file.read("copies"))
    look_around(copies, set(catalog.linked))
    return file if file.meta["surroundings"] == _surroundings_stamp(copies) else None


def _surroundings_stamp(files: list[Member]) -> str:
    return stamp_of([astuple(file.surroundings) for file in files])


def _checksums(work: WorkFolder) -> list[int | None]:
    paths = [work.root / name for name in TABLES]
    return [zlib.crc32(path.read_bytes()) if path.exists() else None for path in paths]


def _last_finished(work: WorkFolder, settings: Settings) -> dict[str, np.ndarray]:
    """The arrays in `_CARRIED`."""
    empty = np.empty(0, np.int64)
    file = try_open(work.file("finished"))
    if file is None:
        return {"groups": empty, "files": empty, "linked": empty, "unused": np.array([1])}
    arrays = {name: file.read(name) for name in _CARRIED}
    same = file.meta["matching"] == _matching_stamp(settings)
    return arrays if same else {**arrays, "linked": empty}


def _find(ctx: Context, catalog: Catalog) -> int:
    """Write new results. Returns the number of pairs that were compared for the first time."""
    from pmh_cli.groups.file_links import Assembly
    from pmh_cli.stages.verify import Linker

    work, settings = ctx.work, ctx.settings
    if settings.cross_only and not catalog.files["reference"].any():
        raise UsageError("--cross-only needs reference images: give --reference PATH to `pmh run`")
    collection, last = Collection.open(work, settings, catalog), _last_finished(work, settings)
    linker = Linker(ctx, collection)
    linked = linker.link(last["linked"])
    labels = linker.labels(linked.verdicts, settings.level)
    assembly = Assembly(collection, linker, linked.verdicts, cross_only=settings.cross_only)

    # A file is grouped if a link that joins at this level ties it to its own group.
    label_of = {f.path: labels[image] for image, files in assembly.files.items() for f in files}
    joining = (link for link in assembly.links if link.relation in JOINS[settings.level])
    grouped = {p for k in joining if label_of[k.a] == label_of[k.b] for p in (k.a, k.b)}
    counts = np.zeros(len(labels), np.int64)
    for image, files in assembly.files.items():
        counts[image] = sum(file.path in grouped for file in files)
    unused = int(last["unused"][0])
    numbering, changed = Numbering(last["groups"], last["files"]).renumber(
        labels, counts, collection.first_files, unused
    )
    for image, files in assembly.files.items():
        for file in files:
            file.group = int(numbering.groups[image]) if file.path in grouped else 0
    weighed = set()
    if settings.verify:
        weighed = assembly.choose_keepers(ctx, stored_inventories(try_open(work.file("results"))))
    linker.verifier.store.tidy(catalog.live)

    links = sorted(assembly.links, key=lambda link: (link.a, link.b))
    ends = {path for link in links for path in (link.a, link.b)}
    members = [file for files in assembly.files.values() for file in files if file.path in ends]
    members.sort(key=lambda file: (file.group, file.path))
    results = Results(members, links, collection.skipped())
    write_tables(work.root, results)
    copies = [row for row, file in enumerate(members) if file.path in weighed]
    around = _surroundings_stamp([members[row] for row in copies])
    inputs = _stamp(work, settings, catalog)
    if linker.verifier.problems:  # results that lack a comparison never count as up to date
        inputs = stamp_of(inputs, linker.verifier.problems)
    results.summary = {
        "images": int(np.count_nonzero(collection.usable[catalog.files["image"]])),
        "skipped": len(results.skipped),
        "truncated": int(collection.images["truncated"][catalog.files["image"]].sum()),
        "candidates": linked.colliding,
        "screened": linked.screened,
        "verified": linked.verified,
        "links": len(links),
        "relations": dict(sorted(Counter(link.relation for link in links).items())),
        "groups": len(results.groups),
        "grouped": len(grouped),
        "changed_groups": changed,
        "removable": sum(bool(file.duplicate_of) for file in members),
        "removable_bytes": sum(file.bytes for file in members if file.duplicate_of),
        "held_back": sum(bool(file.stays_beside) for file in members),
        "level": settings.level,
        "stamp": stamp_of(inputs, around),
        "inputs": inputs,
        "surroundings": around,
        "rules": RULES_VERSION,
        "matching": _matching_stamp(settings),
        "tables": _checksums(work),
    }
    firm = linked.verdicts[linked.verdicts["relation"] < DETAIL + settings.views]
    carried = {
        **vars(numbering),
        "copies": np.array(copies, np.int64),
        "linked": np.unique(pair_keys(firm["a"], firm["b"])),
        "unused": np.array([max(unused, numbering.groups.max(initial=0) + 1)]),
    }
    write_results(work, results, carried)
    return linker.verifier.computed
