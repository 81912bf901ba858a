"""Users' CSV files, however an editor or a spreadsheet has saved them."""

import csv
import io
import posixpath
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from pmh_cli.base.errors import UsageError
from pmh_cli.base.text import decode_text, printable

_DELIMITERS = ",;\t|"
_TYPED = str.maketrans("\\\xa0", "/ ")  # Windows slashes, and spaces pasted from a web page
_HEADER_WITHIN = 20  # lines; a spreadsheet may put a title first
_INVISIBLE = "\ufeff\u200b\x1a"
_QUOTES = 'a quote is not closed where its value ends. Within quotes, write a quote as ""'


class Row(NamedTuple):
    line: int  # on which it starts
    header: list[str]  # the last one above it; empty for a title
    cells: list[str]  # as they were typed, and one for each column
    ended: bool  # by a line break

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
    """The rows that are not empty. The header must have these columns."""
    try:
        text = decode_text(source.read_bytes(), source)
    except OSError as error:
        raise UsageError(f"cannot read {printable(source)}: {error.strerror}") from error
    for delimiter in _DELIMITERS:
        if (rows := _rows(source, text, delimiter, columns)) is not None:
            return rows
    names = f"{', '.join(columns[:-1])} and {columns[-1]}"
    what = "must be CSV with" if trimmed(text) else "is empty, as after a failed save. It needs"
    raise UsageError(f"{printable(source)}, line 1: {what} a header that has the columns {names}")


def _rows(source: Path, text: str, delimiter: str, columns: Sequence[str]) -> list[Row] | None:
    """None if this delimiter gives no header."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    header, rows, line = list[str](), list[Row](), 1
    try:
        for cells in reader:
            names = list(map(column_name, cells))
            if set(columns) <= set(names):  # again, where files were joined
                header = list(map(trimmed, cells))
                if twice := [name for name in columns if names.count(name) > 1]:
                    raise csv.Error(f"there are two columns named {twice[0]}")
            elif header and any(names[len(header) :]):
                raise csv.Error(
                    "more values than the header has columns. "
                    "Put quotes around a name that holds the separator"
                )
            elif not header and line > _HEADER_WITHIN:
                break
            elif any(names):
                ended = text[lines.tell() - 1] in "\r\n"
                rows.append(Row(line, header, cells + [""] * (len(header) - len(cells)), ended))
            line = reader.line_num + 1
    except csv.Error as error:
        if header:
            why = _QUOTES if re.search("expected after|end of data|limit", str(error)) else error
            raise UsageError(f"{printable(source)}, line {line}: {why}") from error
    return rows if header else None
