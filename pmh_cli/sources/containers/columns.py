"""The images in a table's columns: bytes or base64, also in structs and lists.

A member is named COLUMN/ROW. In a list or a struct of several, the position or the field follows.
Hugging Face's `{bytes, path}` struct counts as its bytes.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from pmh_cli import formats
from pmh_cli.errors import Unreadable
from pmh_cli.sources.containers.entries import (
    NO_IMAGE_COLUMN,
    NOT_AN_IMAGE,
    Allowance,
    Doubt,
    Entry,
    Fault,
    Item,
)
from pmh_cli.sources.pictures_in_text import SHORTEST, carries_pictures, image_in
from pmh_cli.text import count

MOST_ROWS = 64  # at a time, since a few bytes can repeat one large value any number of times
_PIXELS = re.compile(r"list<\w+: uint8|tensor\[value_type=uint8")  # in a column's type
_BINARY = "a binary column that holds no image in a format that pmh reads"


class Cell(NamedTuple):
    name: str
    field: tuple[str, ...]  # the column, and the fields of the structs in it
    value: bytes | str | None  # None for a struct that has an image's path and no bytes


def candidates(schema: Any) -> list[str]:
    """The columns with bytes or text in them."""
    names = [one.name for one in schema if _has_bytes(one.type)]
    if any(schema.names.count(name) > 1 for name in names):
        raise Unreadable("two of its columns have the same name")
    return names


def all_entries(
    read: Callable[[Collection[str]], Iterable[Cell | Fault]], schema: Any, rows: Callable[[], int]
) -> Iterator[Item]:
    """A field with one image in it is meant to hold images, so its other values are faults.

    `rows` gives their number, which a stream knows only when it has been read.
    """
    pictured, before, unread = set[tuple[str, ...]](), Counter[tuple[str, ...]](), {}
    elsewhere = damaged = 0
    for cell in read(candidates(schema)):
        if isinstance(cell, Fault):
            damaged += 1
            yield cell
        elif cell.value is None:
            elsewhere += 1
        elif entry := _entry(cell):
            pictured.add(cell.field)
            yield entry
        elif cell.field in pictured:
            yield Fault(cell.name, NOT_AN_IMAGE)
        else:
            before[cell.field] += 1
            if cell.field not in unread and (why := _may_hold_pictures(cell.value)):
                unread[cell.field] = why
    yield from _first_values(read, Counter({field: before[field] for field in pictured}))
    yield from (
        Doubt("/".join(field), why) for field, why in unread.items() if field not in pictured
    )
    yield from (Doubt(one.name, _BINARY) for one in schema if _PIXELS.search(str(one.type)))
    if elsewhere:
        yield Fault("", f"it has only the path of {count(elsewhere, 'image')}, not the bytes")
    elif rows() and not (pictured or damaged):
        yield Doubt("", NO_IMAGE_COLUMN)


def wanted_entries(cells: Iterable[Cell | Fault], wanted: frozenset[str]) -> Iterator[Item]:
    for cell in cells:
        if isinstance(cell, Cell) and cell.name in wanted and (entry := _entry(cell)):
            yield entry


def wanted_rows(column: str, wanted: frozenset[str]) -> list[int]:
    own = (name[len(column) + 1 :] for name in wanted if name.startswith(f"{column}/"))
    return [int(row) for one in own if (row := one.split("/")[0]).isdigit()]


def cells_of(column: str, first_row: int, values: Any, allowance: Allowance) -> Iterator[Cell]:
    """Of an Arrow array. Nulls and empty values are passed over."""
    for row, value in enumerate(values.to_pylist(), first_row):
        for cell in _leaves(f"{column}/{row}", (column,), value):
            allowance.spend(len(cell.value or ""))
            yield cell


def _first_values(
    read: Callable[[Collection[str]], Iterable[Cell | Fault]], left: Counter[tuple[str, ...]]
) -> Iterator[Fault]:
    """Those before each field's first image. Reading them again saves holding every name."""
    for cell in read(sorted({field[0] for field in +left})) if left.total() else ():
        if isinstance(cell, Cell) and cell.value is not None and left[cell.field]:
            yield Fault(cell.name, NOT_AN_IMAGE)
            left[cell.field] -= 1
            if not left.total():
                return


def _entry(cell: Cell) -> Entry | None:
    if isinstance(cell.value, str):
        data = image_in(cell.value.encode()) if len(cell.value) >= SHORTEST else None
    else:
        data = cell.value and image_in(cell.value)
    if not data:
        return None
    return Entry(cell.name, len(data), partial(iter, [data]), is_image=True, counted=True)


def _may_hold_pictures(value: bytes | str) -> str:
    if isinstance(value, bytes):
        return _BINARY
    if len(value) >= SHORTEST and carries_pictures(value.encode()):
        return "this column's text carries encoded pictures, which pmh does not read"
    return ""


def _has_bytes(kind: Any) -> bool:
    if inner := getattr(kind, "storage_type", None) or getattr(kind, "value_type", None):
        return _has_bytes(inner)
    if kind.num_fields:
        return any(_has_bytes(kind.field(number).type) for number in range(kind.num_fields))
    return "binary" in str(kind) or "string" in str(kind)


def _leaves(name: str, field: tuple[str, ...], value: Any) -> Iterator[Cell]:
    if isinstance(value, bytes | str):
        if value:
            yield Cell(name, field, value)
    elif isinstance(value, dict):
        if "bytes" in value and isinstance(data := value["bytes"], bytes | str | None):
            if data or formats.extension(str(value.get("path"))) in formats.IMAGE_EXTENSIONS:
                yield Cell(name, field, data or None)
            value = {key: inner for key, inner in value.items() if key != "bytes"}
        for key, inner in value.items():
            yield from _leaves(f"{name}/{key}", (*field, key), inner)
    elif isinstance(value, list):
        for position, inner in enumerate(value):
            yield from _leaves(f"{name}/{position}", field, inner)
    elif isinstance(value, tuple):  # a map's entry
        yield from _leaves(name, field, dict(zip(("key", "value"), value, strict=False)))
