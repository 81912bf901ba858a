"""Arrow: the stream that Hugging Face's datasets writes, and the file format, which is Feather."""

from collections.abc import Collection, Iterator
from typing import Any

import pyarrow as pa

from pmh_cli.sources.containers import JOINED, Allowance, Doubt, Fault, Item, Wanted, columns
from pmh_cli.sources.containers.columns import MOST_ROWS, Batch
from pmh_cli.sources.containers.spans import positions
from pmh_cli.sources.streams import Source

_FILE = b"ARROW1"


def entries(source: Source, allowance: Allowance, wanted: Wanted) -> Iterator[Item]:
    schema, row = _opened(source, source.stream()).schema, 0

    def read(names: Collection[str]) -> Iterator[Batch | Fault]:
        nonlocal row
        row = 0
        for batch in _batches(source):
            if isinstance(batch, Fault):
                yield batch
                continue
            for column in names:
                for start in range(0, batch.num_rows, MOST_ROWS):
                    yield Batch(column, row + start, batch.column(column).slice(start, MOST_ROWS))
            row += batch.num_rows

    if wanted is None:
        yield from columns.all_entries(read, schema, lambda: row, allowance)
    else:
        names = [
            column for column in columns.candidates(schema) if columns.wanted_rows(column, wanted)
        ]
        yield from columns.wanted_entries(read(names), wanted, allowance)


def _opened(source: Source, stream: Any) -> Any:
    is_file, options = (
        source.read_at(0, len(_FILE)) == _FILE,
        pa.ipc.IpcReadOptions(use_threads=False),
    )
    return (pa.ipc.open_file if is_file else pa.ipc.open_stream)(stream, options=options)


def _batches(source: Source) -> Iterator[Any]:
    """Record batches, and then perhaps a fault. pyarrow trusts their offsets unless it is asked."""
    reader = _opened(source, stream := source.stream())
    is_stream = isinstance(reader, pa.RecordBatchReader)
    end = stream.tell()
    for batch in reader if is_stream else map(reader.get_batch, range(reader.num_record_batches)):
        batch.validate(full=True)
        end = stream.tell()
        yield batch
    if is_stream and stream.tell() < source.size:
        yield Doubt("", "there is data after the table's end")
    elif is_stream and end == source.size:
        yield Doubt("", "it has no end marker, so it may be truncated")
    elif not is_stream and any(positions(source, _FILE * 2, end)):
        yield Fault("", JOINED)
