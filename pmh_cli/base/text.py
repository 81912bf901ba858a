"""Text from and to users: reading their files, showing names safely, and warnings."""

import json
import logging
import os
import re
import unicodedata
from collections.abc import Collection

from pmh_cli.base.errors import UsageError

log = logging.getLogger("pmh")
_WARNINGS = 10  # files that are named without -v
NOT_UTF8 = re.compile("[\udc80-\udcff]")  # a byte that survived decoding
_BYTES_LITERAL = re.compile(r"""\bb(['"])(\\.|[^\\])*?\1""")


def decode_text(data: bytes, source: str | os.PathLike[str]) -> str:
    """UTF-8 or UTF-16. Bytes that are not UTF-8 survive as in file names."""
    try:
        return data.decode(json.detect_encoding(data), "surrogateescape")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{printable(source)}, line {line}: it is cut short or damaged") from error


def read_lines(data: bytes, source: str | os.PathLike[str]) -> list[str]:
    """Of a file in which every byte must be text."""
    lines = re.split(r"\r*\n|\r", decode_text(data, source))
    for number, line in enumerate(lines, 1):
        if NOT_UTF8.search(line) or "\0" in line:
            raise UsageError(
                f"{printable(source)}: line {number} is not UTF-8. Save the file as UTF-8"
            )
    return lines


def as_path(text: str) -> str:
    """The path whose bytes are this text in UTF-8, whatever the locale."""
    return os.fsdecode(text.encode("utf-8", "surrogateescape"))


def as_text(path: str) -> str:
    """The reverse of `as_path`."""
    return os.fsencode(path).decode("utf-8", "surrogateescape")


def printable(text: str | bytes | os.PathLike[str]) -> str:
    """Control characters, direction overrides and bytes that are not UTF-8, written as escapes."""
    text = os.fsdecode(text)
    return text if text.isprintable() else "".join(map(_escape, text))


def _escape(character: str) -> str:
    if "\udc80" <= character <= "\udcff":
        return f"\\x{ord(character) - 0xDC00:02x}"
    if character.isprintable() or character == "\u200d" or unicodedata.category(character) == "Zs":
        return character
    return character.encode("unicode_escape").decode()


def cause_of(error: BaseException) -> str:
    """A library's message on one short line, without the raw bytes that it may quote."""
    said = str(getattr(error, "strerror", None) or error)
    return " ".join(_BYTES_LITERAL.sub("...", said).split())[:120] or type(error).__name__


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def byte_size(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.0f} {unit}" if unit == "bytes" else f"{size:.1f} {unit}"
        size /= 1000
    return f"{size:.1f} TB"


def warn_about(problems: Collection[tuple[str, str]]) -> None:
    """Each is a path, and what is wrong with that file."""
    say_some([f"{printable(path)}: {printable(why)}" for path, why in sorted(problems)], "file")


def say_some(messages: Collection[str], noun: str, level: int = logging.WARNING) -> None:
    """The first few, or all with -v. Each is about one `noun`."""
    for number, message in enumerate(messages):
        log.log(level if number < _WARNINGS else logging.DEBUG, "%s", message)
    if (more := len(messages) - _WARNINGS) > 0:
        log.log(level, "and %s, which -v names", count(more, f"more {noun}"))
