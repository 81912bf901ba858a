"""What must still be true of a file and its keeper at the moment when the file goes."""

import hashlib
import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from pmh_cli.executors import Executor, Lost
from pmh_cli.executors.worker import time_limit
from pmh_cli.matching.keepers import ABOUT_EQUAL
from pmh_cli.results.prune.plan import Removal
from pmh_cli.results.prune.quarantine import is_quarantine
from pmh_cli.text import printable

if TYPE_CHECKING:
    from pmh_cli.matching.closelook import Look

_SECONDS = 600  # for one pair: only a decoder that hangs takes so long
_WORSE = 2 * ABOUT_EQUAL  # a second measurement of detail differs a little from the first
_Version = tuple[int, int, int, int, int]  # device, inode, size, and the two times of change


@dataclass(frozen=True)
class Verdict:
    """Why the file stays; or, with no reason, the versions of the two files that passed."""

    reason: str = ""
    versions: tuple[_Version, ...] = ()


def _version(path: str) -> _Version:
    found = os.stat(path)
    return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def _inside(path: str, folders: Iterable[str]) -> bool:
    return any((path + os.sep).startswith(os.path.join(folder, "")) for folder in folders)


def obstacles(
    removals: Sequence[Removal], roots: Sequence[str], references: Sequence[str]
) -> dict[str, str]:
    """The files that must stay whatever they hold, each with the reason. Reads no file."""
    if not removals:
        return {}
    links = _symbolic_links([*roots, *references])
    going = {os.path.realpath(r.file.path) for r in removals if not os.path.islink(r.file.path)}
    protected = [os.path.realpath(path) for path in references]
    found = {}
    for removal in removals:
        file, keeper = removal.file.path, removal.keeper.path
        real = os.path.realpath(file)
        try:
            if removal.file.reference or _inside(real, protected):
                found[file] = "it is a reference"
            elif not stat.S_ISREG(os.lstat(file).st_mode):
                found[file] = "it is a link, not a file"
            elif not os.path.isfile(keeper):
                found[file] = f"its keeper {printable(keeper)} is gone"
            elif os.path.samefile(file, keeper):
                found[file] = f"it is the same file as its keeper {printable(keeper)}"
            elif os.path.realpath(keeper) in going or _in_quarantine(keeper):
                found[file] = f"its keeper {printable(keeper)} would not stay"
            elif real in links:
                found[file] = f"the link {printable(links[real])} points at it"
        except OSError as error:
            found[file] = f"cannot be read: {error.strerror}"
    return found


def _in_quarantine(path: str) -> bool:
    folder = os.path.realpath(path)
    while folder != (folder := os.path.dirname(folder)):
        if is_quarantine(folder):
            return True
    return False


def _symbolic_links(roots: Sequence[str]) -> dict[str, str]:
    """Each file that a link in these trees leads to, with one such link."""
    targets = {os.path.realpath(root): root for root in roots if os.path.islink(root)}
    seen: set[str] = set()
    folders = list(roots)
    while folders:
        folder = folders.pop()
        real = os.path.realpath(folder)
        if real in seen or is_quarantine(folder):
            continue
        seen.add(real)
        try:
            with os.scandir(folder) as listing:
                entries = list(listing)
        except OSError:
            continue  # a file given by name, or a folder that the scan could not read either
        for entry in entries:
            if not entry.is_symlink():
                folders += [entry.path] if entry.is_dir() else []
            elif os.path.isdir(entry.path):
                folders.append(entry.path)
            else:
                targets.setdefault(os.path.realpath(entry.path), entry.path)
    return targets


def examine(removals: Sequence[Removal], executor: Executor) -> Iterator[tuple[Removal, Verdict]]:
    """Each removal as soon as it has been checked, in no fixed order."""
    # A worker remembers the last keeper's content, so a keeper's copies go together.
    ordered = sorted(removals, key=lambda removal: removal.keeper.path)
    for position, verdict in executor.run(_examine, ordered):
        if isinstance(verdict, Lost):
            verdict = Verdict(f"the decoder {'hung' if verdict.timed_out else 'crashed'}")
        yield ordered[position], verdict


def objection(removal: Removal, verdict: Verdict) -> str:
    """Why the file stays, as of now, or nothing."""
    if verdict.reason:
        return verdict.reason
    try:
        if (_version(removal.file.path), _version(removal.keeper.path)) == verdict.versions:
            return ""
    except OSError:
        pass
    return "it or its keeper changed during the check"


def _examine(removal: Removal) -> Verdict:
    file, keeper, link = removal.file, removal.keeper, removal.link
    try:
        versions = (_version(file.path), _version(keeper.path))
        if versions[0][:2] == versions[1][:2]:
            return Verdict(f"it is the same file as its keeper {printable(keeper.path)}")
        if _digest(file.path, versions[0]) != file.digest:
            return Verdict("it has changed since it was compared")
        if _digest(keeper.path, versions[1]) != keeper.digest:
            return Verdict(f"its keeper {printable(keeper.path)} has changed since it was compared")
    except OSError as error:
        return Verdict(f"cannot read {printable(error.filename or file.path)}: {error.strerror}")
    if link.relation != "identical":
        homography = None if link.homography is None else np.reshape(link.homography, (3, 3))
        seen = look_within_limits(link.a, link.b, homography, full=True)
        if not seen.relation:
            return Verdict(f"not a duplicate of {printable(keeper.path)}: {seen.reason}")
        if (seen.detail if link.a == file.path else -seen.detail) > _WORSE:
            return Verdict(f"it has more detail than its keeper {printable(keeper.path)}")
    return Verdict(versions=versions)


@lru_cache(maxsize=4)
def _digest(path: str, version: _Version) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def look_within_limits(a: str, b: str, homography: np.ndarray | None, *, full: bool) -> "Look":
    """For a worker, which dies if the time runs out. Only workers import the decoders."""
    from pmh_cli.images.decode import Unreadable
    from pmh_cli.matching.closelook import Look, look

    try:
        with time_limit(_SECONDS):
            return look(a, b, homography, pixels=None) if full else look(a, b, homography)
    except (Unreadable, MemoryError) as error:
        return Look("", np.eye(3), reason=f"it cannot be decoded ({error or 'out of memory'})")
