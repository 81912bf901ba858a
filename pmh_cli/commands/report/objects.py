"""The recurring objects that `pmh objects` has left in the work folder."""

import csv
import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pmh_cli import sources
from pmh_cli.base.errors import PmhError
from pmh_cli.base.members import Box, Member
from pmh_cli.base.text import printable
from pmh_cli.store.results import Results

_PLACES_SHOWN = 48  # a watermark may be on every picture, and each place costs a preview


@dataclass
class Recurring:
    name: str
    count: int = 0
    places: list[tuple[str, Box]] = field(default_factory=list)  # the first few


def read_objects(path: Path) -> list[Recurring] | None:
    """None if `pmh objects` has not run."""
    found: dict[str, Recurring] = {}
    try:
        with open(path, encoding="utf-8-sig", errors="surrogateescape", newline="") as file:
            for row in csv.DictReader(file):
                thing = found.setdefault(row["object"], Recurring(row["object"]))
                thing.count += 1
                if thing.count <= _PLACES_SHOWN:
                    x, y, width, height = (round(float(row[key])) for key in "xywh")
                    thing.places.append((row["path"], (x, y, max(1, width), max(1, height))))
    except FileNotFoundError:
        return None
    except (OSError, KeyError, TypeError, ValueError, OverflowError, csv.Error) as error:
        raise PmhError(
            f"cannot read {printable(path)} ({error}). Delete it, or run `pmh objects` again"
        ) from error
    return list(found.values())


def places(found: list[Recurring] | None, position: Mapping[str, int]) -> list[dict[str, Any]]:
    """For the page, which knows a file by its position."""
    return [
        {
            "name": printable(thing.name),
            "count": thing.count,
            "places": [(position[path], box) for path, box in thing.places],
        }
        for thing in found or ()
    ]


def outsiders(
    found: list[Recurring] | None,
    shown: list[Member],
    known: Results,
    sizes: Mapping[str, list[int]],
) -> list[Member]:
    """The files that only an object brings into the report.

    One that the results do not know is named by its path and status, since hashing it would mean
    reading it for every report. Its size is 0 x 0 until it has been decoded.
    """
    paths = {path for thing in found or () for path, _ in thing.places}
    paths -= {member.path for member in shown}
    members = known.members_at(known.rows_with("path", paths))
    for path in sorted(paths - {member.path for member in members}):
        try:
            size, mtime = sources.version_of(path)[:2]
        except (OSError, ValueError):
            size = mtime = 0
        digest = hashlib.sha256(os.fsencode(f"{size} {mtime} {path}")).hexdigest()
        width, height = sizes.get(digest, (0, 0))
        members.append(Member(path, 0, width, height, size, mtime, digest, os.path.dirname(path)))
        members[-1].packed = sources.locate(path) is not None
    return members
