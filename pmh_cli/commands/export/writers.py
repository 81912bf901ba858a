"""The table of `pmh export` in each format, written some thousands of rows at a time."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from pmh_cli.base.errors import PmhError, UsageError
from pmh_cli.base.files import replacing
from pmh_cli.base.text import log, printable
from pmh_cli.store.csv_files import write_csv

COLUMNS = ("path", "group", "representative", "split")
Chunk = list[list]  # a list for each column. None is an empty cell
Writer = Callable[[Path, Callable[[], Iterable[Chunk]]], None]


def writer_for(path: Path) -> Writer:
    """Raises before any work is done."""
    kind = path.suffix.lower()
    if kind not in _WRITERS:
        raise UsageError(f"{printable(path)}: the name must end in .csv, .jsonl or .parquet")
    if kind == ".parquet":
        try:
            import pyarrow  # noqa: F401
        except ImportError:
            raise PmhError("writing Parquet needs the extra: pip install 'pmh[data]'") from None
    return _WRITERS[kind]


def _rows(chunks: Iterable[Chunk]) -> Iterator[tuple]:
    return (row for chunk in chunks for row in zip(*chunk, strict=True))


def _csv(path: Path, chunks: Callable[[], Iterable[Chunk]]) -> None:
    with replacing(path, text=True) as file:
        write_csv(file, COLUMNS, _rows(chunks()))


def _json_lines(path: Path, chunks: Callable[[], Iterable[Chunk]]) -> None:
    with replacing(path, text=True) as file:
        rows = (dict(zip(COLUMNS, row, strict=True)) for row in _rows(chunks()))
        file.writelines(f"{json.dumps(row)}\n" for row in rows)


def _parquet(path: Path, chunks: Callable[[], Iterable[Chunk]]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def write(path_kind: pa.DataType) -> None:
        kinds = (path_kind, pa.int64(), pa.int8(), pa.string())
        schema = pa.schema(zip(COLUMNS, kinds, strict=True))
        with replacing(path) as file, pq.ParquetWriter(file, schema) as writer:
            for paths, *rest in chunks():
                writer.write_table(pa.table([list(map(os.fsencode, paths)), *rest], schema=schema))

    try:
        write(pa.string())
    except pa.ArrowInvalid:
        write(pa.binary())
        log.warning("a file name is not UTF-8, so the column `path` holds bytes, and not text")


_WRITERS: dict[str, Writer] = {".csv": _csv, ".jsonl": _json_lines, ".parquet": _parquet}
