"""Which of the listed images are animations, and so are opened as videos too."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from pmh_cli import formats
from pmh_cli.errors import Unreadable
from pmh_cli.sources import streams, urls
from pmh_cli.sources.file_table import FileTable, Found
from pmh_cli.store.collection import Collection
from pmh_cli.store.listings import was_opened
from pmh_cli.tasks.context import Context

_NEVER = formats.RAW_EXTENSIONS | {"tif", "tiff"}
_WORTH_A_REQUEST = ("gif", "webp", "apng")


def animations_among(
    ctx: Context, files: FileTable, images: np.ndarray, before: Collection
) -> FileTable:
    """`images` has each file's id in the collection as it was `before`, or -1 if it has changed."""
    single = np.append(before.usable & (before.images["sealed"] == 0), False)
    known, unknown = list[Found](), list[Found]()
    for row in np.flatnonzero(~single[images]):
        extension = formats.extension((file := files[row]).path)
        if extension in _WORTH_A_REQUEST or not (extension in _NEVER or urls.is_url(file.path)):
            (known if images[row] >= 0 and was_opened(ctx.work, file.path) else unknown).append(
                file
            )
    with ctx.progress("looking for animations", len(unknown), "file") as bar:
        found = ctx.map_batches(_animations, unknown, 256, bar)[0] if unknown else []
    return FileTable.of(known + found)


def _animations(files: Sequence[Found]) -> list[Found]:
    return list(compress(files, map(_is_animation, files)))


def _is_animation(file: Found) -> bool:
    from pmh_cli.sources.containers.animation import is_animation  # loads Pillow

    try:
        with streams.opened(file.path, file.size) as source:
            return is_animation(source)
    except (OSError, Unreadable):  # it is reported when it is read as an image
        return False
