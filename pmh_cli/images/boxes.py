"""The boxes of which HEIC, AVIF, JPEG XL and JPEG 2000 files are made (ISO/IEC 14496-12)."""

import struct
from collections.abc import Iterator


def boxes(data: bytes, start: int = 0) -> Iterator[tuple[bytes, bytes, int]]:
    """Each box's type, content and the offset of that. What is not a box comes with no type."""
    while start < len(data):
        length, kind = struct.unpack(">I4s", data[start : start + 8].ljust(8, b"\0"))
        head = 16 if length == 1 else 8
        length = int.from_bytes(data[start + 8 : start + 16]) if length == 1 else length
        length = length or len(data) - start
        if not head <= length <= len(data) - start or not kind.replace(b" ", b"").isalnum():
            yield b"", data[start:], start
            return
        yield kind, data[start + head : start + length], start + head
        start += length


def inside(data: bytes, *path: bytes) -> list[bytes]:
    """The contents of the boxes at the end of this path of types."""
    found = [data]
    for wanted in path:
        skipped = 4 * (wanted == b"meta")  # its version
        found = [body[skipped:] for one in found for kind, body, _ in boxes(one) if kind == wanted]
    return found
