"""Writes that either happen whole or leave the old file as it was."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from pmh_cli.errors import PmhError
from pmh_cli.text import printable

TEMPORARY_PREFIX = ".pmh-tmp-"


@contextmanager
def replacing(
    path: Path, *, text: bool = False, mtime: int | None = None, durable: bool = True
) -> Iterator[IO[Any]]:
    """A file that takes `path`'s place when the block ends. Text is UTF-8 and keeps odd bytes."""
    temporary = path.with_name(f"{TEMPORARY_PREFIX}{secrets.token_hex(8)}")
    options: dict[str, Any] = (
        {"encoding": "utf-8", "errors": "surrogateescape", "newline": ""} if text else {}
    )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(temporary, "x" if text else "xb", **options) as file:
            yield file
            file.flush()
            if durable:
                os.fsync(file.fileno())
        if mtime is not None:
            with suppress(OSError):  # some network file systems refuse
                os.utime(temporary, (mtime, mtime))
        os.replace(temporary, path)
    except OSError as error:
        raise PmhError(
            f"cannot write {printable(path)}: {error.strerror or error}. "
            "Finished work is kept: mend the cause and run the same command again"
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
