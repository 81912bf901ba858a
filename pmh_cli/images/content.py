"""Recognising a file by its bytes."""

import hashlib
import os
from collections.abc import Sequence


def digest_files(paths: Sequence[str]) -> list[bytes | str]:
    """Each file's SHA-256, or the reason why it cannot be read."""
    found: list[bytes | str] = []
    for path in paths:
        try:
            with open(path, "rb") as file:
                found.append(hashlib.file_digest(file, "sha256").digest())
        except FileNotFoundError:
            found.append("moved or deleted during the run")
        except OSError as error:
            found.append(f"cannot be read: {error.strerror}")
    return found


def has_changed(path: str, size: int, mtime_ns: int) -> bool:
    try:
        now = os.stat(path)
    except OSError:
        return True
    return (now.st_size, now.st_mtime_ns) != (size, mtime_ns)
