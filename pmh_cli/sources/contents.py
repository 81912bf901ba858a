"""What a file is by its bytes, whatever its name: an image, a container, harmless, or unread.

A check rests on this. Only text without pictures, and the files that systems leave in folders,
are harmless. Anything else may hold pictures. Text can hold them in base64, in a data: URI, or
spelled byte by byte.
"""

import binascii
import codecs
import json
import re
import string
from collections.abc import Iterator
from itertools import chain

from pmh_cli.base import container_kinds, formats
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.text import NOT_UTF8
from pmh_cli.sources import local, streams

IMAGE = "image"  # beside the kinds of container
_LITTER = (".ds_store", "thumbs.db", "ehthumbs.db", "ehthumbs_vista.db")
_CONTROLS = bytes({*range(32), 127} - {*b"\t\n\v\f\r\x1a\x1b"})
_OVERLAP = 1024  # bytes of one piece that are searched again with the next

SHORTEST = 60  # characters: a line of wrapped base64, and less than any picture takes
_HEAD = container_kinds.HEAD_BYTES * 4 // 3 + 2  # characters that give what `sniff` needs
_ALPHABET = f"{string.ascii_letters}{string.digits}+/-_".encode()
_STANDARD = bytes.maketrans(b"-_", b"+/")
# Searching a text that is reduced to two letters is many times quicker.
_MASK = b"".join(b"a" if byte in _ALPHABET else b"x" for byte in range(256))
_RUN = re.compile(b"a" * SHORTEST + b"a*")
_ESCAPED_SPACE = re.compile(rb"\\[nrt]")
_HEXADECIMAL = re.compile(rb"(?:0?x)?([0-9a-fA-F]+)")
_CELL = re.compile(rb"\s*(?:data:[^,]{0,80},)?([\w+/-]{%d}[\w+/\s-]*+)=*\s*" % SHORTEST)
_DATA_URI = re.compile(rb"data:(image|video)/[^,\s]{1,80},[^\s\"']{%d}" % SHORTEST)
# The starts of JPEG and PNG as Python's repr, JSON's strings and lists, and URLs spell them.
_SPELLED = (
    *(rb"xffxd8xff", rb"x89PNG", rb"u00ffu00d8u00ff", rb"u0089PNG", rb"%2F9j%2F"),
    *(rb"[255,216,255,", rb"[255, 216, 255,", rb"[137,80,78,71,", rb"[137, 80, 78, 71,"),
)


def kind_of_file(path: str, size: int) -> str:
    """IMAGE, a kind of container, or "" if it is harmless. Raises Unreadable for any other."""
    name = path.rpartition("/")[2]
    try:
        with streams.opened(path, size) as source:
            head = source.read_at(0, container_kinds.HEAD_BYTES)
            if kind := declared_by(head) or promised_by(name):
                return kind
            require_harmless(name, streams.chunks(source.stream()))
    except OSError as error:
        raise Unreadable(local.why_unreadable(error)) from error
    return ""


def promised_by(name: str) -> str:
    """IMAGE, a kind of container or "", by the name's ending."""
    if name.startswith("._"):
        return ""
    is_image = formats.extension(name) in formats.IMAGE_EXTENSIONS
    return IMAGE if is_image else container_kinds.by_name(name)


def declared_by(head: bytes) -> str:
    """IMAGE, a kind of container or "", by first bytes."""
    if formats.sniff(head):
        return IMAGE
    head = head[: container_kinds.HEAD_BYTES]
    kind = container_kinds.sniff(head)[1]
    # A caption may begin with the letters that mark a container.
    return kind if kind and _as_text(head, _decoder(head)) is None else ""


def require_harmless(name: str, pieces: Iterator[bytes]) -> None:
    """Of what is neither an image nor a container. Text is read to its end."""
    if name.startswith("._") or name.lower() in _LITTER:
        return
    head = next(pieces, b"")
    if form := container_kinds.unread_form(head):
        raise Unreadable(f"pmh does not read {form} files, which may hold pictures")
    decoder, searched = _decoder(head), b""
    for piece in chain([head], pieces):
        if (text := _as_text(piece, decoder)) is None:
            raise Unreadable("a binary file in a format that pmh does not read")
        searched = searched[-_OVERLAP:] + text
        if carries_pictures(searched):
            raise Unreadable("its text carries encoded pictures, which pmh does not read")


def _decoder(head: bytes) -> codecs.IncrementalDecoder:
    return codecs.getincrementaldecoder(json.detect_encoding(head))("surrogateescape")


def _as_text(piece: bytes, decoder: codecs.IncrementalDecoder) -> bytes | None:
    """The piece with UTF-16 turned into UTF-8, or None if it is not text."""
    try:
        text = decoder.decode(piece)
    except UnicodeError:
        return None
    data = text.encode("utf-8", "surrogateescape")
    controls = len(data) - len(data.translate(None, _CONTROLS))
    # Scraped captions have a stray control character. In a legacy code page any byte is
    # valid, so there nothing else tells text from pixels.
    binary = controls and (0 in data or controls > 1 + len(data) // 32 or NOT_UTF8.search(text))
    return None if binary else data


def image_in(cell: bytes) -> bytes | None:
    """The image that a table's cell holds, as it is or in base64."""
    if not (found := _CELL.fullmatch(cell)):
        return cell if formats.sniff(cell) else None
    return _decoded(found[1]) if formats.sniff(_head(found[1])) else None


def carries_pictures(text: bytes) -> bool:
    """Whether an image, or a file that may hold some, is encoded anywhere in it."""
    text = _ESCAPED_SPACE.sub(b" ", text).replace(b"\\", b"")
    if _DATA_URI.search(text) or any(start in text for start in _SPELLED):
        return True
    runs = _RUN.finditer(text.translate(_MASK))
    return any(_starts_file(text[run.start() : run.end()][:_HEAD]) for run in runs)


def _starts_file(run: bytes) -> bool:
    if digits := _HEXADECIMAL.fullmatch(run):  # nearly always a hash
        return digits[1].lower().startswith((b"ffd8ffe", b"89504e47"))
    head = _head(run)
    is_container = bool(container_kinds.sniff(head)[1])
    return is_container or bool(formats.sniff(head) or container_kinds.unread_form(head))


def _head(run: bytes) -> bytes:
    """An ordinary path can decode to the two bytes with which JPEG XL starts."""
    head = _decoded(run[:_HEAD])
    return b"" if head.startswith(b"\xff\x0a") and len(run) < _HEAD else head


def _decoded(run: bytes) -> bytes:
    letters = run.translate(_STANDARD, string.whitespace.encode())
    if len(letters) % 4 == 1:  # a last letter alone is no byte
        letters = letters[:-1]
    return binascii.a2b_base64(letters + b"==")
