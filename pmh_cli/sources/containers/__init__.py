"""Archives, tables and videos: files with images inside.

Each format has a reader, which yields what the container holds. `walk` chooses the reader, takes
the images, and enters nested containers.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pmh_cli.base.errors import Unreadable
from pmh_cli.base.locations import PICKED
from pmh_cli.base.text import byte_size

MOST_BYTES = 10**9  # of one image. 300 megapixels of uncompressed colour fit
DEEPEST = 4  # containers within each other, the outermost included
# Photos hardly compress, and blank scans or masks by a few hundred at most. A bomb does by 1,000.
RATIO = 200
_ALWAYS = 250 * 10**6  # bytes to which even the smallest container may expand
NOT_AN_IMAGE = "not an image in a format that pmh reads"
NO_IMAGE_COLUMN = "the table has no column of images that pmh can read"


class Entry(NamedTuple):
    name: str
    size: int
    chunks: Callable[[], Iterable[bytes]]  # to be called once, and before the next entry is taken
    access: int = PICKED
    offset: int = 0  # as in LOCATION, but from the start of its own container
    length: int = 0
    video: int = 0
    is_image: bool = False  # it is meant as one, whatever its name and its bytes
    counted: bool = False  # the reader has taken its size from the allowance


class Fault(NamedTuple):
    name: str  # empty for the container as a whole
    reason: str


class Doubt(Fault):
    """No damage, but a part that was not read. Only a check reports it."""


class Timeline(NamedTuple):
    video: int
    thumbnails: np.ndarray


Item = Entry | Fault | Timeline
Wanted = frozenset[str] | None  # the names that matter. A reader may yield others too


class Allowance:
    """How many bytes a container, with all those inside it, may still expand to."""

    def __init__(self, size: int) -> None:
        self._left = _ALWAYS + RATIO * size

    def require(self, count: int) -> None:
        if count > self._left:
            raise Unreadable(f"the container expands to over {RATIO} times its size, the limit")

    def spend(self, count: int) -> None:
        self.require(count)
        self._left -= count


def require_size(size: int) -> None:
    if size > MOST_BYTES:
        raise Unreadable(
            f"{byte_size(size)} is over the limit of {byte_size(MOST_BYTES)} for an image"
        )
