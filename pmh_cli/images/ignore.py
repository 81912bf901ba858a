"""`.pmhignore` files, which have the syntax of `.gitignore`."""

import os
import re
import unicodedata
from dataclasses import dataclass

from pathspec import GitIgnoreSpec

from pmh_cli.errors import PmhError
from pmh_cli.text import as_text, decode_text, printable

NAME = ".pmhignore"
_MOST_BYTES = 16 << 20


def _composed(text: str) -> str:
    """macOS stores an accent apart from its letter, and editors do not."""
    return unicodedata.normalize("NFC", text)


@dataclass(frozen=True)
class Ignores:
    """The files that apply in one folder: each one's folder and patterns, the innermost first."""

    files: tuple[tuple[str, GitIgnoreSpec], ...] = ()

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
            inside = _composed(as_text(path[len(folder) :])) + "/" * is_folder
            if (verdict := patterns.check_file(inside).include) is not None:
                return verdict
        return False


def _read(path: str) -> GitIgnoreSpec:
    """A file that cannot be followed is an error, since what it protects might be pruned."""
    try:
        with open(path, "rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise PmhError(f"cannot read {printable(path)}: {error.strerror}") from error
    if len(data) > _MOST_BYTES:
        raise PmhError(f"{printable(path)} is over the limit of {_MOST_BYTES >> 20} MiB")
    lines = re.split(r"\r*\n|\r", _composed(decode_text(data)))
    for number, line in enumerate(lines, 1):
        try:
            line.encode()
            GitIgnoreSpec.from_lines([line])
        except (ValueError, re.error) as error:
            encoded = isinstance(error, UnicodeError)
            cause = "is not UTF-8. Save the file as UTF-8" if encoded else "is not a valid pattern"
            raise PmhError(f"{printable(path)}: line {number} {cause}") from error
    return GitIgnoreSpec.from_lines(lines)
