"""The catalogues in and beside the scanned folders, and the files that they point at.

A catalogue is digiKam's or Lightroom's SQLite file, or COCO's JSON.
"""

import codecs
import json
import os
import re
import shutil
import sqlite3
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cached_property, lru_cache
from itertools import filterfalse
from pathlib import Path, PurePath
from types import SimpleNamespace
from typing import NamedTuple
from urllib.parse import unquote

import ijson

from pmh_cli.base.errors import Unreadable
from pmh_cli.base.files import QUARANTINE_MARKER, WORK_MARKER
from pmh_cli.sources.local import version_of
from pmh_cli.sources.special_folders import is_transient
from pmh_cli.sources.surroundings.companions import PICTURE_FOLDER, Companions, name_key

_CATALOGUE_FOLDER = re.compile(r"(?i)(adobe )?lightroom\b.*|digikam|annotations?|catalog(ue)?s?")
_LEVELS = 3  # a JSON file farther above a scanned folder is about something else
_FEW = 3  # with more JSON files in a folder, those named after a picture are its sidecars
_LOGS = ("-wal", "-journal")  # SQLite's changes that are not yet, or only partly, in the file
_HEAD = 1 << 16  # bytes of a JSON file, within which one of COCO's lists must start
_COCO_LIST = re.compile(r'"(images|annotations|categories|licenses)"\s*:\s*\[')
_ABSOLUTE = re.compile(r"/|[A-Za-z]:/|\w+://")


class Named(NamedTuple):
    root: str  # where the pictures were when it was written; empty if it does not say
    path: str  # below that, and so the same wherever they are now


class Catalogues:
    """They are looked for at the first question."""

    def __init__(self, roots: Iterable[str]) -> None:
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

    def __init__(self, roots: Iterable[str]) -> None:
        self.found: set[str] = set()
        self._subfolders: dict[str, list[str]] = {}
        self._walked: set[str] = set()
        trees, starts = set[str](), set[str]()
        for root in filter(os.path.isabs, roots):
            if os.path.isdir(root):
                trees.add(root)
            starts.add(root if root in trees else os.path.dirname(root))
        for tree in trees:
            self._walk(os.path.realpath(tree))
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
    names = [name for name in names if _reader(name) and not name.startswith("._")]
    companions = Companions()
    for name in names:
        path = os.path.join(folder, name)
        with suppress(OSError):
            if len(names) > _FEW and _is_json(name) and companions.owners(path):
                continue  # a sidecar
        if os.path.isfile(path):
            yield path


def named_in(path: str) -> tuple[Named, ...]:
    """Nothing for a JSON file of another kind. Raises Unreadable."""
    try:
        return _read(path, _versions(path))
    except (OSError, ValueError, TypeError, LookupError, sqlite3.Error, ijson.JSONError) as error:
        raise Unreadable(str(error)) from error


def _versions(path: str) -> tuple[tuple[int, ...], ...]:
    return tuple(version_of(path + end) for end in ("", *_LOGS) if os.path.exists(path + end))


@lru_cache(64)
def _read(path: str, versions: tuple[tuple[int, ...], ...]) -> tuple[Named, ...]:
    reader = _reader(os.path.basename(path))
    found = tuple(reader(path)) if reader else ()
    if _versions(path) != versions:
        raise Unreadable("it changed while it was read")
    return found


def _reader(name: str) -> Callable[[str], Iterator[Named]] | None:
    name = name.lower()
    if _is_json(name):
        return _coco
    if name.endswith(".lrcat"):
        return _lightroom
    return _digikam if name == "digikam4.db" else None


@contextmanager
def _database(path: str) -> Iterator[sqlite3.Connection]:
    """It takes no lock and makes no file beside the catalogue, which its program may have open."""
    with ExitStack() as stack:
        path = os.path.realpath(path)
        if logs := [end for end in _LOGS if os.path.exists(path + end)]:
            # SQLite cannot take in a log without writing, so it gets a copy.
            name = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "catalogue")
            for end in ("", *logs):
                shutil.copyfile(path + end, name + end)
            address = Path(name).as_uri()
        else:
            address = f"{Path(path).as_uri()}?immutable=1"
        database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
        database.row_factory, database.text_factory = sqlite3.Row, os.fsdecode
        yield database


def _digikam(path: str) -> Iterator[Named]:
    """A root is a path on a volume, which is known by its mount point or only by its UUID."""
    query = """
        SELECT identifier, specificPath, relativePath, name FROM Images
        JOIN Albums ON Albums.id = album LEFT JOIN AlbumRoots ON AlbumRoots.id = albumRoot
    """
    with _database(path) as database:
        for volume, root, album, name in database.execute(query):
            mount = re.search(r"[?&](?:mount)?path=([^&]*)", volume or "")
            yield Named(f"{unquote(mount[1]) if mount else ''}/{root or ''}", f"{album}/{name}")


def _lightroom(path: str) -> Iterator[Named]:
    """The JPEG that a camera wrote beside a RAW file is listed as one of that file's sidecars."""
    query = """
        SELECT absolutePath, pathFromRoot, file.* FROM AgLibraryFile file
        LEFT JOIN AgLibraryFolder folder ON folder.id_local = file.folder
        LEFT JOIN AgLibraryRootFolder root ON root.id_local = folder.rootFolder
    """
    with _database(path) as database:
        for row in map(dict, database.execute(query)):
            name = row.get("idx_filename") or f"{row['baseName']}.{row['extension']}"
            sidecars = filter(None, (row.get("sidecarExtensions") or "").split(","))
            for one in (name, *(f"{name.rpartition('.')[0]}.{end}" for end in sidecars)):
                yield Named(row["absolutePath"] or "", f"{row['pathFromRoot'] or ''}/{one}")


def _coco(path: str) -> Iterator[Named]:
    """It reads no further than the list of images, as the annotations can take gigabytes."""
    with open(path, "rb") as file:
        encoding = json.detect_encoding(head := file.read(_HEAD))
        if not _COCO_LIST.search(head.decode(encoding, "ignore")):
            return
        file.seek(0)
        # ijson wants UTF-8, and would go round the decoder if it found `readinto`.
        text = SimpleNamespace(read=codecs.EncodedFile(file, "utf-8", encoding).read)
        for at, event, value in ijson.parse(text, multiple_values=True):
            if event == "string" and at in ("images.item.file_name", "images.item.coco_url"):
                name = value.replace("\\", "/")
                yield Named(*os.path.split(name)) if _ABSOLUTE.match(name) else Named("", name)
            elif (at, event) == ("images", "end_array"):
                return
