"""`.pmhignore` files, which have the syntax of `.gitignore`."""

import heapq
import os
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pmh_cli.errors import PmhError
from pmh_cli.text import as_text, decode_text, printable

NAME = ".pmhignore"
_MOST_BYTES = 16 << 20
_LINE = re.compile(r"(!?)((?:\\.|[^\\])*?)(/?) *")
_WILD = re.compile(r"[*?[\\]")


class _Pattern(NamedTuple):
    line: int
    fits: Callable[[str], object]  # a path below the file's folder
    only_folders: bool
    ignores: bool


# By the name that they end in, so that a long list of paths is quick. "" has those with wildcards.
_Patterns = dict[str, list[_Pattern]]


def _composed(text: str) -> str:
    """macOS stores an accent apart from its letter, and editors do not."""
    return unicodedata.normalize("NFC", text)


@dataclass(frozen=True)
class Ignores:
    """The files that apply in one folder: each one's folder and patterns, the innermost first."""

    files: tuple[tuple[str, _Patterns], ...] = ()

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
            lists = (reversed(patterns.get(key, ())) for key in (os.path.basename(inside), ""))
            for pattern in heapq.merge(*lists, reverse=True):  # the last line that fits decides
                if (is_folder or not pattern.only_folders) and pattern.fits(inside):
                    return pattern.ignores
        return False


def _read(path: str) -> _Patterns:
    """A file that cannot be followed is an error, since what it protects might be pruned."""
    try:
        with open(path, "rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise PmhError(f"cannot read {printable(path)}: {error.strerror}") from error
    if len(data) > _MOST_BYTES:
        raise PmhError(f"{printable(path)} is over the limit of {_MOST_BYTES >> 20} MiB")
    patterns: _Patterns = {}
    for number, line in enumerate(re.split(r"\r*\n|\r", _composed(decode_text(data))), 1):
        try:
            if line.strip(" ") and not line.startswith("#"):
                name, pattern = _pattern(number, line)
                patterns.setdefault(name, []).append(pattern)
        except (ValueError, re.error) as error:
            encoded = isinstance(error, UnicodeError)
            cause = "is not UTF-8. Save the file as UTF-8" if encoded else "is not a valid pattern"
            raise PmhError(f"{printable(path)}: line {number} {cause}") from error
    return patterns


def _pattern(number: int, line: str) -> tuple[str, _Pattern]:
    line.encode()
    if not (parts := _LINE.fullmatch(line)):
        raise ValueError("it ends in a backslash")
    negated, path, slash = parts.groups()
    anchored, path = "/" in path, path.removeprefix("/")
    name = os.path.basename(path)
    if _WILD.search(path):
        fits = _wildcards(path if anchored else f"**/{path}")
    else:
        fits = path.__eq__ if anchored else lambda _: bool(name)
    return "" if _WILD.search(name) else name, _Pattern(number, fits, bool(slash), not negated)


def _wildcards(path: str) -> Callable[[str], object]:
    from wcmatch import glob

    path += "/*" * path.endswith("/**")  # what is in the folder, and not the folder itself
    (regex,) = glob.translate(path, flags=glob.GLOBSTAR | glob.DOTGLOB | glob.FORCEUNIX)[0]
    return re.compile(regex).fullmatch
