"""What the report tells of a file beside its picture: when it was taken, and the like."""

import os
import re
from collections.abc import Mapping

import numpy as np

from pmh_cli.records.inventory import CAPTURE_TIME, POSITION, Surroundings
from pmh_cli.records.texts import pack_texts, unpack_texts
from pmh_cli.sources.surroundings import unusual_surroundings
from pmh_cli.store.catalog import linked_files
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import Tables
from pmh_cli.store.stage_file import stamp_of, try_open, write_file
from pmh_cli.store.state import read_state

_RULES = "2"  # change it when `facts_of` or the previews give other answers
_TIME = re.compile(r"\d{4}-[\d: -]+")


def facts_of(path: str) -> str:
    """For a worker. The time, a hash of the position and the kinds of other data, a line each."""
    from pmh_cli.inventory.read_inventory import items_of

    items = sorted(items_of(path))
    times = (value for name, value in items if name == CAPTURE_TIME and _TIME.fullmatch(value))
    place = [value for name, value in items if name == POSITION]
    others = sorted({name for name, _ in items} - {CAPTURE_TIME, POSITION})
    lines = (max(times, key=len, default=""), stamp_of(place) if place else "", ", ".join(others))
    return "\n".join(lines).rstrip("\n")


def without_position(facts: str, numbers: dict[str, str]) -> str:
    """With a number in place of the hash, from which trying all positions would find this one."""
    lines = facts.split("\n")
    if any(lines[1:2]):
        lines[1] = numbers.setdefault(lines[1], str(len(numbers) + 1))
    return "\n".join(lines)


def read_facts(work: WorkFolder) -> dict[str, str]:
    """By the name of the picture's preview."""
    file = try_open(work.file("facts"), _RULES)
    columns = (unpack_texts(file.read(name)) if file else [] for name in ("names", "facts"))
    return dict(zip(*columns, strict=True))


def write_facts(work: WorkFolder, facts: Mapping[str, str]) -> None:
    arrays = {"names": pack_texts(facts), "facts": pack_texts(facts.values())}
    write_file(work.file("facts"), "facts", _RULES, arrays, durable=False)


def surroundings(work: WorkFolder, tables: Tables, rows: np.ndarray) -> dict[str, Surroundings]:
    """By path, for those of these members that have companions or cannot move."""
    paths = sorted(tables.column("path", rows[~tables.is_packed(rows)]), key=os.path.split)
    roots = read_state(work).paths
    found = unusual_surroundings(paths, [False] * len(paths), linked_files(work), roots)
    return {paths[position]: around for position, around in found.items()}
