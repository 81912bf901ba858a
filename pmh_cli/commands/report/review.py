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
from pmh_cli.store.stage_file import stamp_of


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
    return stamp_of([decided.source, earlier_rows(decided)])


def review_data(work: Path, decided: Decided, unstored: Mapping[str, Any]) -> dict[str, Any]:
    """The next run must repeat the options that hold for one call, or it would differ."""
    flags = []
    for name, value in unstored.items():
        flag = name.replace("_", "-")
        if type(value) is bool:
            flags.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            flags.append(f"--{flag} {value}")
    typed = [(row.word, row.a.name, row.b.name, row.further) for row in decided.rows]
    return {
        "key": _browser_key(str(work)),  # under which the browser keeps the choices
        "base": _browser_key([decided.source, typed]),
        "columns": COLUMNS,
        "rows": earlier_rows(decided),
        "source": printable(decided.source),
        "run": " ".join(["pmh run -w", _quoted(str(work)), *flags]),
        "prune": f"pmh prune -w {_quoted(str(work))}",
    }


def _browser_key(data: Any) -> str:
    """It must never change, or a browser would lose the choices that it keeps."""
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:16]


def _quoted(text: str) -> str:
    """For a shell."""
    if text.isprintable():
        return shlex.quote(text)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(text)) + "'"
