"""One image, as a task names it and as a worker loads it."""

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from pmh_cli.sources.local import digest_files, has_changed
from pmh_cli.store.files import StoredFile

if TYPE_CHECKING:
    from pmh_cli.verify.picture import Picture


class Subject(NamedTuple):
    image: int
    path: str
    stat: tuple[int, int]  # the file's size and modification time when it was scanned
    shard: StoredFile
    row: int

    def __hash__(self) -> int:
        return hash((self.path, self.stat, self.shard.stamp, self.row))


@lru_cache(maxsize=48)
def load(subject: Subject) -> "Picture":
    """Raises Unreadable if the file no longer has the content that was extracted."""
    from pmh_cli.features.extraction import Features
    from pmh_cli.images.raster import Unreadable
    from pmh_cli.verify.picture import Picture

    shard, row = subject.shard, subject.row
    [image] = shard.read("images", row, row + 1)
    if has_changed(subject.path, *subject.stat):
        [digest] = digest_files([subject.path])
        if digest != image["digest"].tobytes():
            raise Unreadable(digest if isinstance(digest, str) else "changed since it was scanned")
    span = shard.read("offsets", row, row + 2)
    features = Features(
        tuple(image["frame"].tolist()),
        shard.read("points", *span),
        shard.read("descriptors", *span),
    )
    size = (int(image["width"]), int(image["height"]))
    glance = shard.read("glances", row, row + 1)
    return Picture(subject.path, size, features, glance, truncated=bool(image["truncated"]))


def load_libraries() -> None:
    """Verification's imports and numba's start take two seconds, which an idle worker can spare."""
    import numpy as np

    import pmh_cli.verify.pair  # noqa: F401
    from pmh_cli.verify.correspondences import nearest_two

    nearest_two(np.zeros((2, 2), np.float32))
