"""The PATHs that a work folder covers: adding them, forgetting them, and missing them."""

import os
from bisect import bisect_left
from collections.abc import Callable, Container, Iterable, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from pmh_cli import sources
from pmh_cli.base.config import Request
from pmh_cli.base.errors import PmhError, UsageError
from pmh_cli.base.files import WORK_MARKER
from pmh_cli.base.text import NOT_UTF8, as_path, as_text, count, decode_text, log, printable
from pmh_cli.sources import remote, urls
from pmh_cli.sources.listing import Listing


class Given(NamedTuple):
    """What one call names, spelled as in the results."""

    paths: set[str]
    references: set[str]
    absent: set[str]  # listed as paths, and not found
    has_paths: bool  # if only an empty list


def given_paths(request: Request, known: Container[str]) -> Given:
    """Raises if one cannot be scanned. For a `known` PATH that is gone, the scan says more."""
    paths, references = ({*map(sources.absolute, s)} for s in (request.paths, request.references))
    for path in sorted(paths | references):
        if urls.is_url(path):
            continue  # its listing shows whether it exists
        if path in references and not os.path.exists(path):
            raise PmhError(
                f"{printable(path)} does not exist. It stays a reference until you --forget it"
            )
        if path not in known and not os.path.exists(path):
            raise PmhError(f"{printable(path)} does not exist")
        is_own = os.path.realpath(path) == os.path.realpath(request.work)
        if is_own or Path(path, WORK_MARKER).is_file():
            raise UsageError(
                f"{printable(path)} is a work folder, which is never scanned. "
                "Keep the images and --work apart"
            )
    listed = {*map(sources.absolute, request.listed or ())}
    absent = _absent(listed)
    has_paths = bool(paths) or request.listed is not None
    return Given(paths | (listed - absent), references, absent, has_paths)


def without(roots: Iterable[str], forget: Sequence[str]) -> set[str]:
    """The roots that are not, and are not inside, any of the paths to forget."""
    inside = tuple(os.path.join(sources.absolute(path), "") for path in forget)
    return {root for root in roots if not os.path.join(root, "").startswith(inside)}


def next_sides(
    before: Sequence[set[str]], given: Given, *, leak_check: bool
) -> tuple[set[str], set[str]]:
    """A leak check that names references has just the sides that it names. Other calls add."""
    ordinary, held = before
    paths = given.paths | given.absent if leak_check else given.paths
    if not given.references:
        return ordinary | (paths - held), held
    if leak_check:
        ordinary, held = set() if given.has_paths else ordinary, set()
    return (ordinary - given.references) | paths, (held - paths) | given.references


def require_new_urls(listing: Listing, is_known: Callable[[str], bool], request: Request) -> None:
    for path in map(sources.absolute, (*request.paths, *request.references)):
        is_new = urls.is_url(path) and not is_known(path)
        if is_new and not listing.seen[path] and not remote.exists(path):
            raise PmhError(f"{printable(path)} does not exist")


def _absent(listed: set[str]) -> set[str]:
    absent = set[str]()
    for server, alike in groupby(sorted(listed, key=urls.server), urls.server):
        paths = list(alike)
        found = (
            remote.in_flight(remote.exists, paths, server)
            if server
            else map(os.path.lexists, paths)
        )
        absent.update(path for path, present in zip(paths, found, strict=True) if not present)
    if absent:
        some = f"{printable(min(absent))}{' and others' if len(absent) > 1 else ''}"
        if NOT_UTF8.search(as_text(min(absent))):
            some += ". The list is not UTF-8: save it as UTF-8"
        if len(absent) == len(listed):
            raise PmhError(f"no path in the list exists: {some}")
        log.warning("%s not found: %s", count(len(absent), "listed path"), some)
    return absent


class Spellings:
    """A path as the results may spell it, though it be given through other links."""

    def __init__(self, roots: Iterable[str]) -> None:
        self._roots = {os.path.realpath(root): root for root in roots}

    def of(self, path: str) -> list[str]:
        real = Path(os.path.realpath(path))
        above = (folder for folder in (real, *real.parents) if str(folder) in self._roots)
        through = [str(self._roots[str(folder)] / real.relative_to(folder)) for folder in above]
        return [str(real), *through]


def read_list(data: bytes) -> list[str]:
    """The paths in a list for --files-from."""
    # Names of one letter between NULs, as `find . -print0` begins, are UTF-16 to any decoder.
    is_raw = data[1:2] == b"\0" and all(map(os.path.lexists, data.rstrip(b"\0").split(b"\0")[:8]))
    text = os.fsdecode(data) if is_raw else as_path(decode_text(data, "the list of paths"))
    if "\0" in text:
        return [path for path in text.split("\0") if path.strip("\r\n")]
    lines = (line.rstrip("\r") for line in text.split("\n" if "\n" in text else "\r"))
    return [_trimmed(line) for line in lines if line.strip()]


def _trimmed(line: str) -> str:
    return line if line == line.strip() or os.path.exists(line) else line.strip()


def deleted_roots(listing: Listing, emptied: list[str], before: Sequence[str]) -> set[str]:
    """The roots that were single files, and are gone. A folder that has lost all is an error.

    The last scan found the paths `before`, some of them under each of the `emptied` roots.
    """
    for root in emptied:
        if urls.is_url(root):  # its bucket was listed, or the scan would have failed
            if rows_under(before, root):
                raise PmhError(
                    f"{printable(root)} held images and is now empty. Nothing was forgotten: "
                    "check the endpoint, or drop it with --forget"
                )
            continue
        if rows_under(before, root) or not _only_deleted(root, listing.files.paths):
            raise PmhError(
                f"{printable(root)} held images and is now "
                f"{'empty or unreadable' if os.path.exists(root) else 'missing'}. Nothing was "
                "forgotten: if a drive is unplugged, mount it; otherwise drop it with --forget"
            )
    return set(emptied)


def rows_under(paths: Sequence[str], folder: str) -> range:
    """The rows of sorted paths that lie in this folder."""
    stem = folder.rstrip("/")
    return range(bisect_left(paths, stem + "/"), bisect_left(paths, stem + "0"))  # "0" follows "/"


def _only_deleted(file: str, paths: Sequence[str]) -> bool:
    """Whether a file that was given by name is gone although its drive is still there."""
    parent = folder = os.path.dirname(file)
    while not os.path.isdir(folder):
        folder = os.path.dirname(folder)
    try:
        if folder == parent:
            with os.scandir(folder) as entries:
                return any(entries)
        rows = rows_under(paths, folder)
        return bool(rows) and os.stat(paths[rows[0]]).st_dev == os.stat(folder).st_dev
    except OSError:
        return False
