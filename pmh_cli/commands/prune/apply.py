"""Carrying out a plan: check each file, and move it into a quarantine."""

import errno
import os
import stat
from collections.abc import Container, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

from pmh_cli import sources
from pmh_cli.base.errors import PmhError, Unreadable
from pmh_cli.base.members import Member
from pmh_cli.base.text import log, printable
from pmh_cli.commands.prune.checks import examine, objection
from pmh_cli.commands.prune.moving import move
from pmh_cli.commands.prune.plan import Removal
from pmh_cli.commands.prune.quarantine import (
    DEFAULT_NAME,
    Entry,
    Quarantine,
    is_quarantine,
    register,
    registered,
)
from pmh_cli.sources.surroundings.companions import Companions
from pmh_cli.store.folder import WorkFolder
from pmh_cli.workers import Executor

_OUTSIDE = "pmh-outside"


@dataclass
class Outcome:
    removals: list[Removal] = field(default_factory=list)  # moved, or found fit to be
    companions: dict[str, list[str]] = field(default_factory=dict)  # that go with each of them
    left: dict[str, str] = field(default_factory=dict)  # path: reason
    failed: int = 0  # of those left, how many passed the checks and could not be moved
    quarantines: list[str] = field(default_factory=list)
    held_back: list[Member] = field(default_factory=list)  # files that stay beside a duplicate

    def leave(self, path: str, reason: str) -> None:
        self.left[path] = reason
        log.warning("left %s: %s", printable(path), reason)


def taken_along(removal: Removal, companions: Companions, gone: Container[str]) -> list[str]:
    """Its companions but those that another picture still needs, once these pictures are gone."""
    return [
        path
        for path in removal.file.surroundings.companions
        if all(one == removal.file.path or one in gone for one in companions.owners(path))
    ]


def passing(removals: Sequence[Removal], executor: Executor, outcome: Outcome) -> Iterator[Removal]:
    """Each removal at the moment when it has passed every check."""
    for removal, check in examine(removals, executor):
        if reason := objection(removal, check):
            outcome.leave(removal.file.path, reason)
        else:
            yield removal


def set_aside(
    removals: Sequence[Removal],
    companions: Companions,
    work: WorkFolder,
    to: Path | None,
    executor: Executor,
    outcome: Outcome,
) -> None:
    """The caller holds the work folder's lock. `to` is absolute."""
    shares: dict[Quarantine, list[Removal]] = {}
    for removal in removals:
        folder = to or Path(removal.file.root, DEFAULT_NAME)
        shares.setdefault(Quarantine(folder), []).append(removal)
    for quarantine in shares:
        quarantine.require_usable()

    going, gone = {removal.file.path for removal in removals}, set[str]()
    for quarantine, share in shares.items():
        along = {r.file.path: taken_along(r, companions, going) for r in share}
        before = len(outcome.removals)
        with ExitStack() as stack:
            try:
                places = _begin(work, quarantine, share, along, stack, beside=to is None)
            except OSError as error:  # a read-only root must not hold up the others
                _fail(share, quarantine.folder, error, outcome)
                continue
            for removal in passing(share, executor, outcome):
                if _move(removal, taken_along(removal, companions, gone), places, outcome):
                    gone.add(removal.file.path)
        if len(outcome.removals) > before:
            outcome.quarantines.append(str(quarantine.folder))


def _begin(
    work: WorkFolder,
    quarantine: Quarantine,
    removals: Sequence[Removal],
    along: dict[str, list[str]],
    stack: ExitStack,
    *,
    beside: bool,
) -> dict[str, Path]:
    """Lock and mark the folder and write the journal. Returns where each file will lie."""
    folder = quarantine.folder
    # One that pmh adds to a scanned tree goes again, so that restoring leaves the tree as it was.
    disposable = not folder.exists() and any(folder.is_relative_to(r.file.root) for r in removals)
    folder.mkdir(parents=True, exist_ok=True)
    stack.enter_context(quarantine.locked())
    before = registered(work)
    register(work, before | {str(folder): folder.stat().st_ino})
    # If nothing moves, tidying leaves no quarantine.
    stack.callback(lambda: None if is_quarantine(folder) else register(work, before))
    stack.callback(quarantine.tidy)
    quarantine.mark(disposable=disposable)
    batch = quarantine.next_batch()
    entries: dict[str, Entry] = {}
    for removal in removals:
        file = removal.file
        for path in (file.path, *along[file.path]):
            digest, mode, mtime_ns = file.digest if path == file.path else "", 0o600, file.mtime_ns
            with suppress(OSError, Unreadable):  # the checks will say what is wrong with it
                found = os.stat(path)
                mode, mtime_ns = stat.S_IMODE(found.st_mode), found.st_mtime_ns
                digest = digest or sources.digest_of(path).hex()
            below = os.path.relpath(path, file.root if beside else os.sep)
            if below.startswith("../"):  # a label in a folder beside the scanned one
                below = _OUTSIDE + path
            facts = (digest, mode, mtime_ns, file.root)
            entries[path] = Entry(path, os.path.join(batch, below), removal.keeper.path, *facts)
    quarantine.write_journal(batch, list(entries.values()))
    # The files may come from folders that others cannot read.
    (folder / batch).mkdir(mode=0o700)
    return {entry.original: folder / entry.stored for entry in entries.values()}


def _move(removal: Removal, along: list[str], places: dict[str, Path], outcome: Outcome) -> bool:
    """The picture goes last, so that after a kill the same command finishes the job."""
    path, moved = removal.file.path, []
    try:
        try:
            for one in (*along, path):
                move(Path(one), places[one])
                moved.append(one)
        finally:
            # Another program, or a prune with other rules, may have taken the keeper meanwhile.
            done = path in moved and os.path.isfile(removal.keeper.path)
            for one in () if done else reversed(moved):
                move(places[one], Path(one))
    except OSError as error:
        _fail([removal], places[path].parent, error, outcome)
        return False
    if done:
        log.debug("moved %s", printable(path))
        outcome.removals.append(removal)
        outcome.companions[path] = along
    else:
        outcome.leave(path, f"its keeper {printable(removal.keeper.path)} is gone")
    return done


def _fail(removals: Sequence[Removal], folder: Path, error: OSError, outcome: Outcome) -> None:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        raise PmhError(
            f"no room in {printable(folder)}. Nothing is lost: make room and run the same command "
            "again, or name another folder with --to"
        ) from error
    for removal in removals:
        outcome.leave(removal.file.path, f"cannot move it to {printable(folder)}: {error.strerror}")
        outcome.failed += 1
