"""Folders whose files are not the user's to keep or to move: bins, caches and programs' libraries.

A pattern is matched against the end of a folder's path. Words that users give their own folders,
such as `trash` or `thumbnails`, are not enough.
"""

import os
import re
from collections.abc import Iterator

from pmh_cli.sources.local import head_of

_BINS = (
    r"\.trash(es|-\d+|bin)?|\.local/share/Trash|\$recycle\.bin|(?-i:RECYCLER|RECYCLED)"
    r"|[#@.]recycle([._]?bin)?|Network Trash Folder|\.dtrash|\.globalTrash|files_trashbin"
)
_CACHES = (
    r"@eaDir|\.@__thumb|\.wdmc|\.(sh_)?thumbnails|\.thumbs|\.cache|Library/Caches|iPod Photo Cache"
    r"|[^/]*\.lrdata|(CaptureOne|[^/]*\.cocatalog)/Cache|appdata_\w+/preview|\.dropbox\.cache"
    r"|\.photoprism|photoprism/(storage/)?(cache|sidecar)|\.AppleDouble|__MACOSX"
    r"|[^/]*\.photoslibrary/(resources|private|internal)"
    r"|([^/]*\.(photos?|ap)library|iPhoto Library)/(Thumbnails|Previews)"
)
_SNAPSHOTS = (
    r"[.#~]snapshots?|\.snap|\.zfs|@Recently-Snapshot|@sharesnap|@GMT-[\d.-]+|timeshift/snapshots"
    r"|Backups\.backupdb|\.MobileBackups|\.timemachine|FileHistory|System Volume Information"
    r"|\.stversions|\.sync/Archive|files_versions|\.SynologyWorkingDirectory"
    r"|\.DocumentRevisions-V100|\.picasaoriginals"
)
_LIBRARIES = (
    r"[^/]*\.((migrated)?(photos?|ap)library|lrlibrary|cocatalog|imovielibrary|fcpbundle)"
    r"|[^/]*\.(app/Contents|pages|rtfd|scriv|xcassets)|(iPhoto|Photo Booth) Library"
    r"|Lightroom CC/[^/]+/originals|Backups\.backupdb|\.git|\.dvc"
)
_TRANSIENT = re.compile(rf"/(?:{_BINS}|{_CACHES}|{_SNAPSHOTS})\Z", re.IGNORECASE)
_MANAGED = re.compile(rf"/(?:{_LIBRARIES})\Z", re.IGNORECASE)
# Files that mark a library with any name: Apple Photos, Immich, Nextcloud, Calibre, Zotero, Eagle.
_LIBRARY_MARKERS = (
    *("database/Photos.sqlite", ".immich", ".ncdata", ".ocdata"),
    *("metadata_db_prefs_backup.json", "zotero.sqlite", "saved-filters.json"),
)
_CACHE_TAG, _CACHE_MAGIC = "CACHEDIR.TAG", b"Signature: 8a477f597d28d172789f06886806bc55"
_TAIL = 160  # characters of a path in which a pattern may start, so that deep paths cost no more
TRASHED_PREFIX = ".trashed-"  # Android leaves a deleted picture where it was, under such a name


def _has(folder: str, name: str) -> bool:
    return os.path.lexists(os.path.join(folder, name))


def is_transient(folder: str) -> bool:
    """Whether it is a recycle bin, a cache, or holds snapshots or old versions."""
    own = os.path.basename(folder)
    return bool(
        _TRANSIENT.search(folder, max(0, len(folder) - len(own) - _TAIL))
        or (own == "Trash" and _has(folder, "files") and _has(folder, "info"))
        or (own in ("thumbs", "encoded-video") and _has(folder, ".immich"))
        or head_of(os.path.join(folder, _CACHE_TAG), len(_CACHE_MAGIC)) == _CACHE_MAGIC
    )


def ends_of_folders(path: str, start: int) -> Iterator[int]:
    """The position of each slash from `start` on."""
    at = path.find("/", start)
    while at >= 0:
        yield at
        at = path.find("/", at + 1)


def transient_part(path: str, start: int) -> str:
    """By names alone, as in an archive or a bucket: a transient folder that ends after `start`."""
    for end in ends_of_folders(path, start + 1):
        if _TRANSIENT.search(path, max(end - _TAIL, 0), end):
            return path[:end]
    return ""


class Places:
    """What real paths lie in. It remembers the folders that it has looked at."""

    def __init__(self) -> None:
        self._transient: dict[str, str] = {"/": ""}
        self._library: dict[str, str] = {"/": ""}

    def transient(self, folder: str) -> str:
        """The innermost bin, cache or snapshot folder that this one is or lies in."""
        if folder not in self._transient:
            found = folder if is_transient(folder) else self.transient(os.path.dirname(folder))
            self._transient[folder] = found
        return self._transient[folder]

    def transient_of_file(self, path: str) -> str:
        folder, name = os.path.split(path)
        return path if name.startswith(TRASHED_PREFIX) else self.transient(folder)

    def library(self, folder: str) -> str:
        """The library that this folder is or lies in."""
        if folder not in self._library:
            managed = _MANAGED.search(folder) or any(_has(folder, m) for m in _LIBRARY_MARKERS)
            self._library[folder] = folder if managed else self.library(os.path.dirname(folder))
        return self._library[folder]
