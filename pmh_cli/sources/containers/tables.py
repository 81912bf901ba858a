"""Parquet and Arrow, and the images in their columns: bytes or base64, also in structs and lists.

A member is named COLUMN/ROW. In a list or a struct of several, the position or the field follows.
Hugging Face's `{bytes, path}` struct counts as its bytes.
"""

import re
from collections.abc import Collection, Iterator
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pmh_cli.base import formats
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.text import cause_of, count
from pmh_cli.sources.containers import (
    NO_IMAGE_COLUMN,
    NOT_AN_IMAGE,
    Allowance,
    Doubt,
    Entry,
    Fault,
    Item,
    Wanted,
)
from pmh_cli.sources.contents import SHORTEST, carries_pictures, image_in
from pmh_cli.sources.streams import CHUNK, Source

_MOST_ROWS = 64  # at a time, since a few bytes can repeat one large value any number of times
_RELEASED = 256  # batches after which free memory is given back
_ARROW_FILE = b"ARROW1"
_PIXELS = re.compile(r"list<\w+: uint8|tensor\[value_type=uint8")  # in a column's type
_NO_END = "truncated, or not a table: nothing can be read without the file's end"
_JOINED = "damaged: several tables are joined in one file, and not all were read"
_BINARY = "a binary column that holds no image in a format that pmh reads"


class _Batch(NamedTuple):
    column: str
    row: int  # its first
    values: Any  # an Arrow array


_Field = tuple[str, ...]  # a column, and the fields of the structs in it


class _Cell(NamedTuple):
    name: str
    field: _Field
    value: bytes | str | None  # None for a struct that has an image's path and no bytes


def entries(source: Source, allowance: Allowance, wanted: Wanted, form: str) -> Iterator[Item]:
    table = _Arrow(source) if form == "Arrow" else _Parquet(source, allowance)
    if wanted is None:
        if isinstance(table, _Parquet) and table.follows_another():
            yield Fault("", _JOINED)
        yield from _all_entries(table, allowance)
        return
    rows = {column: _wanted_rows(column, wanted) for column in _candidates(table.schema)}
    for batch in table.batches_with(rows):
        for cell in _cells(batch, allowance):
            if cell.name in wanted and (entry := _entry(cell)):
                yield entry


