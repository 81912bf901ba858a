"""The images in a table's columns: bytes or base64, also in structs and lists.

A member is named COLUMN/ROW. In a list or a struct of several, the position or the field follows.
Hugging Face's `{bytes, path}` struct counts as its bytes.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from pmh_cli.base import formats
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.text import count
from pmh_cli.sources.containers import (
    NO_IMAGE_COLUMN,
    NOT_AN_IMAGE,
    Allowance,
    Doubt,
    Entry,
    Fault,
    Item,
)
from pmh_cli.sources.contents import SHORTEST, carries_pictures, image_in

MOST_ROWS = 64  # at a time, since a few bytes can repeat one large value any number of times
_PIXELS = re.compile(r"list<\w+: uint8|tensor\[value_type=uint8")  # in a column's type
_BINARY = "a binary column that holds no image in a format that pmh reads"


class Batch(NamedTuple):
    column: str
    row: int  # its first
    values: Any  # an Arrow array


Field = tuple[str, ...]  # a column, and the fields of the structs in it
Read = Callable[[Collection[str]], Iterable[Batch | Fault]]  # these columns, from the first row on


class _Cell(NamedTuple):
    name: str
    field: Field
    value: bytes | str | None  # None for a struct that has an image's path and no bytes


def candidates(schema: Any) -> list[str]:
    """The columns with bytes or text in them."""
    names = [one.name for one in schema if _has(one.type, "binary") or _has(one.type, "string")]
    if any(schema.names.count(name) > 1 for name in names):
        raise Unreadable("two of its columns have the same name")
    return names


def all_entries(
    read: Read, schema: Any, rows: Callable[[], int], allowance: Allowance
) -> Iterator[Item]:
    """A field with one image in it is meant to hold images, so its other values are faults.

    `rows` gives their number, which a stream knows only when it has been read.
    """
    firsts, unread = dict[Field, str](), dict[Field, str]()  # its first image; why it may hide some
    plain = {one.name for one in schema if not _has(one.type, "binary")}  # mere text so far
    late, elsewhere, damaged = set[str](), 0, False  # columns with other values before an image
    for batch in read(candidates(schema)):
        if isinstance(batch, Fault):
            damaged = True
            yield batch
            continue
        if batch.column in plain and _is_mere_text(batch, allowance):
            late.add(batch.column)
            continue
        plain.discard(batch.column)
        for cell in _cells(batch, allowance):
            if cell.value is None:
                elsewhere += 1
            elif entry := _entry(cell):
                firsts.setdefault(cell.field, cell.name)
                yield entry
            elif cell.field in firsts:
                yield Fault(cell.name, NOT_AN_IMAGE)
            else:
                late.add(batch.column)
                if cell.field not in unread and (why := _may_hold_pictures(cell.value)):
                    unread[cell.field] = why
    yield from _before(read, {one: firsts[one] for one in firsts if one[0] in late}, allowance)
    yield from (Doubt("/".join(field), why) for field, why in unread.items() if field not in firsts)
    yield from (Doubt(one.name, _BINARY) for one in schema if _PIXELS.search(str(one.type)))
    if elsewhere:
        yield Fault("", f"it has only the path of {count(elsewhere, 'image')}, not the bytes")
    elif rows() and not (firsts or damaged):
        yield Doubt("", NO_IMAGE_COLUMN)


def wanted_entries(
    batches: Iterable[Batch | Fault], wanted: frozenset[str], allowance: Allowance
) -> Iterator[Item]:
    for batch in batches:
        for cell in _cells(batch, allowance) if isinstance(batch, Batch) else ():
            if cell.name in wanted and (entry := _entry(cell)):
                yield entry


def wanted_rows(column: str, wanted: frozenset[str]) -> list[int]:
    own = (name[len(column) + 1 :] for name in wanted if name.startswith(f"{column}/"))
    return [int(row) for one in own if (row := one.split("/")[0]).isdigit()]


def _is_mere_text(batch: Batch, allowance: Allowance) -> bool:
    """Far quicker than a look at each cell."""
    allowance.spend(len(text := str(batch.values.to_pylist()).encode()))
    return not carries_pictures(text)


def _cells(batch: Batch, allowance: Allowance) -> Iterator[_Cell]:
    """Nulls and empty values are passed over."""
    for row, value in enumerate(batch.values, batch.row):
        for cell in _leaves(f"{batch.column}/{row}", (batch.column,), value.as_py()):
            allowance.spend(len(cell.value or ""))
            yield cell


def _before(read: Read, firsts: dict[Field, str], allowance: Allowance) -> Iterator[Fault]:
    """The values before each field's first image. Reading them again saves holding every name."""
    for batch in read(sorted({field[0] for field in firsts})) if firsts else ():
        for cell in _cells(batch, allowance) if isinstance(batch, Batch) else ():
            if firsts.get(cell.field) == cell.name:
                del firsts[cell.field]
            elif cell.field in firsts and cell.value is not None:
                yield Fault(cell.name, NOT_AN_IMAGE)
        if not firsts:
            return


def _entry(cell: _Cell) -> Entry | None:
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


def _has(kind: Any, leaf: str) -> bool:
    if inner := getattr(kind, "storage_type", None) or getattr(kind, "value_type", None):
        return _has(inner, leaf)
    if kind.num_fields:
        return any(_has(kind.field(number).type, leaf) for number in range(kind.num_fields))
    return leaf in str(kind)


def _leaves(name: str, field: Field, value: Any) -> Iterator[_Cell]:
    if isinstance(value, bytes | str):
        if value:
            yield _Cell(name, field, value)
    elif isinstance(value, dict):
        if "bytes" in value and isinstance(data := value["bytes"], bytes | str | None):
            if data or formats.extension(str(value.get("path"))) in formats.IMAGE_EXTENSIONS:
                yield _Cell(name, field, data or None)
            value = {key: inner for key, inner in value.items() if key != "bytes"}
        for key, inner in value.items():
            yield from _leaves(f"{name}/{key}", (*field, key), inner)
    elif isinstance(value, list):
        for position, inner in enumerate(value):
            yield from _leaves(f"{name}/{position}", field, inner)
    elif isinstance(value, tuple):  # a map's entry
        yield from _leaves(name, field, dict(zip(("key", "value"), value, strict=False)))
