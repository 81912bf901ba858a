"""The files that belong to a picture by their name: sidecars, labels, a Live Photo's video."""

import os
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field

from pmh_cli.base import formats
from pmh_cli.base.files import TEMPORARY_PREFIX
from pmh_cli.sources.local import is_image

# Data sets keep labels in a folder beside that of the pictures: images/train/a.jpg has
# labels/train/a.txt, and JPEGImages/a.jpg has Annotations/a.xml.
PICTURE_FOLDER = re.compile(r"(?i)(.*?)(?:jpeg|png)?(?:images?|imgs?)(.*)")
_LABEL_FOLDER = re.compile(
    r"(?i)(.*?)(?:label|annotation|ann|mask|segmentation\w*?|gt|caption)s?(.*)"
)
# Other spellings of a picture's name, as Apple's and Google's exports have them.
_RESPELLINGS = (
    (re.compile(r"img_o(\d+.*\.aae)"), r"img_\1"),
    (re.compile(r"(.+)_hevc(\.mov)"), r"\1\2"),
    (re.compile(r"(.+?)(\.\w{3,4})(?:\.s[a-z-]*)?(\(\d+\))\.json"), r"\1\3\2.json"),
)
_CUT_SHORT = 46  # characters, to which Google Takeout cuts the name of a picture's JSON file
_SETTINGS_FOLDER = "CaptureOne"  # its Settings folders hold the edits of the pictures beside it


def name_key(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _stem(name: str) -> str:
    return name.rpartition(".")[0] or name


def _by_spelling(pictures: list[str]) -> dict[str, list[str]]:
    """Their names, under each key with which a companion's name may begin."""
    found = defaultdict(list)
    for name in pictures:
        key = name_key(name)
        for spelling in {key, _stem(key), key[:_CUT_SHORT]}:
            found[spelling].append(name)
    return found


def _named_by(companion: str, pictures: dict[str, list[str]]) -> list[str]:
    """The longest name wins: `a.b.txt` belongs to `a.b.jpg`, and not to `a.jpg`."""
    key = name_key(companion)
    respelled = [m.expand(form) for odd, form in _RESPELLINGS if (m := odd.fullmatch(key))]
    for prefix in (*respelled, key):
        while prefix:
            if prefix in pictures:
                return pictures[prefix]
            prefix = prefix.rpartition(".")[0]
    return []


@dataclass
class _Folder:
    pictures: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)


@dataclass
class _Belongings:
    companions: dict[str, list[str]]  # by the picture's name
    raw_stems: set[str]


class Companions:
    """It lists each folder once. Its methods raise OSError for a folder that cannot be listed."""

    def __init__(self) -> None:
        self._folders: dict[str, _Folder] = {}
        self._belongings: dict[str, _Belongings] = {}
        self._owners: dict[str, list[str]] = defaultdict(list)
        self._twins: dict[tuple[str, bool], list[str]] = {}

    def of(self, picture: str) -> tuple[str, ...]:
        folder, name = os.path.split(picture)
        return tuple(sorted(self._in(folder).companions.get(name, ())))

    def owners(self, path: str) -> list[str]:
        """The pictures that a file belongs to. A mask is a picture, and a companion too."""
        home = os.path.dirname(path)
        for folder in (home, *self._twin_folders(home, labels=False)):
            self._in(folder)
        return self._owners.get(path, [])

    def is_beside_raw(self, picture: str) -> bool:
        folder, name = os.path.split(picture)
        is_raw = formats.extension(name) in formats.RAW_EXTENSIONS
        return not is_raw and name_key(_stem(name)) in self._in(folder).raw_stems

    def _list(self, folder: str) -> _Folder:
        if folder not in self._folders:
            found = _Folder()
            with os.scandir(folder) as entries:
                for entry in entries:
                    if entry.is_dir():
                        found.folders.append(entry.name)
                    elif not entry.name.startswith(("._", TEMPORARY_PREFIX)):
                        is_picture = is_image(entry.path)
                        (found.pictures if is_picture else found.others).append(entry.name)
            self._folders[folder] = found
        return self._folders[folder]

    def _in(self, folder: str) -> _Belongings:
        if folder in self._belongings:
            return self._belongings[folder]
        listed = self._list(folder)
        candidates = [(folder, name) for name in listed.others]
        for other in self._other_folders(folder):
            found = self._list(other)
            candidates += [(other, name) for name in (*found.others, *found.pictures)]
        companions: dict[str, list[str]] = defaultdict(list)
        pictures = _by_spelling(listed.pictures) if candidates else {}
        for home, name in candidates:
            path = os.path.join(home, name)
            for owner in _named_by(name, pictures):
                companions[owner].append(path)
                self._owners[path].append(os.path.join(folder, owner))
        raws = (n for n in listed.pictures if formats.extension(n) in formats.RAW_EXTENSIONS)
        self._belongings[folder] = _Belongings(companions, {name_key(_stem(name)) for name in raws})
        return self._belongings[folder]

    def _other_folders(self, folder: str) -> list[str]:
        found = list(self._twin_folders(folder, labels=True))
        if _SETTINGS_FOLDER in self._list(folder).folders:
            home = os.path.join(folder, _SETTINGS_FOLDER)
            found += [os.path.join(home, n) for n in self._list(home).folders if "Settings" in n]
        return found

    def _twin_folders(self, folder: str, *, labels: bool) -> list[str]:
        """The folders with the same path, but for `labels` in place of `images`, or the reverse."""
        parent, name = os.path.split(folder)
        if not name:
            return []
        if (folder, labels) not in self._twins:
            twins = [os.path.join(twin, name) for twin in self._twin_folders(parent, labels=labels)]
            own = PICTURE_FOLDER if labels else _LABEL_FOLDER
            other = _LABEL_FOLDER if labels else PICTURE_FOLDER
            if (ours := own.fullmatch(name)) and os.access(parent, os.R_OK):
                for sibling in self._list(parent).folders:
                    theirs = other.fullmatch(sibling)
                    if theirs and theirs.groups() == ours.groups() and sibling != name:
                        twins.append(os.path.join(parent, sibling))
            self._twins[folder, labels] = sorted(filter(os.path.isdir, twins))
        return self._twins[folder, labels]
