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


def identity(path: str) -> tuple[int, int] | str:
    """The same for every way to a file or folder: links, bind mounts, another letter case."""
    found = os.stat(path)
    # Some network file systems give no inode numbers.
    return (found.st_dev, found.st_ino) if found.st_ino else os.path.realpath(path).casefold()


def version_of(path: str) -> tuple[int, ...]:
    """Device, inode, size and the two times of change: any write to the file changes these."""
    found = os.stat(path)
    return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def has_changed(path: str, size: int, mtime_ns: int) -> bool:
    try:
        now = os.stat(path)
    except OSError:
        return True
    return (now.st_size, now.st_mtime_ns) != (size, mtime_ns)