class _Parquet:
    """Damage costs a row group, and a wanted row is reached through its row group."""

    def __init__(self, source: Source, allowance: Allowance) -> None:
        import pyarrow.parquet as pq  # slow to load, and Arrow does not need it

        if source.read_at(0, 4) == b"PARE":
            raise Unreadable("the table is encrypted")
        if source.size < 12 or source.read_at(source.size - 4, 4) != b"PAR1":
            raise Unreadable(_NO_END)
        # With these options pyarrow holds one page, and not a row group.
        self._file = pq.ParquetFile(source.stream(), buffer_size=CHUNK, pre_buffer=False)
        self._source, self._allowance = source, allowance
        about = self._file.metadata
        self._groups = [about.row_group(number) for number in range(about.num_row_groups)]
        self._starts = [0, *accumulate(group.num_rows for group in self._groups)]
        self.schema, self.rows = self._file.schema_arrow, about.num_rows

    def follows_another(self) -> bool:
        """As `cat` joins them. The seam then lies within as many bytes as the footer leaves out."""
        parts = (one.column(number) for one in self._groups for number in range(one.num_columns))
        listed = self._file.metadata.serialized_size + sum(p.total_compressed_size for p in parts)
        return any(self._source.part(0, self._source.size - listed).positions(b"PAR1PAR1"))

    def batches(self, names: Collection[str]) -> Iterator[_Batch | Fault]:
        for group in range(len(self._groups)):
            for column in names:
                try:
                    yield from self._batches(group, column)
                except (pa.ArrowException, OSError) as error:
                    self._source.check()
                    first, last = self._starts[group], self._starts[group + 1] - 1
                    rows = f"rows {first} to {last} of {column}"
                    yield Fault("", f"damaged: not all of {rows} were read ({cause_of(error)})")

    def batches_with(self, wanted: dict[str, list[int]]) -> Iterator[_Batch]:
        for column in wanted:
            rows = np.array(wanted[column])
            groups = np.searchsorted(self._starts, rows, "right") - 1
            for group in np.unique(groups[groups < len(self._groups)]).tolist():
                yield from self._batches(group, column, int(rows[groups == group].max()))

    def _batches(self, group: int, column: str, last: int = 2**63) -> Iterator[_Batch]:
        about, row = self._groups[group], self._starts[group]
        parts = (about.column(number) for number in range(about.num_columns))
        own = (one for one in parts if f"{one.path_in_schema}.".startswith(f"{column}."))
        self._allowance.require(size := sum(one.total_uncompressed_size for one in own))
        step = min(CHUNK * about.num_rows // (size + 1) + 1, _MOST_ROWS)
        batches = self._file.iter_batches(step, [group], [column], use_threads=False)
        for number, batch in enumerate(batches):
            if number % _RELEASED == 0:
                pa.default_memory_pool().release_unused()  # or it would keep earlier pages
            batch.validate(full=True)  # text that is not UTF-8 would fail later, and cost all
            yield _Batch(column, row, batch.column(0))
            if (row := row + batch.num_rows) > last:
                return


class _Arrow:
    """The stream that Hugging Face's datasets writes, or the file format, which is Feather."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._is_stream = source.read_at(0, len(_ARROW_FILE)) != _ARROW_FILE
        self.schema = self._reader(source.stream()).schema
        self.rows = 0  # a stream does not state them, so they are counted as they are read

    def batches(self, names: Collection[str]) -> Iterator[_Batch | Fault]:
        source, stream = self._source, self._source.stream()
        reader = records = self._reader(stream)
        if not self._is_stream:
            records = map(reader.get_batch, range(reader.num_record_batches))
        self.rows, end = 0, stream.tell()
        for record in records:
            record.validate(full=True)  # pyarrow trusts the offsets unless it is asked
            end = stream.tell()
            for column in names:
                for start in range(0, record.num_rows, _MOST_ROWS):
                    values = record.column(column).slice(start, _MOST_ROWS)
                    yield _Batch(column, self.rows + start, values)
            self.rows += record.num_rows
        if not self._is_stream:
            if any(source.positions(_ARROW_FILE * 2, end)):
                yield Fault("", _JOINED)
        elif stream.tell() < source.size:
            yield Doubt("", "there is data after the table's end")
        elif end == source.size:
            yield Doubt("", "it has no end marker, so it may be truncated")

    def batches_with(self, wanted: dict[str, list[int]]) -> Iterator[_Batch]:
        names = [column for column, rows in wanted.items() if rows]
        return (batch for batch in self.batches(names) if isinstance(batch, _Batch))

    def _reader(self, stream: Any) -> Any:
        open_reader = pa.ipc.open_stream if self._is_stream else pa.ipc.open_file
        return open_reader(stream, options=pa.ipc.IpcReadOptions(use_threads=False))


_Table = _Parquet | _Arrow


def _candidates(schema: Any) -> list[str]:
    """The columns with bytes or text in them."""
    names = [one.name for one in schema if _has(one.type, "binary") or _has(one.type, "string")]
    if any(schema.names.count(name) > 1 for name in names):
        raise Unreadable("two of its columns have the same name")
    return names


def _all_entries(table: _Table, allowance: Allowance) -> Iterator[Item]:
    """A field with one image in it is meant to hold images, so its other values are faults."""
    schema = table.schema
    firsts: dict[_Field, str] = {}  # the name of its first image
    unread: dict[_Field, str] = {}  # why it may hide pictures
    plain = {one.name for one in schema if not _has(one.type, "binary")}  # mere text so far
    late: set[str] = set()  # columns with other values before any image
    elsewhere, damaged = 0, False
    for batch in table.batches(_candidates(schema)):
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
    if late_firsts := {field: name for field, name in firsts.items() if field[0] in late}:
        yield from _before(table, late_firsts, allowance)
    yield from (Doubt("/".join(field), why) for field, why in unread.items() if field not in firsts)
    yield from (Doubt(one.name, _BINARY) for one in schema if _PIXELS.search(str(one.type)))
    if elsewhere:
        yield Fault("", f"it has only the path of {count(elsewhere, 'image')}, not the bytes")
    elif table.rows and not (firsts or damaged):
        yield Doubt("", NO_IMAGE_COLUMN)


def _wanted_rows(column: str, wanted: frozenset[str]) -> list[int]:
    own = (name[len(column) + 1 :] for name in wanted if name.startswith(f"{column}/"))
    return [int(row) for one in own if (row := one.split("/")[0]).isdigit()]


def _is_mere_text(batch: _Batch, allowance: Allowance) -> bool:
    """Far quicker than a look at each cell."""
    text = str(batch.values.to_pylist()).encode()
    allowance.spend(len(text))
    return not carries_pictures(text)


def _cells(batch: _Batch, allowance: Allowance) -> Iterator[_Cell]:
    """Nulls and empty values are passed over."""
    for row, value in enumerate(batch.values, batch.row):
        for cell in _leaves(f"{batch.column}/{row}", (batch.column,), value.as_py()):
            allowance.spend(len(cell.value or ""))
            yield cell


def _before(table: _Table, firsts: dict[_Field, str], allowance: Allowance) -> Iterator[Fault]:
    """The values before each field's first image. Reading them again saves holding every name."""
    for batch in table.batches(sorted({field[0] for field in firsts})):
        if isinstance(batch, Fault):
            continue
        for cell in _cells(batch, allowance):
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


def _leaves(name: str, field: _Field, value: Any) -> Iterator[_Cell]:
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
