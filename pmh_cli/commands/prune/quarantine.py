"""The folder that holds pruned files, and its journals.

A journal lists the moves that one prune intends, and is on disk before the first of them. It is
never amended: whether a move took place shows in whether its file is there.
"""

import json
import os
import re
from collections.abc import Container, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pmh_cli.base.errors import DamagedError, PmhError
from pmh_cli.base.files import QUARANTINE_MARKER, TEMPORARY_PREFIX, locked, write_json
from pmh_cli.base.text import printable
from pmh_cli.commands.prune.moving import partial_copy, sync_folder
from pmh_cli.store import migrations
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import refuse_newer

DEFAULT_NAME = "pmh-quarantine"
REGISTER = "pmh-quarantines.json"  # in the work folder
FORMAT_VERSION = 1  # of the marker and the register
JOURNAL_VERSION = 2
_JOURNAL = re.compile(r"journal-(\d+)\.json")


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
    def parse(cls, stored: dict[str, Any]) -> "Journal":
        """Raises ValueError, KeyError, TypeError or AttributeError if it is damaged."""
        stored = migrations.journal(stored, DEFAULT_NAME)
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


def is_quarantine(folder: str | Path) -> bool:
    return os.path.exists(os.path.join(folder, QUARANTINE_MARKER))


def _read(path: Path, known: int = FORMAT_VERSION) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
        refuse_newer(path, stored["format_version"], known)
    except (ValueError, KeyError, TypeError) as error:
        raise _damaged(path) from error
    return stored


def _damaged(path: Path) -> DamagedError:
    return DamagedError(
        f"{printable(path)} is damaged, and was left untouched. Pruned files lie in the numbered "
        "folders of their quarantine under their own names, and can be moved back by hand"
    )


def _write(path: Path, version: int = FORMAT_VERSION, **content: Any) -> None:
    write_json(path, {"format_version": version, **content})
    sync_folder(path.parent)


def registered(work: WorkFolder) -> dict[str, int]:
    """The quarantines in which this work folder's prunes left files, each with its inode.

    That tells a folder that was emptied from the bare mount point of its drive. 0 is unknown.
    """
    try:
        stored = _read(work.root / REGISTER)
    except (FileNotFoundError, NotADirectoryError):
        return {}
    return dict.fromkeys(stored.get("folders", ()), 0) | stored.get("inodes", {})


def register(work: WorkFolder, folders: dict[str, int]) -> None:
    if folders != registered(work):
        _write(work.root / REGISTER, folders=sorted(folders), inodes=folders)


@dataclass(frozen=True)
class Quarantine:
    folder: Path  # absolute

    def is_vacant(self) -> bool:
        """Missing, or holding no more than a killed prune or restore may have left."""
        try:
            return all(name.startswith(TEMPORARY_PREFIX) for name in os.listdir(self.folder))
        except FileNotFoundError:
            return True

    def require_usable(self) -> None:
        """Reads every journal, so that one from a later release leaves everything untouched."""
        if is_quarantine(self.folder):
            _read(self.folder / QUARANTINE_MARKER)
            for journal in self.journals().values():
                self.read_journal(journal)
        elif not self.is_vacant():
            raise PmhError(
                f"{printable(self.folder)} holds other files, which pmh would stop scanning if it "
                "were a quarantine. Name a new or empty folder with --to"
            )

    def mark(self, *, disposable: bool) -> None:
        """A `disposable` folder is removed when it is empty again."""
        self.require_usable()
        if not is_quarantine(self.folder):
            about = "Duplicates that pmh set aside. `pmh restore --from THIS_FOLDER` undoes that."
            _write(self.folder / QUARANTINE_MARKER, about=about, disposable=disposable)

    def locked(self) -> AbstractContextManager[None]:
        """Another work folder, or `restore --from`, may lead to the same quarantine."""
        # NFS cannot lock a folder. The work folder's lock still holds there.
        return locked(os.open(self.folder, os.O_RDONLY), self.folder, optional=True)

    def journals(self) -> dict[int, Path]:
        found = ((_JOURNAL.fullmatch(name), name) for name in os.listdir(self.folder))
        return dict(sorted((int(match[1]), self.folder / name) for match, name in found if match))

    def next_batch(self) -> str:
        taken = [int(name) for name in os.listdir(self.folder) if name.isdecimal()]
        return f"{max([0, *taken, *self.journals()]) + 1:04d}"

    def write_journal(self, batch: str, entries: Sequence[Entry]) -> None:
        going = {str(self.folder), *(entry.original for entry in entries)}
        roots = {root: Root.at(root, going) for root in sorted({entry.root for entry in entries})}
        journal = Journal(list(entries), str(self.folder), self.folder.stat().st_ino, roots)
        _write(self.folder / f"journal-{batch}.json", JOURNAL_VERSION, **asdict(journal))

    def read_journal(self, path: Path) -> Journal:
        try:
            return Journal.parse(_read(path, JOURNAL_VERSION))
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise _damaged(path) from error

    def is_disposable(self) -> bool:
        return bool(_read(self.folder / QUARANTINE_MARKER).get("disposable"))

    def tidy(self) -> None:
        """Remove what pmh made here and no longer needs. Any other file keeps its folders."""
        disposable = self.folder.name == DEFAULT_NAME
        if not self.folder.is_dir():
            return
        marked = is_quarantine(self.folder)
        if marked:
            disposable |= self.is_disposable()
            for number, journal in self.journals().items():
                self._tidy_batch(self.folder / f"{number:04d}", journal)
        elif not self.is_vacant():
            return
        for path in self.folder.glob(f"{TEMPORARY_PREFIX}*"):
            path.unlink()
        if marked and os.listdir(self.folder) == [QUARANTINE_MARKER]:
            (self.folder / QUARANTINE_MARKER).unlink()
        if disposable:
            with suppress(OSError):
                self.folder.rmdir()

    def _tidy_batch(self, batch: Path, journal: Path) -> None:
        for entry in self.read_journal(journal).moves:
            with suppress(OSError):
                partial_copy(self.folder / entry.stored).unlink()
        for folder, _, _ in os.walk(batch, topdown=False):
            with suppress(OSError):
                os.rmdir(folder)
        if not os.path.lexists(batch):
            journal.unlink()
