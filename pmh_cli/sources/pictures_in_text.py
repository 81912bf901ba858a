"""Pictures that are written as text: in base64, in a data: URI, or byte by byte."""

import binascii
import re
import string

from pmh_cli import container_kinds, formats

SHORTEST = 60  # characters: a line of wrapped base64, and less than any picture takes
_HEAD = container_kinds.HEAD_BYTES * 4 // 3 + 2  # characters that give what `sniff` needs
_ALPHABET = f"{string.ascii_letters}{string.digits}+/-_".encode()
_STANDARD = bytes.maketrans(b"-_", b"+/")
# Searching a text that is reduced to two letters is many times quicker.
_MASK = bytes(b"ax"[byte not in _ALPHABET] for byte in range(256))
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
    return any(
        (formats.sniff(head), *container_kinds.sniff(head), container_kinds.unread_form(head))
    )


def _head(run: bytes) -> bytes:
    """An ordinary path can decode to the two bytes with which JPEG XL starts."""
    head = _decoded(run[:_HEAD])
    return b"" if head.startswith(b"\xff\x0a") and len(run) < _HEAD else head


def _decoded(run: bytes) -> bytes:
    letters = run.translate(_STANDARD, string.whitespace.encode())
    whole = len(letters) - (len(letters) % 4 == 1)  # a last letter alone is no byte
    return binascii.a2b_base64(letters[:whole] + b"==")
