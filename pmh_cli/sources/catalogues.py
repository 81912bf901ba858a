"""Finding the catalogues in and beside the scanned folders, and the files that they point at."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import filterfalse
from pathlib import PurePath

from pmh_cli.errors import Unreadable
from pmh_cli.markers import QUARANTINE_MARKER, WORK_MARKER
from pmh_cli.sources.catalogue_formats import Named, is_catalogue_name, named_in
from pmh_cli.sources.companions import PICTURE_FOLDER, Companions, name_key
from pmh_cli.sources.special_folders import is_transient

_CATALOGUE_FOLDER = re.compile(r"(?i)(adobe )?lightroom\b.*|digikam|annotations?|catalog(ue)?s?")
_LEVELS = 3  # a JSON file farther above a scanned folder is about something else
_FEW = 3  # with more JSON files in a folder, those named after a picture are its sidecars


class Catalogues:
    """They are looked for at the first question."""

    def __init__(self, roots: Collection[str]) -> None:
        self._roots = roots

    def hold_on(self, path: str, real: str) -> str:
        """Why this file must keep its place, or nothing. `real` is its path without links."""
        by_name, unread = self._contents
        for catalogue, named in by_name.get(name_key(os.path.basename(path)), ()):
            if _is_meant(named, path, catalogue) or _is_meant(named, real, catalogue):
                return f"is named in {os.path.basename(catalogue)}"
        return f"may be named in {unread[0]}, which cannot be read" if unread else ""

    @cached_property
    def _contents(self) -> tuple[dict[str, list[tuple[str, Named]]], list[str]]:
        by_name, unread = defaultdict(list), []
        for catalogue in sorted(_Search(self._roots).found):
            try:
                for named in named_in(catalogue):
                    by_name[name_key(named.path.rpartition("/")[2])].append((catalogue, named))
            except Unreadable:
                unread.append(catalogue)
        return by_name, unread


def _parts(path: str) -> list[str]:
    return [part for part in name_key(path).split("/") if part not in ("", ".", "..")]


def _is_meant(named: Named, path: str, catalogue: str) -> bool:
    """A collection may have been moved or copied, so any file whose path ends alike may be meant.

    That is ruled out only if another file is where the catalogue says, and is as near to it.
    """
    tail = _parts(named.path)
    if _parts(path)[-len(tail) :] != tail:
        return False
    with suppress(OSError, ValueError):
        recorded = os.path.realpath(f"{named.root}/{named.path}")
        if os.path.isabs(named.root) and not os.path.samefile(recorded, path):
            ours, theirs = (os.path.commonpath([catalogue, one]) for one in (path, recorded))
            return len(ours) > len(theirs)
    return True


class _Search:
    """It looks all through the scanned folders, in the folders beside them and in those above.

    Beside those above, it enters only a folder that is named for catalogues.
    """

    def __init__(self, roots: Collection[str]) -> None:
        self.found: set[str] = set()
        self._subfolders: dict[str, list[str]] = {}
        self._walked: set[str] = set()
        local = [root for root in roots if os.path.isabs(root)]
        trees = set(filter(os.path.isdir, local))
        for tree in trees:
            self._walk(os.path.realpath(tree))
        starts = trees | {os.path.dirname(root) for root in local if root not in trees}
        starts |= set(map(os.path.realpath, starts))
        above = {str(folder) for start in starts for folder in PurePath(start).parents}
        # `annotations` lies beside `images`, of which one split may be the scanned folder.
        pictures = {one for one in above if PICTURE_FOLDER.fullmatch(os.path.basename(one))}
        near = set(map(os.path.dirname, starts | pictures))
        for folder in above | starts:
            for other in self._look_in(os.path.realpath(folder)):
                if _CATALOGUE_FOLDER.fullmatch(os.path.basename(other)):
                    self._walk(os.path.realpath(other))
                elif folder in near and not is_transient(other):
                    self._look_in(os.path.realpath(other))
        close = {str(one) for start in starts for one in PurePath(start).parents[:-1][:_LEVELS]}
        far = above - close - starts - self._walked
        self.found -= {p for p in self.found if _is_json(p) and os.path.dirname(p) in far}

    def _walk(self, top: str) -> None:
        """A link may lead anywhere, so it is followed no further than its own folder."""
        folders = [top]
        while folders:
            if (folder := folders.pop()) not in self._walked:
                self._walked.add(folder)
                for inner in filterfalse(is_transient, self._look_in(folder)):
                    if os.path.islink(inner):
                        self._look_in(os.path.realpath(inner))
                    else:
                        folders.append(inner)

    def _look_in(self, folder: str) -> list[str]:
        """Notes its catalogues, and returns its folders. Neither counts if it is pmh's own."""
        if folder not in self._subfolders:
            _, folders, names = next(os.walk(folder), ("", [], []))
            if QUARANTINE_MARKER in names or WORK_MARKER in names:
                folders, names = [], []
            self.found.update(_catalogues_among(folder, names))
            self._subfolders[folder] = [os.path.join(folder, name) for name in folders]
        return self._subfolders[folder]


def _is_json(name: str) -> bool:
    return name.lower().endswith(".json")


def _catalogues_among(folder: str, names: list[str]) -> Iterator[str]:
    names = [name for name in names if is_catalogue_name(name) and not name.startswith("._")]
    companions = Companions()
    for name in names:
        path, is_sidecar = os.path.join(folder, name), False
        if len(names) > _FEW and _is_json(name):
            with suppress(OSError):
                is_sidecar = bool(companions.owners(path))
        if not is_sidecar and os.path.isfile(path):
            yield path
