"""Kinds of container, by their names and by their first bytes. Imports no reader."""

import re
from collections.abc import Mapping
from importlib.util import find_spec

from pmh_cli.base import formats
from pmh_cli.base.errors import UsageError
from pmh_cli.base.text import count

ARCHIVES, TABLES, VIDEOS = KINDS = ("archives", "tables", "videos")  # the words of --open
HEAD_BYTES = 512  # what `sniff` needs
# The kinds that need an extra: the module that reads each, the extra, and the kind's common name.
_EXTRAS = {TABLES: ("pyarrow", "data", "a table"), VIDEOS: ("av", "video", "video")}

_ENDINGS = {
    ARCHIVES: "tar tgz tbz tbz2 txz tzst cbt zip cbz",
    TABLES: "parquet parq arrow arrows feather",
    VIDEOS: "mp4 m4v mov avi mkv webm mts m2ts mpg mpeg vob wmv flv 3gp ogv mxf",
}
_BY_ENDING = {ending: kind for kind, endings in _ENDINGS.items() for ending in endings.split()}
_COMPRESSED = ("gz", "bz2", "xz", "zst")  # endings
COMPRESSIONS = ("gzip", "bzip2", "xz", "Zstandard")

_SIGNATURES = [
    (name, kind, re.compile(pattern, re.DOTALL))
    for name, kind, pattern in (
        ("tar", ARCHIVES, rb".{257}ustar|[^\0].{98}\0[0-7 ]{6}[0-7 \0]{50}"),
        ("zip", ARCHIVES, rb"PK(\x03\x04|\x05\x06|\x07\x08)"),
        ("gzip", ARCHIVES, rb"\x1f\x8b\x08"),
        ("bzip2", ARCHIVES, rb"BZh[1-9]"),
        ("xz", ARCHIVES, rb"\xfd7zXZ\0"),
        ("Zstandard", ARCHIVES, rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
        ("7z", ARCHIVES, rb"7z\xbc\xaf\x27\x1c"),
        ("RAR", ARCHIVES, rb"Rar!\x1a\x07"),
        ("Parquet", TABLES, rb"PAR[1E]"),
        ("Arrow", TABLES, rb"ARROW1|\xff{4}...\0.\0\0\0"),
        ("video", VIDEOS, rb"....(ftyp(?!M4[AB] )|moov)|\x1aE\xdf\xa3|RIFF....AVI |FLV\x01"),
        ("video", VIDEOS, rb"\0\0\x01\xba|G.{187}G.{187}G|0&\xb2u\x8ef\xcf\x11"),
    )
]
UNSUPPORTED = ("7z", "RAR")  # known, so that the user is told
# Other formats that hold pictures. Some can pass for text.
_UNREAD = re.compile(
    rb"(?P<PDF>\s*%PDF-)|(?P<PostScript>%!PS)|(?P<XPM>/\* XPM)|(?P<NumPy>\x93NUMPY)"
    rb"|(?P<HDF5>\x89HDF)|(?P<pickle>\x80[\x04\x05]\x95)|(?P<SQLite>SQLite format 3\0)"
)


def by_name(name: str) -> str:
    """The kind of container that a file's name promises, or "". `a.jpg.gz` is an archive."""
    if (inner := uncompressed(name)) != name:
        holds = by_name(inner) or formats.extension(inner) in formats.IMAGE_EXTENSIONS
        return ARCHIVES if holds else ""
    return _BY_ENDING.get(formats.extension(name), "")


def uncompressed(name: str) -> str:
    """The name without the ending that a compressor has added."""
    return name.rpartition(".")[0] if formats.extension(name) in _COMPRESSED else name


def is_worth_sniffing(name: str, *, named: bool) -> bool:
    """If its name promises nothing. A .docx is a zip, and yet nobody means it as one."""
    extension = formats.extension(name)
    known = extension in formats.OTHER_EXTENSIONS or extension in formats.IMAGE_EXTENSIONS
    # A .ts file is a broadcast stream, or TypeScript.
    return extension == "ts" or (named and (not known or extension in (*_COMPRESSED, "7z", "rar")))


def sniff(head: bytes) -> tuple[str, str]:
    """The format and the kind that a file's first bytes declare; empty if none."""
    found = ((name, kind) for name, kind, pattern in _SIGNATURES if pattern.match(head))
    return next(found, ("", ""))


def unread_form(head: bytes) -> str:
    """The name of a well-known format that pmh has no reader for, or ""."""
    found = _UNREAD.match(head)
    return (found and found.lastgroup) or ""


def missing_extra(kind: str) -> str:
    """Why this kind cannot be read here, or ""."""
    if kind not in _EXTRAS or find_spec(_EXTRAS[kind][0]):
        return ""
    _, extra, name = _EXTRAS[kind]
    return f"{name} needs the `{extra}` extra: pip install 'pmh[{extra}]'"


def advice(unopened: Mapping[str, int]) -> str:
    """For the user, on the containers of each kind that a run has passed over."""
    *first, last = (count(number, kind[:-1]) for kind, number in unopened.items())
    counts = f"{', '.join(first)} and {last}" if first else last
    return f"Passed over {counts}: --open {','.join(unopened)} reads the images inside."


def parse(text: str) -> tuple[str, ...]:
    """The kinds that a value of --open names."""
    words = set(re.findall(r"[^,\s]+", text.lower()))
    if unknown := sorted(words - {*KINDS, "all", "none"}):
        raise UsageError(f"open takes {', '.join(KINDS)}, all or none, not {unknown[0]!r}")
    return tuple(kind for kind in KINDS if kind in words or "all" in words)
