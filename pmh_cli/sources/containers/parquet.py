"""Parquet: binary columns that hold images, and Hugging Face's `{bytes, path}` structs.

A member is named COLUMN/ROW. In a list or a struct of several, the position or the field follows.
"""

from collections.abc import Iterator
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pmh_cli import formats
from pmh_cli.errors import Unreadable
from pmh_cli.sources.containers.entries import Allowance, Entry, Fault, Item, Wanted
from pmh_cli.sources.streams import CHUNK, Source
from pmh_cli.text import count

_PROBED = 64  # values of a column, of which one must be an image
_RELEASED = 256  # rows after which free memory is given back


def entries(source: Source, allowance: Allowance, wanted: Wanted) -> Iterator[Item]:
    if source.read_at(0, 4) == b"PARE":
        raise Unreadable("the table is encrypted")
    if source.size < 12 or source.read_at(source.size - 4, 4) != b"PAR1":
        raise Unreadable("truncated, or not Parquet: nothing can be read without the file's end")
    table = _Table(source, allowance)
    yield from table.all_entries() if wanted is None else table.wanted_entries(wanted)


class _Table:
    def __init__(self, source: Source, allowance: Allowance) -> None:
        # With these options pyarrow holds one page, and not a row group.
        self._file = pq.ParquetFile(source.stream(), buffer_size=CHUNK, pre_buffer=False)
        self._source, self._allowance, about = source, allowance, self._file.metadata
        self._groups = [about.row_group(number) for number in range(about.num_row_groups)]
        self._starts = [0, *accumulate(group.num_rows for group in self._groups)]
        self._columns = [one.name for one in self._file.schema_arrow if _has_binary(one.type)]

    def all_entries(self) -> Iterator[Item]:
        # Until a column has shown an image: its other values so far, without their bytes.
        doubtful: dict[str, list[Entry]] = {column: [] for column in self._columns}
        elsewhere = 0
        for group in range(len(self._groups)):
            for column in [one for one in self._columns if len(doubtful.get(one, ())) < _PROBED]:
                try:
                    for name, data in self._values(group, column):
                        if data is None:
                            elsewhere += 1
                        elif column not in doubtful or formats.sniff(data):
                            yield from (*doubtful.pop(column, ()), _entry(name, data))
                        else:
                            doubtful[column].append(_entry(name, data[: formats.HEAD_BYTES]))
                            if len(doubtful[column]) == _PROBED:
                                break
                except (pa.ArrowException, OSError) as error:
                    self._source.check()
                    rows = f"rows {self._starts[group]} to {self._starts[group + 1] - 1}"
                    cause = " ".join(str(error).split())[:120]
                    yield Fault("", f"damaged: not all of {rows} of {column} were read ({cause})")
        if elsewhere:
            yield Fault("", f"it has only the path of {count(elsewhere, 'image')}, not the bytes")

    def wanted_entries(self, wanted: frozenset[str]) -> Iterator[Item]:
        for column in self._columns:
            own = (name[len(column) + 1 :] for name in wanted if name.startswith(f"{column}/"))
            rows = np.array([int(row) for one in own if (row := one.split("/")[0]).isdigit()])
            groups = np.searchsorted(self._starts, rows, "right") - 1
            for group in np.unique(groups[groups < len(self._groups)]).tolist():
                stop = int(rows[groups == group].max()) + 1
                values = self._values(group, column, stop)
                yield from (_entry(name, data) for name, data in values if data and name in wanted)

    def _values(
        self, group: int, column: str, stop: int | None = None
    ) -> Iterator[tuple[str, bytes | None]]:
        """None stands for a struct that has a path and no bytes."""
        pa.default_memory_pool().release_unused()  # or it would keep earlier pages
        about = self._groups[group]
        parts = (about.column(number) for number in range(about.num_columns))
        own = (one for one in parts if f"{one.path_in_schema}.".startswith(f"{column}."))
        self._allowance.require(sum(one.total_uncompressed_size for one in own))
        # Row by row, since a few bytes can repeat one large value any number of times.
        batches = self._file.iter_batches(1, [group], [column], use_threads=False)
        for row, batch in zip(range(self._starts[group], stop or 2**63), batches, strict=False):
            if row % _RELEASED == 0:
                pa.default_memory_pool().release_unused()
            self._allowance.spend(batch.get_total_buffer_size())
            yield from _leaves(f"{column}/{row}", batch.column(0)[0].as_py())


def _entry(name: str, data: bytes) -> Entry:
    return Entry(name, len(data), partial(iter, [data]), is_image=True, counted=True)


def _has_binary(kind: Any) -> bool:
    if inner := getattr(kind, "storage_type", None) or getattr(kind, "value_type", None):
        return _has_binary(inner)
    if pa.types.is_struct(kind):
        return any(_has_binary(field.type) for field in kind)
    return "binary" in str(kind) and not kind.num_fields


def _leaves(name: str, value: Any) -> Iterator[tuple[str, bytes | None]]:
    if isinstance(value, bytes):
        yield from [(name, value)] if value else ()
    elif isinstance(value, dict) and isinstance(value.get("bytes", 0), bytes | None):
        if value["bytes"] or formats.extension(str(value.get("path"))) in formats.IMAGE_EXTENSIONS:
            yield name, value["bytes"] or None
    elif isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(f"{name}/{key}", inner)
