"""Loading an image of the collection, with its features, on a worker."""

from functools import lru_cache
from typing import TYPE_CHECKING

from pmh_cli import sources
from pmh_cli.store.collection import StoredImage
from pmh_cli.store.features import GLOBAL

if TYPE_CHECKING:
    from pmh_cli.features.extraction import Features
    from pmh_cli.matching.picture import Picture


def features_of(stored_image: StoredImage) -> "Features":
    from pmh_cli.features.extraction import Features

    with stored_image.shard.reader() as read:
        [image] = read("images", stored_image.row, stored_image.row + 1)
        start, stop = read("offsets", stored_image.row, stored_image.row + 2).tolist()
        arrays = [read(name, start, stop) for name in ("points", "descriptors")]
    return Features(tuple(image["frame"].tolist()), *arrays)


@lru_cache(maxsize=48)
def load(stored_image: StoredImage) -> "Picture":
    """Raises Unreadable if the file no longer has the content that was extracted."""
    from pmh_cli.matching.picture import Picture

    with stored_image.shard.reader() as read:
        [image], global_descriptor = (
            read(n, stored_image.row, stored_image.row + 1) for n in ("images", GLOBAL)
        )
    sources.require_unchanged(stored_image.path, *stored_image.stat, image["digest"].tobytes())
    size, features = (int(image["width"]), int(image["height"])), features_of(stored_image)
    return Picture(
        stored_image.path, size, features, global_descriptor, truncated=bool(image["truncated"])
    )
