"""The PATHs that a work folder covers: adding them, forgetting them, and missing them."""

import logging
import os
from bisect import bisect_left
from collections.abc import Container, Iterable, Sequence
from itertools import groupby
from pathlib import Path

from pmh_cli import sources
from pmh_cli.config import Request
from pmh_cli.errors import PmhError, UsageError
from pmh_cli.markers import WORK_MARKER
from pmh_cli.sources import remote, urls
from pmh_cli.sources.listing import Listing
from pmh_cli.text import NOT_UTF8, as_path, as_text, count, decode_text, log, printable


def choose_roots(
    roots: Sequence[str], references: Sequence[str], request: Request
) -> tuple[list[str], list[str]]:
    """The stored roots and references, less those to forget, with the new ones."""
    known, held = set(roots), set(references)
    for path in map(sources.absolute, request.forget):
        gone = {root for root in known | held if Path(root).is_relative_to(path)}
        if not gone:  # not an error, so that an interrupted command can be repeated
            log.warning("nothing to forget: %s is not a root of this work folder", printable(path))
        known, held = known - gone, held - gone
    for path in map(sources.absolute, (*request.paths, *request.references)):
        if urls.is_url(path):
            continue  # its listing shows whether it exists
        if path not in known and path not in held and not os.path.exists(path):
            raise PmhError(f"{printable(path)} does not exist")
        is_own = os.path.realpath(path) == os.path.realpath(request.work)
        if is_own or Path(path, WORK_MARKER).is_file():
            raise UsageError(
                f"{printable(path)} is a work folder, which is never scanned. "
                "Keep the images and --work apart"
            )
    held.update(map(sources.absolute, request.references))
    known.update(map(sources.absolute, (*request.paths, *_present(request.listed or ()))))
    if request.listed is not None and not request.listed:
        # A list of what is new is often empty. That is only worth a warning if nothing else is.
        log.log(logging.INFO if known else logging.WARNING, "The list of --files-from is empty.")
    return sorted(known - held), sorted(held)


def require_new_urls(listing: Listing, before: Container[str], request: Request) -> None:
    for path in map(sources.absolute, (*request.paths, *request.references)):
        is_new = urls.is_url(path) and path not in before
        if is_new and not listing.seen[path] and not remote.exists(path):
            raise PmhError(f"{printable(path)} does not exist")


def named_roots(before: Iterable[str], roots: Iterable[str], request: Request) -> list[str]:
    """Those that were ever given as a PATH, and not only in a list. They are opened in any case."""
    given = map(sources.absolute, (*request.paths, *request.references))
    return sorted({*before, *given}.intersection(roots))


def _present(listed: Sequence[str]) -> set[str]:
    listed = [urls.normal(path) if urls.is_url(path) else path for path in listed]
    absent = set[str]()
    for server, alike in groupby(sorted(set(listed), key=urls.server), urls.server):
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
        if len(absent) == len(set(listed)):
            raise PmhError(f"no path in the list exists: {some}")
        log.warning("%s not found: %s", count(len(absent), "listed path"), some)
    return set(listed) - absent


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
    text = as_path(decode_text(data))
    if "\0" in text:
        return [path for path in text.split("\0") if path.strip("\r\n")]
    lines = (line.rstrip("\r") for line in text.split("\n" if "\n" in text else "\r"))
    return [_trimmed(line) for line in lines if line.strip()]


def _trimmed(line: str) -> str:
    return line if line == line.strip() or os.path.exists(line) else line.strip()


def deleted_roots(listing: Listing, used: Container[str], before: Sequence[str]) -> set[str]:
    """The roots that were single files, and are gone. A folder that has lost all is an error.

    The last scan found the paths `before`, under the roots `used`.
    """
    emptied = [root for root, images in listing.seen.items() if not images and root in used]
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
