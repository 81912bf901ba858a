"""Loading an image of the collection, with its features, on a worker."""

from functools import lru_cache
from typing import TYPE_CHECKING

from pmh_cli import sources
from pmh_cli.store.collection import Subject

if TYPE_CHECKING:
    from pmh_cli.features.extraction import Features
    from pmh_cli.verify.picture import Picture


def stored_features(subject: Subject) -> "Features":
    from pmh_cli.features.extraction import Features

    with subject.shard.reader() as read:
        [image] = read("images", subject.row, subject.row + 1)
        start, stop = read("offsets", subject.row, subject.row + 2).tolist()
        arrays = [read(name, start, stop) for name in ("points", "descriptors")]
    return Features(tuple(image["frame"].tolist()), *arrays)


@lru_cache(maxsize=48)
def load(subject: Subject) -> "Picture":
    """Raises Unreadable if the file no longer has the content that was extracted."""
    from pmh_cli.verify.picture import Picture

    with subject.shard.reader() as read:
        [image], glance = (read(n, subject.row, subject.row + 1) for n in ("images", "glances"))
    sources.require_unchanged(subject.path, *subject.stat, image["digest"].tobytes())
    size, features = (int(image["width"]), int(image["height"])), stored_features(subject)
    return Picture(subject.path, size, features, glance, truncated=bool(image["truncated"]))
