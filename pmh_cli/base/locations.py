"""Where the bytes are of an image that is not a file of its own: a *packed* one.

It is a member of a container, such as `/data/000.tar!/a.jpg`, or an object with a URL.
"""

from typing import Any, NamedTuple

import numpy as np

SEPARATOR = "!/"  # between a container and the name of its member

# The kinds of access to an image's bytes. Stored files hold these numbers, so only append.
LOOSE = 0  # a file of its own
OBJECT = 1  # all that its URL holds
STORED, DEFLATED, BZIP2, LZMA = 2, 3, 4, 5  # a span of the container's bytes, and its compression
PICKED = 6  # the container's reader finds it by name, without reading all that comes before
STREAMED = 7  # the container must be read from its start

LOCATION = np.dtype(
    [
        ("access", "u1"),
        ("split", "<i4"),  # how many bytes of the path name the file or URL to open
        ("extent", "<i8"),  # the size of that
        ("offset", "<i8"),  # of the span. For a key frame, its time in milliseconds
        ("length", "<i8"),
        ("video", "<u8"),  # for a key frame: a hash of its video's bytes. Otherwise 0
    ]
)
NOWHERE = np.empty(0, LOCATION)  # stands for any number of loose files


def video_hash(digest: bytes) -> int:
    """LOCATION's `video`, from the SHA-256 of the video's bytes."""
    return int.from_bytes(digest[:8]) | 1


def is_slow(access: Any, is_url: Any) -> Any:
    """Worth a copy: it is behind a URL, or takes its container's reader. For one, or for arrays."""
    return (access >= PICKED) | is_url


class Located(NamedTuple):
    """All that is needed to read one packed image, and to know that it has not changed."""

    path: str
    file: str  # the outermost container, or the object
    access: int
    extent: int
    offset: int
    length: int
    size: int
    mtime_ns: int  # of `file`
    digest: bytes

    @property
    def name(self) -> str:
        return self.path[len(self.file) + len(SEPARATOR) :]
