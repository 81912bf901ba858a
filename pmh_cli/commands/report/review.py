"""What the page needs for a review: the earlier decisions, and the commands to run after it."""

import hashlib
import json
import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pmh_cli.base.text import as_text, printable
from pmh_cli.decisions.rows import COLUMNS, Decided, End


def earlier_rows(decided: Decided) -> list[dict[str, Any]]:
    def end(one: End) -> dict[str, str]:
        path = as_text(one.files[0]) if one.files else one.name
        return {"name": one.portable or one.name, "digest": one.digest, "path": path}

    return [
        {"word": row.word, "a": end(row.a), "b": end(row.b), "further": list(row.further.items())}
        | {"problem": row.problem}
        for row in decided.rows
    ]


def stamp(decided: Decided) -> str:
    return _digest([decided.source, earlier_rows(decided)])


def review_data(work: Path, decided: Decided, unstored: Mapping[str, Any]) -> dict[str, Any]:
    """The next run must repeat the options that hold for one call, or it would differ."""
    flags = []
    for name, value in unstored.items():
        flag = name.replace("_", "-")
        flags.append(
            f"--{flag} {value}" if type(value) is not bool else f"--{'no-' * (not value)}{flag}"
        )
    typed = [(row.word, row.a.name, row.b.name, row.further) for row in decided.rows]
    return {
        "key": _digest(str(work)),  # under which the browser keeps the choices
        "base": _digest([decided.source, typed]),
        "columns": COLUMNS,
        "rows": earlier_rows(decided),
        "source": printable(decided.source),
        "run": " ".join(["pmh run -w", _quoted(str(work)), *flags]),
        "prune": f"pmh prune -w {_quoted(str(work))}",
    }


def _digest(data: Any) -> str:
    """Not `stamp_of`, which loads numpy: `report.is_current` must do without."""
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:16]


def _quoted(text: str) -> str:
    """For a shell."""
    if text.isprintable():
        return shlex.quote(text)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(text)) + "'"
