"""Putting pruned files back."""

import logging
import os
import stat
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pmh_cli.errors import PmhError
from pmh_cli.results.prune.moving import move, partial_copy, same_content
from pmh_cli.results.prune.quarantine import (
    DEFAULT_NAME,
    Entry,
    Quarantine,
    is_quarantine,
    register,
    registered,
)
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.state import read_state
from pmh_cli.text import printable

log = logging.getLogger("pmh")


@dataclass
class Restored:
    paths: list[str] = field(default_factory=list)
    left: dict[str, str] = field(default_factory=dict)  # path in the quarantine: reason


def restore_folder(folder: Path) -> Restored:
    """Empty one quarantine, with no work folder."""
    quarantine = Quarantine(folder)
    # A restore that was killed at its very end leaves an empty folder, or none.
    emptied = folder.is_dir() or (folder.name == DEFAULT_NAME and folder.parent.is_dir())
    if not is_quarantine(folder) and not (emptied and quarantine.is_vacant()):
        if not is_quarantine(folder / DEFAULT_NAME):
            raise PmhError(f"{printable(folder)} is not a quarantine folder that pmh made")
        quarantine = Quarantine(folder / DEFAULT_NAME)
    return _restore([quarantine] if folder.is_dir() else [])


def restore_all(work: WorkFolder) -> Restored:
    """Empty the quarantines that this work folder knows of. The caller holds its lock."""
    state = read_state(work)
    roots = {root if os.path.isdir(root) else os.path.dirname(root) for root in state.roots}
    used = registered(work)
    folders = {*used, *(os.path.join(root, DEFAULT_NAME) for root in roots)}
    present = sorted(filter(os.path.isdir, folders))
    restored = _restore([Quarantine(Path(folder)) for folder in present])
    # One that is missing may be on a drive that is unplugged, so it is remembered.
    for folder in used:
        if folder not in present and not os.path.isdir(os.path.dirname(folder)):
            log.warning("cannot reach the quarantine %s", printable(folder))
    register(work, [folder for folder in used if folder not in present or is_quarantine(folder)])
    return restored


def _restore(quarantines: Sequence[Quarantine]) -> Restored:
    restored = Restored()
    for quarantine in quarantines:
        with quarantine.locked():
            if is_quarantine(quarantine.folder):
                quarantine.require_usable()
                for journal in reversed(quarantine.journals().values()):
                    for entry in quarantine.read_journal(journal):
                        _put_back(quarantine.folder / entry.stored, entry, restored)
            quarantine.tidy()
    return restored


def _put_back(stored: Path, entry: Entry, restored: Restored) -> None:
    if not os.path.lexists(stored):
        return  # never moved, already back, or deleted by its owner
    original = Path(entry.original)
    try:
        with suppress(OSError):
            partial_copy(original).unlink()
        if not os.path.lexists(original):
            move(stored, original)
        elif original.is_file() and same_content(stored, original) and _apart(stored, original):
            stored.unlink()  # a move was cut short with the file in both places
        else:
            raise FileExistsError
    except FileExistsError:
        reason = f"another file is in the way of {printable(original)}"
    except OSError as error:
        reason = f"cannot move it to {printable(original)}: {error.strerror}"
    else:
        _restore_attributes(original, entry)
        log.debug("restored %s", printable(original))
        restored.paths.append(entry.original)
        return
    restored.left[str(stored)] = reason
    log.warning("left %s: %s", printable(stored), reason)


def _apart(a: Path, b: Path) -> bool:
    """Two names, and not one that is reached in two ways."""
    return not a.parent.samefile(b.parent)


def _restore_attributes(path: Path, entry: Entry) -> None:
    """The quarantine's file system may have rounded the time, or had no permissions."""
    with suppress(OSError):
        found = path.stat()
        if found.st_mtime_ns != entry.mtime_ns:
            os.utime(path, ns=(found.st_atime_ns, entry.mtime_ns))
        if stat.S_IMODE(found.st_mode) != entry.mode:
            path.chmod(entry.mode)
