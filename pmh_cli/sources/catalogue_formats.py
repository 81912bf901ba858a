"""The files that a catalogue names: digiKam's and Lightroom's SQLite files, and COCO's JSON."""

import codecs
import json
import os
import re
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple
from urllib.parse import unquote

import ijson

from pmh_cli.errors import Unreadable
from pmh_cli.sources.local import version_of

_LOGS = ("-wal", "-journal")  # SQLite's changes that are not yet, or only partly, in the file
_HEAD = 1 << 16  # bytes of a JSON file, within which one of COCO's lists must start
_COCO_LIST = re.compile(r'"(images|annotations|categories|licenses)"\s*:\s*\[')
_ABSOLUTE = re.compile(r"/|[A-Za-z]:/|\w+://")


class Named(NamedTuple):
    root: str  # where the pictures were when it was written; empty if it does not say
    path: str  # below that, and so the same wherever they are now


def is_catalogue_name(name: str) -> bool:
    return _reader(name) is not None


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
    if name.endswith(".json"):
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
