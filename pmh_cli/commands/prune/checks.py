"""What must still be true of a file and its keeper at the moment when the file goes."""

import os
import stat
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pmh_cli import sources
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.members import Member
from pmh_cli.base.text import printable
from pmh_cli.commands.prune.plan import Removal
from pmh_cli.commands.prune.quarantine import is_quarantine
from pmh_cli.decisions.rows import DROP
from pmh_cli.sources.local import identity, version_of
from pmh_cli.sources.special_folders import Places
from pmh_cli.sources.surroundings.attributes import attributes_of
from pmh_cli.stages.keep.rules import ABOUT_EQUAL, Rules
from pmh_cli.workers import Executor, Lost
from pmh_cli.workers.worker import time_limit

_WORSE = 2 * ABOUT_EQUAL  # a second measurement of detail differs a little from the first
_digest = sources.cached(4)(sources.digest_of)


@dataclass(frozen=True)
class Check:
    """Why the file stays; or, with no reason, the versions of the two files that passed."""

    reason: str = ""
    versions: tuple[tuple[int, ...], ...] = ()


def obstacles(
    removals: Sequence[Removal],
    roots: Iterable[str],
    references: Sequence[str],
    rules: Rules,
    is_container: Callable[[str], bool],
) -> dict[str, str]:
    """The files that must stay whatever they hold, each with the reason. Reads no file."""
    if not removals:
        return {}
    links, protected = _walk(references)
    links.update(_walk(roots)[0])
    protected.update(identity(path) for path in references if os.path.isfile(path))
    going = {os.path.realpath(r.file.path) for r in removals if not os.path.islink(r.file.path)}
    keepers = {os.path.realpath(removal.keeper.path) for removal in removals}
    places, pins = Places(), {_entry(path): why for path, why in rules.pins.items()}

    def hold_on(path: str) -> str:
        """What speaks against moving this file or companion."""
        folder = os.path.dirname(path)
        if identity(folder) in protected or identity(path) in protected:
            return "is a reference"
        if pins and (pin := pins.get(_entry(path))):
            return printable(pin)
        if not stat.S_ISREG(os.lstat(path).st_mode):
            return "is a link, not a file"
        if places.library(os.path.realpath(folder)):
            return "is part of a library that a program manages"
        if is_container(path):
            return "is a container whose images are in the collection"
        link = links.get(identity(path))
        return f"is needed: the link {printable(link)} points at it" if link else ""

    def objections(file: Member, keeper: Member) -> Iterator[str]:
        shown = printable(keeper.path)
        if hold := hold_on(file.path):
            yield f"it {hold}"
        if not os.path.isfile(keeper.path):
            yield f"its keeper {shown} is gone"
        if os.path.samefile(file.path, keeper.path):
            yield f"it is the same file as its keeper {shown}"
        if os.path.realpath(keeper.path) in going or _in_quarantine(keeper.path):
            yield f"its keeper {shown} would not stay"
        for loss in rules.holds(file, keeper):
            yield f"it {printable(loss)}"
        for path in set(file.surroundings.companions) - set(keeper.surroundings.companions):
            if hold := "is a keeper" if os.path.realpath(path) in keepers else hold_on(path):
                yield f"its companion {printable(path)} {hold}"

    found = {}
    for removal in removals:
        try:
            reason = next(objections(removal.file, removal.keeper), "")
        except OSError as error:
            reason = f"cannot be read: {error.strerror}"
        if reason:
            found[removal.file.path] = reason
    return found


def _entry(path: str) -> str:
    """The same for every way to a file's folder."""
    folder, name = os.path.split(path)
    return os.path.join(os.path.realpath(folder), name)


def _in_quarantine(path: str) -> bool:
    folder = os.path.realpath(path)
    while folder != (folder := os.path.dirname(folder)):
        if is_quarantine(folder):
            return True
    return False


def _walk(roots: Iterable[str]) -> tuple[dict[object, str], set[object]]:
    """By identity: each file that a link in these trees leads to, with one such link; and the
    trees' own folders.
    """
    roots = [root for root in roots if os.path.islink(root) or os.path.isdir(root)]
    links = list(filter(os.path.islink, roots))
    seen: set[object] = set()
    own: set[object] = set()
    # Last in, first out: a folder is met as a tree's own before a link can lead to it.
    folders = deque((root, False) for root in roots)
    while folders:
        folder, linked = folders.pop()
        try:
            if (known := identity(folder)) in seen or is_quarantine(folder):
                continue
            seen.add(known)
            if not linked and os.path.isdir(folder):
                own.add(known)
            with os.scandir(folder) as listing:
                entries = list(listing)
        except OSError:
            continue  # a file given by name, or a folder that the scan could not read either
        for entry in entries:
            if not entry.is_symlink():
                folders += [(entry.path, linked)] if entry.is_dir() else []
            elif os.path.isdir(entry.path):
                folders.appendleft((entry.path, True))
            else:
                links.append(entry.path)
    return {identity(link): link for link in reversed(links) if os.path.isfile(link)}, own


def examine(removals: Sequence[Removal], executor: Executor) -> Iterator[tuple[Removal, Check]]:
    """Each removal as soon as it has been checked, in no fixed order."""
    # A worker remembers the last keeper's content, so a keeper's copies go together.
    ordered = sorted(removals, key=lambda removal: removal.keeper.path)
    for position, check in executor.run(_examine, ordered):
        if isinstance(check, Lost):
            check = Check(f"the decoder {'hung' if check.timed_out else 'crashed'}")
        yield ordered[position], check


def objection(removal: Removal, check: Check) -> str:
    """Why the file stays, as of now, or nothing."""
    if check.reason:
        return check.reason
    try:
        if (version_of(removal.file.path), version_of(removal.keeper.path)) == check.versions:
            return ""
    except OSError:
        pass
    return "it or its keeper changed during the check"


def _examine(removal: Removal) -> Check:
    file, keeper, link = removal.file, removal.keeper, removal.link
    try:
        versions = (version_of(file.path), version_of(keeper.path))
        if versions[0][-2:] == versions[1][-2:]:
            return Check(f"it is the same file as its keeper {printable(keeper.path)}")
        if _digest(file.path).hex() != file.digest:
            return Check("it has changed since it was compared")
        if _digest(keeper.path).hex() != keeper.digest:
            return Check(f"its keeper {printable(keeper.path)} has changed since it was compared")
        if any(attributes_of(one.path) != one.surroundings.attributes for one in (file, keeper)):
            return Check("its extended attributes or its keeper's changed during the prune")
    except OSError as error:
        return Check(f"cannot read {printable(error.filename or file.path)}: {error.strerror}")
    except Unreadable as error:
        return Check(f"{printable(error.path)} {error}")
    if link.relation not in ("identical", DROP):
        from pmh_cli.matching.duplicates import check_duplicates  # only workers import the decoders

        try:
            with time_limit():
                seen = check_duplicates(
                    link.a, link.b, np.array(link.homography).reshape(3, 3), pixels=None
                )
        except (Unreadable, MemoryError) as error:
            why = f"it cannot be decoded ({error or 'out of memory'})"
            return Check(f"not a duplicate of {printable(keeper.path)}: {why}")
        if not seen.relation:
            return Check(f"not a duplicate of {printable(keeper.path)}: {seen.reason}")
        if (seen.detail if link.a == file.path else -seen.detail) > _WORSE:
            return Check(f"it has more detail than its keeper {printable(keeper.path)}")
    return Check(versions=versions)
