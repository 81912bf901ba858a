"""Feature shards: what extraction learnt about each image, in flat arrays."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pmh_cli.base.texts import pack_texts, unpack_texts
from pmh_cli.features.descriptors import no_descriptors
from pmh_cli.store.catalog import Catalog
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import StoredFile, stamp_of, try_open, write_file

if TYPE_CHECKING:
    from pmh_cli.features.extraction import Features

GLOBAL = "glances"  # the stored name of the array of global descriptors
OTHER_PICTURES = 2  # as `sealed`: what else the file holds is other frames or pages
IMAGE = np.dtype(
    [
        ("id", "<i8"),
        ("digest", "u1", (32,)),
        ("width", "<i4"),
        ("height", "<i4"),
        ("frame", "<i4", (2,)),
        ("bits", "u1"),
        ("alpha", "u1"),
        ("camera", "u1"),
        ("sealed", "u1"),
        ("truncated", "u1"),
        ("skipped", "u1"),
        ("conditions", "<u4"),  # limits and decoders under which it was skipped; 0: try again
    ]
)


class Packed(NamedTuple):
    """Some images' features as they are stored. Image `i` owns `offsets[i]:offsets[i + 1]`."""

    frames: np.ndarray  # (images, 2)
    offsets: np.ndarray
    points: np.ndarray  # as `features/points.py` packs them
    descriptors: np.ndarray

    @classmethod
    def of(cls, frames: Any, offsets: np.ndarray, points: np.ndarray, described: Any) -> "Packed":
        """From points that are not packed."""
        frames = np.array(frames, np.int32).reshape(-1, 2)
        if not len(points):  # numba need not be loaded
            return cls(frames, offsets, np.empty((0, 5), np.uint8), no_descriptors())
        from pmh_cli.features.points import pack_points

        return cls(frames, offsets, pack_points(frames, offsets, points), described)

    @classmethod
    def joined(cls, sets: Sequence["Features"]) -> "Packed":
        offsets = np.cumsum([0, *(len(one.points) for one in sets)])
        points = np.concatenate([one.points for one in sets])
        descriptors = np.concatenate([one.descriptors for one in sets])
        return cls.of([one.frame for one in sets], offsets, points, descriptors)

    def unpacked(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The same four arrays, with frames and points in float32."""
        points = np.empty((0, 4), np.float32)
        if len(self.points):
            from pmh_cli.features.points import unpack_points

            points = unpack_points(self.frames, self.offsets, self.points)
        return self.frames.astype(np.float32), self.offsets, points, self.descriptors

    def each(self) -> list["Features"]:
        from pmh_cli.features.extraction import Features

        points, spans = self.unpacked()[2], itertools.pairwise(self.offsets.tolist())
        return [
            Features(tuple(frame), points[start:stop], self.descriptors[start:stop])
            for frame, (start, stop) in zip(self.frames.tolist(), spans, strict=True)
        ]


@dataclass(frozen=True)
class FeatureShard:
    images: np.ndarray  # (n,) IMAGE, by ascending id
    reasons: list[str]  # why each image was skipped, or ""
    global_descriptors: np.ndarray  # (n, bytes)
    features: Packed


def write_features(path: Path, shard: FeatureShard, settings: dict[str, Any]) -> None:
    arrays = {"images": shard.images, "reasons": pack_texts(shard.reasons)}
    arrays |= {GLOBAL: shard.global_descriptors, **shard.features._asdict()}
    del arrays["frames"]  # a column of the images
    stamp = stamp_of(settings, shard.images, shard.reasons, shard.features.offsets)
    write_file(path, "features", stamp, arrays, {"settings": settings})


def has_histograms(file: StoredFile) -> bool:
    """Before version 9, SIFT's histograms were stored in place of descriptors."""
    return file.version < 9


def read_features(file: StoredFile, rows: Any = None, most: Any = 2**31) -> Packed:
    """Of the images in these rows, or of all. Each gives its strongest `most` at most."""
    stored = file.all_mapped()
    rows = np.arange(len(stored["images"])) if rows is None else np.asarray(rows)
    starts = stored["offsets"][rows]
    sizes = np.minimum(stored["offsets"][rows + 1] - starts, most)
    spans = list(map(slice, starts.tolist(), (starts + sizes).tolist()))
    points, descriptors = (
        np.concatenate([stored[name][span] for span in spans]) for name in ("points", "descriptors")
    )
    frames, offsets = stored["images"]["frame"][rows], np.r_[0, np.cumsum(sizes)]
    if not has_histograms(file):
        return Packed(frames, offsets, points, descriptors)
    from pmh_cli.features.projection import project

    return Packed.of(frames, offsets, points, project(descriptors))


def open_features(
    work: WorkFolder, settings: dict[str, Any], kind: str = "features"
) -> dict[int, StoredFile]:
    """The shards, or the parts of shards, that are whole and were made with these settings."""
    files = {number: try_open(path) for number, path in work.shards(kind).items()}
    return {n: file for n, file in files.items() if file and file.meta["settings"] == settings}


def gather(rows: Sequence[tuple[StoredFile, int]]) -> FeatureShard:
    """One shard from these rows of these files."""
    pieces, reasons = [], []
    for file, own in itertools.groupby(rows, key=lambda one: one[0]):
        wanted, texts = [row for _, row in own], unpack_texts(file.read("reasons"))
        reasons += [texts[row] for row in wanted]
        frames, offsets, *ragged = read_features(file, wanted)
        each = [file.read(name)[wanted] for name in ("images", GLOBAL)]
        pieces.append((*each, frames, np.diff(offsets), *ragged))
    images, global_descriptors, frames, sizes, *ragged = map(
        np.concatenate, zip(*pieces, strict=True)
    )
    features = Packed(frames, np.r_[0, np.cumsum(sizes)], *ragged)
    return FeatureShard(images, reasons, global_descriptors, features)


def live_rows(images: np.ndarray, catalog: Catalog) -> np.ndarray:
    """The rows of IMAGE that hold an image which the catalog has now, under the same id."""
    known = np.flatnonzero(images["id"] < len(catalog.digests))
    ids = images["id"][known]
    same_content = (images["digest"][known] == catalog.digests[ids]).all(axis=1)
    return known[catalog.live[ids] & same_content]
