"""What the report tells of a file beside its picture: when and where it was taken, and the like."""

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
from pmh_cli.store.stage_file import try_open, write_file
from pmh_cli.store.state import read_state

_RULES = "1"  # change it when `facts_of` gives other answers
_VALUES = {CAPTURE_TIME: re.compile(r"\d{4}-[\d: -]+"), POSITION: re.compile(r"[\d.-]+ [\d.-]+")}


def facts_of(path: str) -> str:
    """For a worker. The time, the position and the kinds of other data, a line each; or nothing."""
    from pmh_cli.inventory.read_inventory import items_of

    items = sorted(items_of(path))
    time, position = (
        max((v for n, v in items if n == name and form.fullmatch(v)), key=len, default="")
        for name, form in _VALUES.items()
    )
    others = sorted({name for name, _ in items} - _VALUES.keys())
    return "\n".join((time, position.replace(" ", ", "), ", ".join(others))).rstrip("\n")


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
    roots = read_state(work).roots
    found = unusual_surroundings(paths, [False] * len(paths), linked_files(work), roots)
    return {paths[position]: around for position, around in found.items()}
