"""Parquet. Damage costs a row group, and a wanted row is reached through its row group."""

from collections.abc import Collection, Iterator
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pmh_cli.base.errors import Unreadable
from pmh_cli.base.text import cause_of
from pmh_cli.sources.containers import JOINED, Allowance, Fault, Item, Wanted, columns
from pmh_cli.sources.containers.columns import MOST_ROWS, Batch
from pmh_cli.sources.containers.spans import positions
from pmh_cli.sources.streams import CHUNK, Source

_RELEASED = 256  # batches after which free memory is given back


def entries(source: Source, allowance: Allowance, wanted: Wanted) -> Iterator[Item]:
    if source.read_at(0, 4) == b"PARE":
        raise Unreadable("the table is encrypted")
    if source.size < 12 or source.read_at(source.size - 4, 4) != b"PAR1":
        raise Unreadable("truncated, or not a table: nothing can be read without the file's end")
    table = _Table(source, allowance)
    if wanted is None:
        if table.follows_another():
            yield Fault("", JOINED)
        yield from columns.all_entries(table.batches, table.schema, lambda: table.rows, allowance)
    else:
        yield from columns.wanted_entries(table.wanted_batches(wanted), wanted, allowance)


class _Table:
    def __init__(self, source: Source, allowance: Allowance) -> None:
        # With these options pyarrow holds one page, and not a row group.
        self._file = pq.ParquetFile(source.stream(), buffer_size=CHUNK, pre_buffer=False)
        self._source, self._allowance, about = source, allowance, self._file.metadata
        self._groups = [about.row_group(number) for number in range(about.num_row_groups)]
        self._starts = [0, *accumulate(group.num_rows for group in self._groups)]
        self.schema, self.rows = self._file.schema_arrow, about.num_rows

    def follows_another(self) -> bool:
        """As `cat` joins them. The seam then lies within as many bytes as the footer leaves out."""
        parts = (one.column(number) for one in self._groups for number in range(one.num_columns))
        listed = self._file.metadata.serialized_size + sum(p.total_compressed_size for p in parts)
        return any(positions(self._source.part(0, self._source.size - listed), b"PAR1PAR1", 0))

    def batches(self, names: Collection[str]) -> Iterator[Batch | Fault]:
        for group in range(len(self._groups)):
            for column in names:
                try:
                    yield from self._batches(group, column)
                except (pa.ArrowException, OSError) as error:
                    self._source.check()
                    rows = (
                        f"rows {self._starts[group]} to {self._starts[group + 1] - 1} of {column}"
                    )
                    yield Fault("", f"damaged: not all of {rows} were read ({cause_of(error)})")

    def wanted_batches(self, wanted: frozenset[str]) -> Iterator[Batch]:
        for column in columns.candidates(self.schema):
            rows = np.array(columns.wanted_rows(column, wanted))
            groups = np.searchsorted(self._starts, rows, "right") - 1
            for group in np.unique(groups[groups < len(self._groups)]).tolist():
                yield from self._batches(group, column, int(rows[groups == group].max()))

    def _batches(self, group: int, column: str, last: int = 2**63) -> Iterator[Batch]:
        about, row = self._groups[group], self._starts[group]
        parts = (about.column(number) for number in range(about.num_columns))
        own = (one for one in parts if f"{one.path_in_schema}.".startswith(f"{column}."))
        self._allowance.require(size := sum(one.total_uncompressed_size for one in own))
        step = min(CHUNK * about.num_rows // (size + 1) + 1, MOST_ROWS)
        batches = self._file.iter_batches(step, [group], [column], use_threads=False)
        for number, batch in enumerate(batches):
            if number % _RELEASED == 0:
                pa.default_memory_pool().release_unused()  # or it would keep earlier pages
            batch.validate(full=True)  # text that is not UTF-8 would fail later, and cost all
            yield Batch(column, row, batch.column(0))
            if (row := row + batch.num_rows) > last:
                return
