"""The collection as the later stages see it: each image's facts, and where its features lie."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pmh_cli import sources
from pmh_cli.base.graph import ORDINARY, REFERENCE, equal_rows, pair_ends
from pmh_cli.base.members import Member
from pmh_cli.base.settings import Settings
from pmh_cli.base.texts import pack_texts, unpack_texts
from pmh_cli.store.catalog import OWN_ROOT, Catalog, read_catalog
from pmh_cli.store.features import (
    GLOBAL,
    IMAGE,
    OTHER_PICTURES,
    live_rows,
    open_features,
    read_features,
)
from pmh_cli.store.folder import WorkFolder, shard_of
from pmh_cli.store.stage_file import StoredFile

_FACTS = [name for name in IMAGE.names or () if name not in ("id", "digest", "frame")]
_HEX = np.array([b"%02x" % byte for byte in range(256)])
_IN_PART = {
    ("truncated", 1): "truncated: only the part before the cut was read",
    ("sealed", OTHER_PICTURES): "only the first of its frames or pages was read",
}
if TYPE_CHECKING:
    from pmh_cli.features.extraction import Features
    from pmh_cli.matching.picture import Picture


class StoredImage(NamedTuple):
    """What a worker needs to load one image."""

    image: int
    path: str
    stat: tuple[int, int]  # the file's size and modification time when it was scanned
    shard: StoredFile
    row: int

    def __hash__(self) -> int:
        return hash((self.path, self.stat, self.shard.stamp, self.row))


@dataclass(frozen=True)
class Collection:
    catalog: Catalog
    shards: dict[int, StoredFile]
    # By image id:
    images: np.ndarray  # the facts of IMAGE
    rows: np.ndarray  # in its feature shard and its word shard; -1 if it is deleted or not read yet
    first_files: np.ndarray
    usable: np.ndarray
    sides: np.ndarray | None  # only in a leak check, where a pair needs an image of each side

    @classmethod
    def open(cls, work: WorkFolder, settings: Settings, catalog: Catalog) -> "Collection":
        shards, live = open_features(work, settings.of_stage("extract")), catalog.live
        images = np.zeros(len(live), [(name, IMAGE[name]) for name in _FACTS])
        rows = np.full(len(live), -1, np.int32)
        for shard in shards.values():
            table = shard.read("images")
            kept = live_rows(table, catalog)
            images[table["id"][kept]], rows[table["id"][kept]] = table[_FACTS][kept], kept
        usable = (rows >= 0) & (images["skipped"] == 0)
        sides = catalog.sides if settings.cross_only else None
        return cls(catalog, shards, images, rows, catalog.first_files, usable, sides)

    @classmethod
    def stored(cls, work: WorkFolder, settings: Settings) -> "Collection":
        """As the last scan found it. Empty if there was none."""
        return cls.open(work, settings, read_catalog(work) or Catalog(complete=False))

    @property
    def unread(self) -> np.ndarray:
        return self.catalog.live & (self.rows < 0)

    @property
    def usable_sides(self) -> np.ndarray:
        """0 for an image that takes no part. Outside a leak check, the others are of both sides."""
        sides = np.uint8(ORDINARY | REFERENCE) if self.sides is None else self.sides
        return sides * self.usable

    @cached_property
    def usable_files(self) -> np.ndarray:
        return self.usable[self.catalog.files["image"]]

    def stored_image(self, image: int) -> StoredImage:
        row = self.first_files[image]
        stat = self.catalog.files[row].item()[:2]
        shard = self.shards[int(shard_of(image))]
        return StoredImage(int(image), self.catalog.paths[row], stat, shard, int(self.rows[image]))

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.stack([self.images["width"], self.images["height"]], axis=1)

    def columns(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """What a Member says of each of these files, but for its group and its keeper."""
        catalog, paths = self.catalog, self.catalog.paths.take(rows)
        files = catalog.files[rows]
        images, digests = self.images[files["image"]], np.zeros((len(rows), 65), np.uint8)
        digests[:, :64] = _HEX[catalog.digests[files["image"]]].view(np.uint8)
        roots = (catalog.roots[n] if n != OWN_ROOT else "" for n in files["root"].tolist())
        folders = (
            os.path.dirname(path) if root in ("", path) else root
            for path, root in zip(paths, roots, strict=True)
        )
        return {
            "path": paths.packed,
            **{name: images[name].astype(np.int32) for name in ("width", "height")},
            "bytes": files["size"].copy(),
            "mtime_ns": files["mtime_ns"].copy(),
            "digest": digests.ravel(),
            "root": pack_texts(folders),
            "reference": files["reference"] > 0,
            "bits": images["bits"].copy(),
            **{name: images[name] > 0 for name in ("alpha", "camera", "truncated", "sealed")},
            "packed": catalog.is_packed(rows),
        }

    def members(self, paths: Sequence[str]) -> list[Member]:
        """These files of the catalog, as if they were in no group."""
        columns = self.columns(np.array([*map(self.catalog.paths.find, paths)], np.int64))
        values = {
            name: unpack_texts(column) if name in ("path", "digest", "root") else column.tolist()
            for name, column in columns.items()
        }
        rows = zip(*values.values(), strict=True)
        return [Member(group=0, **dict(zip(values, row, strict=True))) for row in rows]

    def global_descriptors(self, ids: np.ndarray) -> np.ndarray:
        from pmh_cli.features.global_descriptor import GLOBAL_BYTES  # loads OpenCV

        global_descriptors, numbers = np.empty((len(ids), GLOBAL_BYTES), np.uint8), shard_of(ids)
        for here in equal_rows(numbers):
            global_descriptors[here] = self.shards[numbers[here[0]]].mapped(GLOBAL)[
                self.rows[ids[here]]
            ]
        return global_descriptors

    def contents(self, ids: np.ndarray) -> np.ndarray:
        """The first 64 bits of their digests."""
        return self.catalog.digests.view("<u8")[:, 0][ids]

    def fingerprints(self, keys: np.ndarray) -> np.ndarray:
        """Of each pair's ids and contents, so that what is remembered cannot pass to another."""
        a, b = map(self.contents, pair_ends(keys))
        return a ^ b >> np.uint64(1) ^ keys.astype(np.uint64)

    def are_live(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """For each pair of ids, whether the collection still has both images."""
        live = np.flatnonzero(self.catalog.live)
        return np.isin(a, live) & np.isin(b, live)

    def skipped(self) -> list[tuple[str, str]]:
        """Each file that is left out, with the reason. For a check, also each read in part."""
        found = list(self.catalog.problems)
        reasons: dict[int, list[str]] = {}
        images = self.catalog.files["image"]
        for row in np.flatnonzero(self.images["skipped"][images]):
            number = int(shard_of(images[row]))
            if number not in reasons:
                reasons[number] = unpack_texts(self.shards[number].read("reasons"))
            found.append((self.catalog.paths[row], reasons[number][self.rows[images[row]]]))
        if self.catalog.scope.get("thorough"):
            for (fact, value), reason in _IN_PART.items():
                # The reader of an animation that was opened as a video names its own faults.
                in_part = (self.images[fact] == value) & (self.catalog.videos == 0)
                paths = self.catalog.paths.take(np.flatnonzero(in_part[images]))
                found += [(path, reason) for path in paths]
        return sorted(found)


def features_of(stored_image: StoredImage) -> "Features":
    return read_features(stored_image.shard, [stored_image.row]).each()[0]


@lru_cache(maxsize=48)
def load(stored_image: StoredImage) -> "Picture":
    """For a worker. Raises Unreadable if the file no longer has the content that was extracted."""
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
