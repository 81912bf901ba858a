"""The label that a picture has from its folder, as in `train/cat/1.jpg` or `pets/cat/1.jpg`.

Nothing marks a folder of classes, and albums have the same shape. So sibling folders of pictures
count as classes, unless their names, their files' names or their contents show a photo archive.
"""

import filecmp
import os
import re
from contextlib import suppress
from functools import cache
from itertools import combinations
from pathlib import PurePath

from pmh_cli.base import formats

_SPLIT = re.compile(
    r"(?i)(\w+[_-])?(?P<kind>train(ing)?|val(id(ation)?)?|test(ing)?|dev|eval)"
    r"([_ -]?(set|data|images|split|\d+))?"
)
_DATA_SET = re.compile(r"(?i).*data[_ -]?sets?(?![a-z]).*|class(es)?|labels|categories")
_YEAR = r"(?<![a-z\d])(19|20)\d\d(\d{4})?(?!\d)"
_ARCHIVE = re.compile(
    rf"(?i)(my |google |family )?((ph|f)otos?|pictures|pics|albums?)|dcim|takeout|{_YEAR}.*"
)
_NEVER_A_CLASS = re.compile(
    r"(?i).*(back-?up|(\b|_)cop(y|ies)\b).*|(\.|pmh-).*|te?mp|duplicates|images|annotations|masks"
)
# A class may have such a name, but where most folders do, they are albums or versions.
_ALBUM = re.compile(
    rf"(?i){_ARCHIVE.pattern}|.*({_YEAR}|\bbest of\b|\(\d+\)$).*"
    r"|(old|new|original|edit(ed)?|export(ed)?|import(ed)?|favou?rite|best|shared|sent|raw"
    r"|(un)?sorted|inbox|archive|download|desktop|document|camera( roll| upload)?|i?phone"
    r"|laptop|whatsapp.*|screenshot|scan|thumb(nail)?|resized|web"
    r"|holiday|vacation|trip|wedding|birthday|christmas|family)s?[ _-]?\d*"
)
_FROM_CAMERA = re.compile(r"(IMG|PXL|DSC|_DSC|_MG|DJI|GOPR|P\d{3})[A-Z_-]?\d|(19|20)\d{6}[_-]\d")
_DEPTH = 3  # folders in a label, at most
_LEAST_PICTURES = 3  # in a class, where no name says that it is one
_SAMPLE = 12  # folders, and pictures in each, by which a layout is judged


class ClassFolders:
    """It remembers the folders that it has looked at."""

    def __init__(self) -> None:
        self.label = cache(self._label)
        self._is_split, self._holds_classes = cache(_is_split), cache(_holds_classes)

    def _label(self, folder: str) -> str:
        """That of the pictures in this folder, or nothing. It is the same in every split."""
        path = PurePath(folder)
        for top in reversed(path.parents[:_DEPTH]):
            may_hold_classes = top == path.parent or _DATA_SET.fullmatch(top.name)
            if self._is_split(top) or (may_hold_classes and self._holds_classes(top)):
                below = [one for one in (path, *path.parents) if top in one.parents]
                names = (one.name for one in reversed(below) if not self._is_split(one))
                return "/".join(name for name in names if not _NEVER_A_CLASS.fullmatch(name))
        return ""


def _is_split(folder: PurePath) -> bool:
    """Anyone has a folder named `test`, so it takes a training split beside it or above it."""
    if not _SPLIT.fullmatch(folder.name):
        return False
    splits = filter(None, map(_SPLIT.fullmatch, (folder.name, *_listing(folder.parent)[0])))
    has_training = any(one["kind"].lower().startswith("train") for one in splits)
    return has_training or _is_split(folder.parent)


def _is_named_data_set(folder: PurePath) -> bool:
    """`data` is one too, unless that is the name of a whole drive."""
    is_drive = len(folder.parts) <= 2 or os.path.ismount(folder)
    return bool(_DATA_SET.fullmatch(folder.name)) or (folder.name == "data" and not is_drive)


def _holds_classes(top: PurePath) -> bool:
    named = _is_named_data_set(top)
    if not named and any(map(_ARCHIVE.fullmatch, top.parts[-2:])):
        return False
    folders = [name for name in _listing(top)[0] if not _NEVER_A_CLASS.fullmatch(name)]
    plain = [name for name in folders if not _ALBUM.fullmatch(name)]
    albums = len(folders) - len(plain)
    if len(folders) < 2 or albums > len(plain) or (albums == len(plain) and not named):
        return False
    if any(_is_split(top / name) for name in folders):
        return False
    return named or _look_like_classes([top / name for name in folders[:_SAMPLE]])


def _look_like_classes(folders: list[PurePath]) -> bool:
    """Most hold pictures, and most of those are neither fresh from a camera nor held twice."""
    listed = {folder: _listing(folder)[1][:_SAMPLE] for folder in folders}
    full = {folder: names for folder, names in listed.items() if len(names) >= _LEAST_PICTURES}
    pictures = [folder / name for folder, names in full.items() for name in names]
    private = {one for one in pictures if _FROM_CAMERA.match(one.name)} | _held_twice(pictures)
    return len(full) > 1 and 2 * len(full) >= len(folders) and 2 * len(private) <= len(pictures)


def _held_twice(pictures: list[PurePath]) -> set[PurePath]:
    """Under one name, as by a backup."""
    found = set()
    for a, b in combinations(pictures, 2):
        with suppress(OSError):
            if a.name == b.name and filecmp.cmp(a, b, shallow=False):
                found |= {a, b}
    return found


def _listing(folder: PurePath) -> tuple[list[str], list[str]]:
    """Its folders and its pictures, in order. Empty if it cannot be listed."""
    _, folders, names = next(os.walk(folder), ("", [], []))
    pictures = (name for name in names if formats.extension(name) in formats.IMAGE_EXTENSIONS)
    return sorted(folders), sorted(name for name in pictures if not name.startswith("."))
