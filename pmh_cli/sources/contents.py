"""What a file is by its bytes, whatever its name: an image, a container, harmless, or unread.

A check rests on this. Only text without pictures, and the files that systems leave in folders,
are harmless. Anything else may hold pictures.
"""

import codecs
import json
from collections.abc import Iterable, Iterator
from itertools import chain

from pmh_cli import container_kinds, formats
from pmh_cli.errors import Unreadable
from pmh_cli.sources import streams
from pmh_cli.sources.pictures_in_text import carries_pictures
from pmh_cli.text import NOT_UTF8

IMAGE = "image"  # beside the kinds of container
_LITTER = (".ds_store", "thumbs.db", "ehthumbs.db", "ehthumbs_vista.db")
_CONTROLS = bytes({*range(32), 127} - {*b"\t\n\v\f\r\x1a\x1b"})
_OVERLAP = 1024  # bytes of one piece that are searched again with the next


def promised_by(name: str) -> str:
    """IMAGE, a kind of container or "", by the name's ending."""
    if name.startswith("._"):
        return ""
    is_image = formats.extension(name) in formats.IMAGE_EXTENSIONS
    return IMAGE if is_image else container_kinds.by_name(name)


def declared_by(head: bytes) -> str:
    """IMAGE, a kind of container or "", by first bytes. A caption may spell a signature."""
    if formats.sniff(head):
        return IMAGE
    kind = container_kinds.sniff(head)[1]
    return kind if kind and None in _as_text([head[: container_kinds.HEAD_BYTES]]) else ""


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
        raise Unreadable(f"cannot be read: {error.strerror or error}") from error
    return ""


def require_harmless(name: str, pieces: Iterator[bytes]) -> None:
    """Of what is neither an image nor a container. Text is read to its end."""
    if name.startswith("._") or name.lower() in _LITTER:
        return
    head, before = next(pieces, b""), b""
    if form := container_kinds.unread_form(head):
        raise Unreadable(f"pmh does not read {form} files, which may hold pictures")
    for text in _as_text(chain([head], pieces)):
        if text is None:
            raise Unreadable("a binary file in a format that pmh does not read")
        if carries_pictures(before := before[-_OVERLAP:] + text):
            raise Unreadable("its text carries encoded pictures, which pmh does not read")


def _as_text(pieces: Iterable[bytes]) -> Iterator[bytes | None]:
    """Each piece with UTF-16 turned into UTF-8, or None if it is not text."""
    decoder = None
    for piece in pieces:
        decoder = decoder or codecs.getincrementaldecoder(json.detect_encoding(piece))(
            "surrogateescape"
        )
        try:
            text = decoder.decode(piece)
        except UnicodeError:
            yield None
            return
        data = text.encode("utf-8", "surrogateescape")
        controls = len(data) - len(data.translate(None, _CONTROLS))
        # Scraped captions have a stray control character. In a legacy code page any byte is
        # valid, so there nothing else tells text from pixels.
        binary = controls and (0 in data or controls > 1 + len(data) // 32 or NOT_UTF8.search(text))
        yield None if binary else data
