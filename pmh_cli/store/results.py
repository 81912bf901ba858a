"""The results of clustering, whole, for the commands that read them later."""

import json
from dataclasses import fields
from operator import attrgetter

import numpy as np

from pmh_cli.errors import PmhError
from pmh_cli.records import RELATIONS, Link, Member, Results
from pmh_cli.store.files import (
    StoredFile,
    open_file,
    pack_texts,
    try_open,
    unpack_texts,
    write_file,
)
from pmh_cli.store.folder import WorkFolder
from pmh_cli.text import printable

_MEMBER_FIELDS = {spec.name: spec.type for spec in fields(Member)}
_LINK_NUMBERS = ("inliers", "cover_a", "cover_b", "mirrored", "similarity", "detail")
_LINK_TUPLES = {"box_a": 4, "box_b": 4, "homography": 9}  # all zeros where there is none


def write_results(work: WorkFolder, results: Results, extra: dict[str, np.ndarray]) -> None:
    """`extra` holds the arrays that the next run starts from."""
    arrays = dict(extra)
    for name, kind in _MEMBER_FIELDS.items():
        column = list(map(attrgetter(name), results.members))
        arrays[f"member_{name}"] = pack_texts(column) if kind is str else np.array(column)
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


def open_results(work: WorkFolder) -> StoredFile:
    try:
        return open_file(work.file("results"))
    except FileNotFoundError:
        raise PmhError(
            f"{printable(work.root)} has no results yet. Run `pmh cluster` or `pmh run` first"
        ) from None


def stored_summary(work: WorkFolder, file: StoredFile) -> dict:
    """Groups count as changed until a run with these results has finished."""
    finished = try_open(work.file("finished"), file.stamp)
    return {**file.meta, "changed_groups": [] if finished else file.read("changed_groups").tolist()}


def read_results(work: WorkFolder) -> Results:
    file = open_results(work)
    arrays = {name: file.read(f"member_{name}") for name in _MEMBER_FIELDS}
    columns = [
        unpack_texts(array) if _MEMBER_FIELDS[name] is str else array.tolist()
        for name, array in arrays.items()
    ]
    members = [Member(*row) for row in zip(*columns, strict=True)]
    links = [
        Link(members[a].path, members[b].path, RELATIONS[relation])
        for (a, b), relation in zip(
            file.read("link_ends").tolist(), file.read("link_relation"), strict=True
        )
    ]
    for name in (*_LINK_NUMBERS, *_LINK_TUPLES):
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
