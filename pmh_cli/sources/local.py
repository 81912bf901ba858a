"""Single files on a file system."""

import os
import stat
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from pmh_cli.base import formats
from pmh_cli.base.errors import Unreadable


def open_image(path: str) -> BinaryIO:
    """A stream that can seek. Its `name` ends as the file's does."""
    # Without O_NONBLOCK, a pipe that has taken the file's place would block for ever.
    file = open(path, "rb", opener=lambda p, flags: os.open(p, flags | os.O_NONBLOCK))  # noqa: SIM115
    if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        file.close()
        raise Unreadable("not a regular file")
    return file


def version_of(path: str) -> tuple[int, ...]:
    """Size and modification time, then more that a write would change. Device and inode last."""
    found = os.stat(path)
    return found.st_size, found.st_mtime_ns, found.st_ctime_ns, found.st_dev, found.st_ino


def identity(path: str) -> tuple[int, int] | str:
    """The same for every path to a file or folder: links, bind mounts, another letter case."""
    found = os.stat(path)
    # Some network file systems give no inode numbers.
    return (found.st_dev, found.st_ino) if found.st_ino else os.path.realpath(path).casefold()


def is_image(path: str) -> bool:
    """By its name or, where that does not tell, by its first bytes."""
    kind = formats.extension(path)
    if kind in formats.IMAGE_EXTENSIONS or kind in formats.OTHER_EXTENSIONS:
        return kind in formats.IMAGE_EXTENSIONS
    return formats.sniff(head_of(path, formats.HEAD_BYTES)) is not None


def head_of(path: str | Path, length: int) -> bytes:
    """Empty if it is not a file that can be read."""
    with suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb", buffering=0) as file:
                return file.read(length)
    return b""


def why_unreadable(error: OSError) -> str:
    return f"cannot be read: {error.strerror or error}"
