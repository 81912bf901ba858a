"""Feature shards: what extraction learnt about each image, in flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import (
    StoredFile,
    pack_texts,
    stamp_of,
    try_open,
    unpack_texts,
    write_file,
)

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
    glances: np.ndarray  # (n, bytes): whole-image signatures
    offsets: np.ndarray  # (n + 1,)
    points: np.ndarray
    descriptors: np.ndarray


def write_features(path: Path, shard: FeatureShard, settings: dict[str, Any]) -> None:
    arrays = {**vars(shard), "reasons": pack_texts(shard.reasons)}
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
    files = {file.path: file for file, _ in rows}
    reasons = {path: unpack_texts(file.read("reasons")) for path, file in files.items()}
    spans = [file.read("offsets", row, row + 2) for file, row in rows]

    def each(name: str) -> np.ndarray:
        return np.concatenate([file.read(name, row, row + 1) for file, row in rows])

    def ragged(name: str) -> np.ndarray:
        pieces = zip(rows, spans, strict=True)
        return np.concatenate([file.read(name, *span) for (file, _), span in pieces])

    return FeatureShard(
        each("images"),
        [reasons[file.path][row] for file, row in rows],
        each("glances"),
        np.cumsum([0, *(stop - start for start, stop in spans)]),
        ragged("points"),
        ragged("descriptors"),
    )


def still_live(images: np.ndarray, digests: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Which of these rows hold an image that the catalog has now, under the same id."""
    known = np.flatnonzero(images["id"] < len(digests))
    ids = images["id"][known]
    result = np.zeros(len(images), bool)
    result[known] = live[ids] & (images["digest"][known] == digests[ids]).all(axis=1)
    return result
