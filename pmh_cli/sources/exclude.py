"""The patterns of --exclude."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from wcmatch import fnmatch

from pmh_cli.sources import urls

_FLAGS = fnmatch.DOTMATCH | fnmatch.FORCEUNIX


class Exclusion(NamedTuple):
    pattern: str
    folder: str = ""  # the current one when it was given. If unknown, `./old` fits any `old`


class Exclusions:
    """A pattern that matches a folder matches everything in it."""

    def __init__(self, exclusions: Sequence[Exclusion]) -> None:
        names, anywhere, from_top = list[str](), list[str](), list[str]()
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
