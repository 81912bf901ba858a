"""Where a journal's files belong today: trees are moved, backed up and unplugged."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pmh_cli.base.text import printable
from pmh_cli.commands.prune.quarantine import (
    Entry,
    Journal,
    Quarantine,
    Root,
    holds_files,
    is_quarantine,
)

_SAMPLE = 20  # keepers by which a tree is recognised
_FAT_NS = 2 * 10**9  # some file systems round times by this much


@dataclass(frozen=True)
class Destination:
    entry: Entry  # with today's paths
    copy: bool  # this quarantine is a copy, perhaps a backup, and must keep its file
    refusal: str = ""


def destinations(quarantine: Quarantine, path: Path, *, known: bool) -> list[Destination]:
    """For the files of one journal. A work folder has a `known` quarantine."""
    journal, folder = quarantine.read_journal(path), quarantine.folder
    entries = journal.moves
    there = [entry for entry in entries if os.path.lexists(folder / entry.stored)]
    home = journal.folder or (str(folder) if known else "")
    at_home = bool(home) and os.path.isdir(home) and folder.samefile(home)
    if home:
        # A rename keeps the inode. So does a snapshot, but it leaves the original in place.
        original = at_home or (journal.inode == folder.stat().st_ino and not is_quarantine(home))
        old, new = _tree(journal, Path(home), folder)
    else:
        original = not there or _is_as_written(folder, path, there[0])
        old, new = _guessed_tree(journal, folder) if quarantine.is_disposable() else ("", "")
    if at_home:
        new = old
    elif new != old and not _is_that_tree(journal, old, new, folder):
        if _absence(old, journal.moves, Root(emptied=False)):
            why = f"the files that were kept are in neither {printable(old)} nor {printable(new)}"
            return [Destination(_moved(entry, old, new), not original, why) for entry in entries]
        old = ""

    by_root: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        by_root[entry.root].append(entry)
    found = []
    for root, some in by_root.items():
        if old and _inside(root, old):  # the quarantine is on that very drive
            found += [Destination(_moved(e, old, new), new == old and not original) for e in some]
        else:
            refusal = _absence(root, journal.moves, journal.roots.get(root))
            found += [Destination(entry, not original, refusal) for entry in some]
    return found


def _inside(path: str, folder: str) -> bool:
    return (path + os.sep).startswith(os.path.join(folder, ""))


def _mapped(path: str, old: str, new: str) -> str:
    return os.path.normpath(os.path.join(new, os.path.relpath(path, old)))


def _moved(entry: Entry, old: str, new: str) -> Entry:
    return replace(entry, original=_mapped(entry.original, old, new))


def _tree(journal: Journal, home: Path, folder: Path) -> tuple[str, str]:
    """The scanned folder that the quarantine was made in, and the folder in its place now."""
    roots = sorted(root for root in {entry.root for entry in journal.moves} if root != os.sep)
    for root in roots:
        if _inside(str(home.parent), root):
            depth = len(home.relative_to(root).parts)
            return root, str(folder.parents[min(depth, len(folder.parents)) - 1])
    return "", ""


def _guessed_tree(journal: Journal, folder: Path) -> tuple[str, str]:
    """Version 1 tells only that the quarantine lay somewhere in a scanned folder."""
    shared = Path(os.path.commonpath([entry.root for entry in journal.moves]))
    keepers = [entry.keeper for entry in journal.moves[:_SAMPLE]]
    for new in map(str, folder.parents):
        for old in sorted(map(str, (shared, *shared.parents)), key=lambda old: old != new):
            if any(os.path.isfile(_mapped(keeper, old, new)) for keeper in keepers):
                return ("", "") if old == new else (old, new)
    return "", ""


def _is_as_written(folder: Path, journal: Path, entry: Entry) -> bool:
    """For version 1. Copying either renews the files' times, or changes the journal after them."""
    stored, batch = folder / entry.stored, folder / Path(entry.stored).parts[0]
    same_time = abs(stored.lstat().st_mtime_ns - entry.mtime_ns) <= _FAT_NS
    return same_time and journal.stat().st_ctime_ns <= batch.stat().st_mtime_ns


def _is_that_tree(journal: Journal, old: str, new: str, folder: Path) -> bool:
    """Whether the tree came along with its quarantine."""
    if keepers := [entry.keeper for entry in journal.moves if _inside(entry.keeper, old)]:
        return any(os.path.lexists(_mapped(keeper, old, new)) for keeper in keepers)
    return holds_files(new, {str(folder)}) or not holds_files(old)


def _absence(root: str, moves: Sequence[Entry], was: Root | None) -> str:
    """Why this is not the folder that the files came from, or nothing."""
    keepers = [entry.keeper for entry in moves if _inside(entry.keeper, root)]
    missing = f"{printable(root)} lacks the files that were kept in it"
    if keepers and not any(map(os.path.lexists, keepers)):
        return missing
    if was is None:  # version 1, whose `root` may be no more than a guess
        originals = {os.path.dirname(entry.original) for entry in moves if entry.root == root}
        bare = next(filter(None, map(_bare_parent, originals)), "")
        return bare and f"{printable(bare)} is empty"
    if keepers:
        return ""
    if not os.path.ismount(was.mount) and not holds_files(root):
        return f"no drive is mounted at {printable(was.mount)}"
    return "" if was.emptied or holds_files(root) else missing


def _bare_parent(folder: str) -> str:
    """The empty folder under which this one is missing. Pruning itself removes no folder."""
    parent = next(p for p in (Path(folder), *Path(folder).parents) if p.is_dir())
    return "" if parent == Path(folder) or any(parent.iterdir()) else str(parent)
