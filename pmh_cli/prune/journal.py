"""What one prune intends to move, and what restoring needs to know of where things were."""

import os
from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Entry:
    original: str  # absolute
    stored: str  # relative to the quarantine folder
    keeper: str  # for a companion, that of its picture
    sha256: str
    mode: int
    mtime_ns: int
    root: str  # the scanned folder that the picture lay in


@dataclass(frozen=True)
class Root:
    """How to tell a scanned folder from the empty mount point that its drive leaves."""

    mount: str = os.sep  # where its file system was mounted
    emptied: bool = True  # no file was to stay in it

    @classmethod
    def at(cls, path: str, going: Container[str]) -> "Root":
        real = Path(os.path.realpath(path))
        mount = next(folder for folder in (real, *real.parents) if os.path.ismount(folder))
        return cls(str(mount), not holds_files(path, going))


@dataclass(frozen=True)
class Journal:
    moves: list[Entry]
    folder: str = ""  # where the quarantine was. Version 1 tells it only of a default one
    inode: int = 0  # of that folder: a rename keeps it, and a copy does not
    roots: dict[str, Root] = field(default_factory=dict)

    @classmethod
    def parse(cls, stored: dict[str, Any], default_name: str) -> "Journal":
        """Raises ValueError, KeyError, TypeError or AttributeError if it is damaged."""
        if stored["format_version"] == 1:
            root = stored["root"]
            moves = [
                Entry(**move, root=root or os.path.commonpath([move["original"], move["keeper"]]))
                for move in stored["moves"]
            ]
            journal = cls(moves, os.path.join(root, default_name) if root else "")
        else:
            roots = {path: Root(**root) for path, root in stored["roots"].items()}
            moves = [Entry(**move) for move in stored["moves"]]
            journal = cls(moves, stored["folder"], stored["inode"], roots)
        for entry in journal.moves:
            inside = Path(entry.stored)
            if inside.is_absolute() or ".." in inside.parts or not os.path.isabs(entry.original):
                raise ValueError(entry)
        return journal


def holds_files(root: str, but: Container[str] = ()) -> bool:
    """`but` holds files and folders that do not count."""
    for folder, folders, names in os.walk(root):
        if any(os.path.join(folder, name) not in but for name in names):
            return True
        folders[:] = [name for name in folders if os.path.join(folder, name) not in but]
    return False
