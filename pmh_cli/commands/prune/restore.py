"""Putting pruned files back."""

import os
import stat
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from pmh_cli import sources
from pmh_cli.base.errors import PmhError, Unreadable
from pmh_cli.base.text import log, printable, warn_about
from pmh_cli.commands.prune.destinations import Destination, destinations
from pmh_cli.commands.prune.moving import copy, move, partial_copy, same_content
from pmh_cli.commands.prune.quarantine import (
    DEFAULT_NAME,
    Entry,
    Quarantine,
    holds_files,
    is_quarantine,
    register,
    registered,
)
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.state import read_state


@dataclass
class Restored:
    paths: list[str] = field(default_factory=list)
    left: dict[str, str] = field(default_factory=dict)  # path in the quarantine: reason
    refusals: set[str] = field(default_factory=set)  # the reasons that --force overrules
    unreachable: list[str] = field(default_factory=list)  # quarantines on a drive that is gone
    missing: set[str] = field(default_factory=set)  # neither in their quarantine nor in their place
    copies: set[Path] = field(default_factory=set)  # quarantines that have kept their files


def restore_folder(folder: Path, *, force: bool = False) -> Restored:
    """Empty one quarantine, with no work folder."""
    quarantine = Quarantine(folder)
    # A restore that was killed at its very end leaves an empty folder, or none.
    emptied = folder.is_dir() or (folder.name == DEFAULT_NAME and folder.parent.is_dir())
    if not is_quarantine(folder) and not (emptied and quarantine.is_vacant()):
        if not is_quarantine(folder / DEFAULT_NAME):
            raise PmhError(f"{printable(folder)} is not a quarantine folder that pmh made")
        quarantine = Quarantine(folder / DEFAULT_NAME)
    return _restore([quarantine] if folder.is_dir() else [], known=False, force=force)


def restore_all(work: WorkFolder, *, force: bool = False) -> Restored:
    """Empty the quarantines that this work folder knows of. The caller holds its lock."""
    state = read_state(work)
    scanned = chain(state.roots, state.listed)
    roots = {root if os.path.isdir(root) else os.path.dirname(root) for root in scanned}
    used = registered(work)
    folders = {*used, *(os.path.join(root, DEFAULT_NAME) for root in roots)}
    present = sorted(filter(os.path.isdir, folders))
    # One that has no marker and yet is the same folder was emptied, as by `restore --from`.
    found = {f for f in present if is_quarantine(f) or os.stat(f).st_ino == used.get(f)}
    restored = _restore([Quarantine(Path(folder)) for folder in present], known=True, force=force)
    for folder in sorted(used.keys() - found):
        if force or (Path(folder).name == DEFAULT_NAME and holds_files(os.path.dirname(folder))):
            log.warning("%s was deleted, moved or restored, and is forgotten", printable(folder))
        else:
            restored.unreachable.append(folder)
    register(work, {f: n for f, n in used.items() if f in restored.unreachable or is_quarantine(f)})
    return restored


def _restore(quarantines: Sequence[Quarantine], *, known: bool, force: bool) -> Restored:
    restored = Restored()
    while True:
        before = len(restored.paths)
        restored.left, restored.refusals = {}, set()
        for quarantine in quarantines:
            _empty(quarantine, restored, known=known, force=force)
        # The keepers that one quarantine misses may just have come back from another.
        if not restored.refusals or len(restored.paths) == before:
            break
    for stored, reason in restored.left.items():
        if reason not in restored.refusals:
            log.warning("left %s: %s", printable(stored), reason)
    restored.missing = {path for path in restored.missing if not os.path.lexists(path)}
    warn_about([(path, "it is no longer in the quarantine") for path in restored.missing])
    return restored


def _empty(quarantine: Quarantine, restored: Restored, *, known: bool, force: bool) -> None:
    if not quarantine.folder.is_dir():
        return
    with quarantine.locked():
        if is_quarantine(quarantine.folder):
            quarantine.require_usable()
            for journal in reversed(quarantine.journals().values()):
                for destination in destinations(quarantine, journal, known=known):
                    stored = quarantine.folder / destination.entry.stored
                    if not os.path.lexists(stored):
                        restored.missing.add(destination.entry.original)
                        continue
                    if destination.copy:
                        restored.copies.add(quarantine.folder)
                    if destination.refusal and not force:
                        restored.left[str(stored)] = destination.refusal
                        restored.refusals.add(destination.refusal)
                    else:
                        _put_back(stored, destination, restored, force=force)
        if quarantine.folder not in restored.copies:
            quarantine.tidy()


def _put_back(stored: Path, destination: Destination, restored: Restored, *, force: bool) -> None:
    entry = destination.entry
    original = Path(entry.original)
    try:
        if not force and entry.sha256 not in ("", sources.digest_of(str(stored)).hex()):
            raise Unreadable("has changed since it was pruned. --force puts it back as it is")
        with suppress(OSError):
            partial_copy(original).unlink()
        if not os.path.lexists(original):
            (copy if destination.copy else move)(stored, original)
        elif not (
            original.is_file() and same_content(stored, original) and _apart(stored, original)
        ):
            raise FileExistsError
        elif destination.copy:
            return
        else:
            stored.unlink()  # a move was cut short with the file in both places
    except Unreadable as error:
        reason = f"it {error}"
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
