"""Loading an image of the collection, with its features, on a worker."""

from functools import lru_cache
from typing import TYPE_CHECKING

from pmh_cli import sources
from pmh_cli.store.collection import Subject

if TYPE_CHECKING:
    from pmh_cli.verify.picture import Picture


@lru_cache(maxsize=48)
def load(subject: Subject) -> "Picture":
    """Raises Unreadable if the file no longer has the content that was extracted."""
    from pmh_cli.features.extraction import Features
    from pmh_cli.verify.picture import Picture

    shard, row = subject.shard, subject.row
    with shard.reader() as read:
        [image], glance = (read(name, row, row + 1) for name in ("images", "glances"))
        start, stop = read("offsets", row, row + 2).tolist()
        arrays = [read(name, start, stop) for name in ("points", "descriptors")]
    sources.require_unchanged(subject.path, *subject.stat, image["digest"].tobytes())
    features = Features(tuple(image["frame"].tolist()), *arrays)
    size = (int(image["width"]), int(image["height"]))
    return Picture(subject.path, size, features, glance, truncated=bool(image["truncated"]))
