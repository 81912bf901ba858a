"""Feature shards: what extraction learnt about each image, in flat arrays."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pmh_cli.base.graph import ranges
from pmh_cli.base.texts import pack_texts, unpack_texts
from pmh_cli.store.catalog import Catalog
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import StoredFile, stamp_of, try_open, write_file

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


@dataclass(frozen=True)
class FeatureShard:
    images: np.ndarray  # (n,) IMAGE, by ascending id
    reasons: list[str]  # why each image was skipped, or ""
    global_descriptors: np.ndarray  # (n, bytes)
    offsets: np.ndarray  # (n + 1,)
    points: np.ndarray
    descriptors: np.ndarray


def write_features(path: Path, shard: FeatureShard, settings: dict[str, Any]) -> None:
    arrays = {**vars(shard), "reasons": pack_texts(shard.reasons)}
    arrays[GLOBAL] = arrays.pop("global_descriptors")
    stamp = stamp_of(settings, shard.images, shard.reasons, shard.offsets)
    write_file(path, "features", stamp, arrays, {"settings": settings})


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
        wanted, offsets = [row for _, row in own], file.read("offsets")
        sizes, texts = np.diff(offsets)[wanted], unpack_texts(file.read("reasons"))
        reasons += [texts[row] for row in wanted]
        each = [file.read(name)[wanted] for name in ("images", GLOBAL)]
        features = ranges(offsets[wanted], sizes)
        ragged = [file.mapped(name).take(features, axis=0) for name in ("points", "descriptors")]
        pieces.append((sizes, *each, *ragged))
    sizes, images, global_descriptors, *arrays = map(np.concatenate, zip(*pieces, strict=True))
    return FeatureShard(images, reasons, global_descriptors, np.r_[0, np.cumsum(sizes)], *arrays)


def live_rows(images: np.ndarray, catalog: Catalog) -> np.ndarray:
    """The rows of IMAGE that hold an image which the catalog has now, under the same id."""
    known = np.flatnonzero(images["id"] < len(catalog.digests))
    ids = images["id"][known]
    same_content = (images["digest"][known] == catalog.digests[ids]).all(axis=1)
    return known[catalog.live[ids] & same_content]
