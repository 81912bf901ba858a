"""The names of pmh's own files, writes that happen whole or not at all, and the lock."""

import fcntl
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from pmh_cli.base.errors import BusyError, PmhError
from pmh_cli.base.text import printable

# A scan leaves out the folders that hold these, and the files that begin so.
WORK_MARKER = "pmh-work.json"
QUARANTINE_MARKER = "pmh-quarantine.json"
REPORT_MARKER = "pmh-report.json"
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


def write_json(path: Path, content: dict[str, Any]) -> None:
    with replacing(path, text=True) as file:
        file.write(json.dumps(content, indent=1) + "\n")


@contextmanager
def locked(descriptor: int, folder: Path, *, optional: bool = False) -> Iterator[None]:
    """Closes the descriptor. The system ends a lock when its holder dies, however that happens."""
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BusyError(f"another pmh run holds {printable(folder)}") from None
        except OSError:
            if not optional:
                raise
        yield
    finally:
        os.close(descriptor)
