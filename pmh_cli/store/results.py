"""The results of clustering, whole, for the commands that read them later."""

import json
from dataclasses import fields
from operator import attrgetter

import numpy as np

from pmh_cli.errors import PmhError
from pmh_cli.groups.numbering import FIRST, Numbering
from pmh_cli.records import RELATIONS, RULES_VERSION, Link, Member, Results
from pmh_cli.records.inventory import Inventory
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import (
    StoredFile,
    open_file,
    pack_texts,
    try_open,
    unpack_texts,
    write_file,
)
from pmh_cli.text import printable

# Version 1 lacks the later fields of members and links, which then keep their defaults.
_MEMBER_FIELDS = {spec.name: spec.type for spec in fields(Member) if spec.type in (str, int, bool)}
_LINK_NUMBERS = [spec.name for spec in fields(Link) if spec.type in (int, float, bool)]
_LINK_TUPLES = {"box_a": 4, "box_b": 4, "homography": 9}  # all zeros where there is none


def write_results(work: WorkFolder, results: Results, extra: dict[str, np.ndarray]) -> None:
    """`extra` holds the arrays that the next run starts from."""
    arrays = dict(extra)
    for name, kind in _MEMBER_FIELDS.items():
        column = list(map(attrgetter(name), results.members))
        arrays[f"member_{name}"] = pack_texts(column) if kind is str else np.array(column)
    inventories = [member.inventory for member in results.members]
    arrays["inventories"] = pack_texts([one.as_text() if one else "" for one in inventories])
    rows = {member.path: row for row, member in enumerate(results.members)}
    links = results.links
    arrays["link_ends"] = np.array([(rows[link.a], rows[link.b]) for link in links], np.int64)
    arrays["link_relation"] = np.array([RELATIONS.index(link.relation) for link in links], np.uint8)
    for name in _LINK_NUMBERS:
        arrays[f"link_{name}"] = np.array(list(map(attrgetter(name), links)))
    for name, length in _LINK_TUPLES.items():
        arrays[f"link_{name}"] = np.array([getattr(link, name) or (0,) * length for link in links])
    arrays["skipped"] = pack_texts([text for row in results.skipped for text in row])
    summary = dict(results.summary)
    arrays["changed_groups"] = np.array(summary.pop("changed_groups"), np.int64)
    write_file(work.file("results"), "results", summary["stamp"], arrays, summary)


def mark_finished(work: WorkFolder, results: StoredFile) -> None:
    """The next run numbers its groups from these results."""
    if not try_open(work.file("finished"), results.stamp):
        arrays = {spec.name: results.read(spec.name) for spec in fields(Numbering)}
        write_file(work.file("finished"), "finished", results.stamp, arrays)


def last_numbering(work: WorkFolder) -> Numbering:
    file = try_open(work.file("finished"))
    return Numbering(*(file.read(spec.name) for spec in fields(Numbering))) if file else FIRST


def stored_summary(work: WorkFolder, file: StoredFile) -> dict:
    """Groups count as changed until a run with these results has finished."""
    finished = try_open(work.file("finished"), file.stamp)
    return {**file.meta, "changed_groups": [] if finished else file.read("changed_groups").tolist()}


def stored_inventories(file: StoredFile | None) -> dict[str, Inventory]:
    """By digest. None of them, if they were taken by other rules."""
    if file is None or file.meta.get("rules") != RULES_VERSION:
        return {}
    digests, texts = (unpack_texts(file.read(name)) for name in ("member_digest", "inventories"))
    return {d: Inventory.from_text(text) for d, text in zip(digests, texts, strict=True) if text}


def read_members(file: StoredFile, rows: np.ndarray | None = None) -> list[Member]:
    """Without their inventories."""
    columns: list[list] = [
        unpack_texts(file.read(name)) if kind is str else file.read(name).tolist()
        for field, kind in _MEMBER_FIELDS.items()
        if (name := f"member_{field}") in file.layout
    ]
    chosen = range(len(columns[0])) if rows is None else rows.tolist()
    return [Member(*(column[row] for column in columns)) for row in chosen]


def read_results(work: WorkFolder) -> Results:
    try:
        file = open_file(work.file("results"))
    except FileNotFoundError:
        raise PmhError(
            f"{printable(work.root)} has no results yet. Run `pmh cluster` or `pmh run` first"
        ) from None
    members = read_members(file)
    inventories = stored_inventories(file)
    for member in members:
        member.inventory = inventories.get(member.digest)
    links = [
        Link(members[a].path, members[b].path, RELATIONS[relation])
        for (a, b), relation in zip(
            file.read("link_ends").tolist(), file.read("link_relation"), strict=True
        )
    ]
    for name in (*_LINK_NUMBERS, *_LINK_TUPLES):
        if f"link_{name}" not in file.layout:
            continue
        for link, value in zip(links, file.read(f"link_{name}").tolist(), strict=True):
            if name in _LINK_TUPLES:
                value = tuple(value) if any(value) else None
            setattr(link, name, value)
    texts = unpack_texts(file.read("skipped"))
    skipped = list(zip(texts[::2], texts[1::2], strict=True))
    return Results(members, links, skipped, {**stored_summary(work, file), **_last_run(work, file)})


def _last_run(work: WorkFolder, file: StoredFile) -> dict:
    """What summary.json adds: the roots, the times and what changed."""
    try:
        summary = json.loads((work.root / "summary.json").read_bytes())
        return summary if summary["stamp"] == file.stamp else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}
