"""Leaving files out: the patterns of --exclude, and `.pmhignore` files.

The two have different syntaxes. In a pattern of --exclude, a `*` matches across folders (wcmatch).
A `.pmhignore` reads as a `.gitignore` does (pathspec).
"""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from pathspec import GitIgnoreSpec
from wcmatch import fnmatch

from pmh_cli.base.errors import PmhError
from pmh_cli.base.text import as_text, printable, read_lines
from pmh_cli.sources import urls

NAME = ".pmhignore"
_FLAGS = fnmatch.DOTMATCH | fnmatch.FORCEUNIX
_MOST_BYTES = 16 << 20  # of a .pmhignore
_END = "\0"  # ends both a line and the path that is asked about, and is in no name
_ENDING = re.compile(r"(?<!\\)(/?) *\Z")
_WILD = re.compile(r"[*?[\\]")


class Exclusion(NamedTuple):
    pattern: str
    folder: str = ""  # the current one when it was given. If unknown, `./old` fits any `old`


class Exclusions:
    """A pattern that matches a folder matches everything in it."""

    def __init__(self, exclusions: Sequence[Exclusion]) -> None:
        names: list[str] = []  # for each single name in a path
        anywhere: list[str] = []  # for the path from its root on
        from_top: list[str] = []  # for the absolute path
        for given, folder in exclusions:
            is_url = urls.is_url(given)
            pattern = given.rstrip("/") if is_url else os.path.normpath(os.path.expanduser(given))
            if is_url or os.path.isabs(pattern):
                from_top += [f"{glob}/*" for glob in _globs(pattern)]
                continue
            while pattern.startswith("../"):
                folder, pattern = os.path.dirname(folder), pattern[3:]
            if folder and "/" in given.rstrip("/") and not pattern.startswith("*"):
                here = fnmatch.escape(os.path.join(folder, ""))
                from_top += [f"{here}{glob}/*" for glob in _globs(pattern)]
            if folder and given.startswith(("./", "../")):
                continue
            if "/" in pattern:
                anywhere += [f"*/{glob}/*" for glob in _globs(pattern)]
            else:
                names += _globs(pattern)
        self._any = bool(exclusions)
        self._names, self._anywhere, self._from_top = (
            fnmatch.compile(globs, flags=_FLAGS, limit=0) for globs in (names, anywhere, from_top)
        )

    def __bool__(self) -> bool:
        return self._any

    def match(self, path: str, start: int = 0) -> bool:
        """Relative patterns see only `path[start:]`, so that a root's parents do not count."""
        return self._any and (
            any(map(self._names.match, path[start:].split("/")))
            or self._anywhere.match(f"{path[start:]}/")
            or self._from_top.match(f"{path}/")
        )


def _globs(pattern: str) -> set[str]:
    """`**/` may stand for no folder at all, and folders have names like `[old]`."""
    return {pattern, pattern.replace("**/", ""), fnmatch.escape(pattern)}


@dataclass(frozen=True)
class Ignores:
    """The `.pmhignore` files that apply in a folder, with their folders, the innermost first."""

    files: tuple[tuple[str, "_Patterns"], ...] = ()

    @classmethod
    def above(cls, folder: str) -> "Ignores":
        """Those of the folder's parents. Naming a folder overrules a file that leaves it out."""
        parent = os.path.dirname(folder)
        if parent == folder:
            return cls()
        found = cls.above(parent).entering(parent).files
        return cls(tuple(one for one in found if not cls((one,)).match(folder, is_folder=True)))

    def entering(self, folder: str) -> "Ignores":
        path = os.path.join(folder, NAME)
        if not os.path.isfile(path):
            return self
        return Ignores(((os.path.join(folder, ""), _read(path)), *self.files))

    def match(self, path: str, *, is_folder: bool = False) -> bool:
        for folder, patterns in self.files:
            inside = _composed(as_text(path[len(folder) :]))
            if (ignored := patterns.ignores(inside, is_folder)) is not None:
                return ignored
        return False


class _Patterns:
    """A plain path is tried only on files of its name, so that a long list of paths is quick."""

    def __init__(self, lines: list[str]) -> None:
        self._lines = lines
        self._by_name = defaultdict[str, list[int]](list)  # "" has the lines with wildcards
        for number, line in enumerate(lines):
            name = os.path.basename(_ENDING.sub("", line, 1).removeprefix("!"))
            self._by_name["" if _WILD.search(name) else name].append(number)
        self._spec = lru_cache(256)(self._compile)

    def _compile(self, name: str) -> GitIgnoreSpec:
        lines = (self._lines[n] for n in sorted({*self._by_name[""], *self._by_name[name]}))
        return GitIgnoreSpec.from_lines(map(_for_itself, filter(str.strip, lines)))

    def ignores(self, path: str, is_folder: bool) -> bool | None:
        """None if no line fits."""
        name = os.path.basename(path)
        spec = self._spec(name if name in self._by_name else "")
        return spec.check_file(f"{path}{_END}/" if is_folder else path + _END).include


def _for_itself(line: str) -> str:
    """pathspec lets a folder's line fit all that is inside. git asks of each folder in turn."""
    line = re.sub(r"/\*\*(/?) *\Z", r"/**/*\1", line)  # `**` counts only as a whole name
    return _ENDING.sub(rf"{_END}\1", line, 1)


def _composed(text: str) -> str:
    """macOS stores an accent apart from its letter, and editors do not."""
    return unicodedata.normalize("NFC", text)


def _read(path: str) -> _Patterns:
    """A file that cannot be followed is an error, since what it protects might be pruned."""
    try:
        with open(path, "rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise PmhError(f"cannot read {printable(path)}: {error.strerror}") from error
    if len(data) > _MOST_BYTES:
        raise PmhError(f"{printable(path)} is over the limit of {_MOST_BYTES >> 20} MiB")
    lines = [_composed(line) for line in read_lines(data, path)]
    for number, line in enumerate(lines, 1):
        try:
            if _WILD.search(line):
                GitIgnoreSpec.from_lines([line])
        except (ValueError, re.error) as error:
            raise PmhError(f"{printable(path)}: line {number} is not a valid pattern") from error
    return _Patterns(lines)
