"""The patterns of --exclude."""

import os
import re
from collections.abc import Sequence

from pmh_cli.sources import urls

_TOKEN = re.compile(r"\*\*/|\*+|\?|\[[!^]?\]?[^\]]*\]|.", re.DOTALL)


class Exclusions:
    """A pattern that matches a folder matches everything in it."""

    def __init__(self, patterns: Sequence[str]) -> None:
        anywhere, from_top = [], []
        for given in filter(None, patterns):
            if urls.is_url(given):
                from_top.append(_expression(given.rstrip("/")))
                continue
            pattern = os.path.normpath(os.path.expanduser(given))
            if os.path.isabs(pattern):
                from_top.append(_expression(pattern))
                continue
            if not given.startswith(("./", "../")):
                anywhere.append(_expression(pattern))
            if "/" in given.rstrip("/") and not pattern.startswith("*"):
                here = os.getcwd()
                while pattern.startswith("../"):
                    here, pattern = os.path.dirname(here), pattern[3:]
                from_top.append(re.escape(os.path.join(here, "")) + _expression(pattern))
        self._anywhere = _compile("/", anywhere)
        self._from_top = _compile("", from_top)

    def __bool__(self) -> bool:
        return bool(self._anywhere or self._from_top)

    def match(self, path: str, start: int = 0) -> bool:
        """Relative patterns see only `path[start:]`, so that a root's parents do not count."""
        return bool(
            (self._anywhere and self._anywhere.search(path, start))
            or (self._from_top and self._from_top.match(path))
        )


def _compile(prefix: str, expressions: list[str]) -> re.Pattern[str] | None:
    if not expressions:
        return None
    return re.compile(rf"{prefix}(?:{'|'.join(expressions)})(?:/|\Z)", re.DOTALL)


def _expression(pattern: str) -> str:
    """The pattern as a glob, or taken literally: folders have names like `[old]`."""
    star = ".*" if "/" in pattern else "[^/]*"
    parts = []
    for token in _TOKEN.findall(pattern):
        if token == "**/":
            parts.append("(?:.*/)?")
        elif token[0] == "*":
            parts.append(star)
        elif token == "?":
            parts.append("[^/]")
        elif len(token) > 2:
            negated = token[1] in "!^"
            members = "-".join(map(re.escape, token[1 + negated : -1].split("-")))
            parts.append(f"[^/{members}]" if negated else f"[{members}]")
        else:
            parts.append(re.escape(token))
    try:
        return f"(?:{re.compile(''.join(parts)).pattern}|{re.escape(pattern)})"
    except re.error:  # such as the backward range in `[2020-01]`
        return re.escape(pattern)
