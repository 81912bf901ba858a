"""Users' CSV files, however an editor or a spreadsheet has saved them."""

import csv
import io
import posixpath
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from pmh_cli.errors import UsageError
from pmh_cli.text import decode_text, printable

_DELIMITERS = ",;\t|"
_TYPED = str.maketrans("\\\xa0", "/ ")  # Windows slashes, and spaces pasted from a web page
_HEADER_WITHIN = 20  # lines; a spreadsheet may put a title first
_INVISIBLE = "\ufeff\u200b\x1a"


class Row(NamedTuple):
    line: int  # on which it starts
    header: list[str]  # the last one above it
    cells: list[str]  # as they were typed, and one for each column

    def get(self, *names: str) -> str:
        """The cell of the first of these columns that the file has. Names are in lower case."""
        columns = [*map(column_name, self.header)]
        return next((self.cells[columns.index(name)] for name in names if name in columns), "")


def trimmed(cell: str) -> str:
    return cell.strip().strip(_INVISIBLE).strip()


@lru_cache(256)
def column_name(cell: str) -> str:
    return "_".join(trimmed(cell).casefold().replace("-", " ").split())


def plain_path(path: str) -> str:
    """Without the differences that typing and pasting make, letter case aside."""
    return posixpath.normpath(unicodedata.normalize("NFC", path).translate(_TYPED))


def read_rows(source: Path, columns: Sequence[str]) -> list[Row]:
    """The rows that are not empty, below a header that has these columns."""
    try:
        text = decode_text(source.read_bytes())
    except OSError as error:
        raise UsageError(f"cannot read {printable(source)}: {error.strerror}") from error
    for delimiter in _DELIMITERS:
        rows = list(_rows(source, text, delimiter, columns))
        if rows:
            return [row for row in rows if row.cells is not row.header]
    if trimmed(text):
        names = f"{', '.join(columns[:-1])} and {columns[-1]}"
        raise UsageError(
            f"{printable(source)} must be CSV with a header that has the columns {names}"
        )
    return []


def _rows(source: Path, text: str, delimiter: str, columns: Sequence[str]) -> Iterator[Row]:
    """Headers too, so that it yields nothing only for a wrong delimiter."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    header: list[str] = []
    line = 1
    try:
        for cells in reader:
            if set(columns) <= set(map(column_name, cells)):  # again, where files were joined
                header = list(map(trimmed, cells))
                yield Row(line, header, header)
            elif header and any(map(trimmed, cells[len(header) :])):
                raise UsageError(
                    f"{printable(source)}, line {line}: more values than the header has columns. "
                    "Put quotes around a name that holds the separator"
                )
            elif header and any(map(trimmed, cells)):
                yield Row(line, header, (cells + [""] * len(header))[: len(header)])
            elif not header and line > _HEADER_WITHIN:
                break
            line = reader.line_num + 1
    except csv.Error as error:
        if header:
            raise UsageError(f"{printable(source)}, line {line}: {error}") from error
