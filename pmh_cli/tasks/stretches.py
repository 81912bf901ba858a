"""The matching stretches of each two videos that have a link, found on the workers and kept."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pmh_cli.errors import PmhError
from pmh_cli.records.locations import SEPARATOR
from pmh_cli.records.pairs import equal_rows, pair_keys
from pmh_cli.records.timelines import ANCHOR, VideoMatch, geometry_of
from pmh_cli.store.collection import Collection
from pmh_cli.store.listings import listing_path, read_timeline
from pmh_cli.store.stage_file import stamp_of, try_open, write_file
from pmh_cli.tasks.context import Context
from pmh_cli.text import printable

_RULES = "1"  # change it when `videos/` gives other answers


class _Pair(NamedTuple):
    paths: tuple[str, ...]
    timelines: list[tuple[Path, int]]  # for each: its container's listing, and its hash
    anchors: np.ndarray

    @property
    def stamp(self) -> bytes:
        return stamp_of([video for _, video in self.timelines], self.anchors).encode()


def match_videos(
    ctx: Context, collection: Collection, links: np.ndarray
) -> list[VideoMatch] | None:
    """By paths and start. `links` are between rows of the catalog. None if there is no video."""
    if not collection.catalog.locations["video"].any():
        return None
    pairs, path = list(_pairs(ctx, collection, links)), ctx.work.file("stretches")
    known: dict[bytes, np.ndarray] = {}
    if file := try_open(path, _RULES):
        held = np.split(file.read("stretches"), file.read("ends"))
        known = dict(zip(file.read("stamps").tolist(), held, strict=False))
    if new := {pair.stamp: pair for pair in pairs if pair.stamp not in known}:
        known.update(zip(new, ctx.map(_match, list(new.values()), "aligning videos"), strict=True))
        known = {pair.stamp: known[pair.stamp] for pair in pairs}
        arrays = {"stamps": np.array(list(known)), "stretches": np.concatenate([*known.values()])}
        write_file(
            path, "stretches", _RULES, arrays | {"ends": np.cumsum([*map(len, known.values())])}
        )
    rows = ((*pair.paths, *times) for pair in pairs for times in known[pair.stamp].tolist())
    return sorted(map(VideoMatch._make, rows))


def _pairs(ctx: Context, collection: Collection, links: np.ndarray) -> Iterator[_Pair]:
    catalog, places = collection.catalog, collection.catalog.locations
    links = links[(places["video"][links["a"]] > 0) & (places["video"][links["b"]] > 0)]
    rows, ends = np.unique([links["a"], links["b"]], return_inverse=True)
    paths = [path.rpartition(SEPARATOR)[0] for path in catalog.paths.take(rows)]
    names = sorted(set(paths))
    numbers = {path: number for number, path in enumerate(names)}
    videos = np.array([numbers[path] for path in paths], np.int64)[ends.reshape(2, -1)]
    for some in equal_rows(pair_keys(*videos)):
        own, backward = links[some], np.greater(*videos[:, some])
        frames = np.array([own["a"], own["b"]])
        sizes = collection.sizes[catalog.files["image"][frames]]
        geometry = geometry_of(own["homography"].reshape(-1, 3, 3), *sizes)
        geometry[~own["homography"].any(axis=1)] = np.eye(3)  # an unverified link has none
        geometry[backward], frames[:, backward] = (
            np.linalg.pinv(geometry[backward]),
            frames[::-1, backward],
        )
        anchors = np.zeros(len(own), ANCHOR)
        anchors["a"], anchors["b"] = places["offset"][frames] / 1000
        anchors["inliers"], anchors["geometry"] = own["inliers"], geometry
        timelines = [
            (listing_path(ctx.work, catalog.located(row).file), int(places["video"][row]))
            for row in frames[:, 0]
        ]
        yield _Pair(tuple(names[one] for one in sorted(videos[:, some[0]])), timelines, anchors)


def _match(pair: _Pair) -> np.ndarray:
    from pmh_cli.videos.stretches import matching_stretches

    timelines = []
    for name, (path, video) in zip(pair.paths, pair.timelines, strict=True):
        if not (file := try_open(path)):
            raise PmhError(f"the timeline of {printable(name)} is missing. `pmh run` rebuilds it")
        timelines.append(read_timeline(file, video))
    return matching_stretches(timelines[0], timelines[1], pair.anchors)
