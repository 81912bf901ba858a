"""Each container's members, kept so that an unchanged container is not opened again."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from pmh_cli.base.texts import Texts, pack_pairs, unpack_pairs
from pmh_cli.base.timelines import SIDE
from pmh_cli.sources.members import MEMBER, Members
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import StoredFile, is_ours, write_file


def listing_path(work: WorkFolder, container: str) -> Path:
    return (
        work.root / "containers" / f"{hashlib.sha256(os.fsencode(container)).hexdigest()[:32]}.h5"
    )


def was_opened(work: WorkFolder, path: str) -> bool:
    return listing_path(work, path).exists()


def write_listing(path: Path, stamp: str, members: Members) -> None:
    timelines = list(members.timelines.values()) or [np.empty((0, SIDE, SIDE), np.uint8)]
    arrays = {
        "names": members.names.packed,
        "members": members.rows,
        "faults": pack_pairs(members.faults),
        "videos": np.array(list(members.timelines), np.uint64),
        "tick_offsets": np.cumsum([0, *map(len, members.timelines.values())]),
        "ticks": np.concatenate(timelines) if timelines[1:] else timelines[0],
    }
    meta = {"ignored": members.ignored, "unopened": members.unopened, "entered": members.entered}
    write_file(path, "container", stamp, arrays, meta)


def read_listing(file: StoredFile) -> Members:
    """Without the timelines."""
    with file.reader() as read:
        names, rows, packed = (read(name, 0, None) for name in ("names", "members", "faults"))
    return Members(Texts(names), rows.view(MEMBER), unpack_pairs(packed), **file.meta)


def read_timeline(file: StoredFile, video: int) -> np.ndarray:
    """Empty if the listing has no such video."""
    rows = np.flatnonzero(file.read("videos") == video)
    start, stop = file.read("tick_offsets", rows[0], rows[0] + 2) if len(rows) else (0, 0)
    return file.mapped("ticks")[start:stop]


def keep_listings(work: WorkFolder, containers: Iterable[str]) -> None:
    """Delete those of other containers."""
    kept = {listing_path(work, container) for container in containers}
    for path in work.listings():
        if path not in kept and is_ours(path):
            path.unlink()
