"""The matching stretches of each two videos that have a link, found on the workers and kept."""

import json
from collections.abc import Iterator
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pmh_cli.base.errors import PmhError
from pmh_cli.base.graph import connected, equal_rows, pair_keys
from pmh_cli.base.pairs import EDITED, GRID, as_links, joins_at
from pmh_cli.base.text import printable
from pmh_cli.base.texts import pack_texts
from pmh_cli.base.timelines import ANCHOR, KEY_FRAME, STRETCH, Video, geometry_of
from pmh_cli.base.version import RULES_VERSION
from pmh_cli.decisions.rows import Decided
from pmh_cli.stages.group.apart import Apart
from pmh_cli.stages.group.links import links_of_files
from pmh_cli.store.cache import TEXT
from pmh_cli.store.catalog import Catalog
from pmh_cli.store.collection import Collection
from pmh_cli.store.listings import listing_path, read_timeline
from pmh_cli.store.stage_file import open_file, stamp_of, try_open
from pmh_cli.workers.context import Context


class _Pair(NamedTuple):
    paths: tuple[str, ...]
    timelines: list[tuple[Path, int]]  # for each: its container's listing, and its hash
    key_frames: list[np.ndarray]
    anchors: np.ndarray

    @property
    def stamp(self) -> bytes:
        videos = [video for _, video in self.timelines]
        return stamp_of(videos, *self.key_frames, self.anchors).encode()


def match_videos(ctx: Context, collection: Collection, decided: Decided) -> dict[str, np.ndarray]:
    """The arrays of videos.csv, by paths and start. None, if there is no video."""
    if not collection.catalog.video_files:
        return {}
    pairs = list(_pairs(ctx, collection, *_evidence(ctx, collection, decided)))
    keys = np.array([pair.stamp for pair in pairs], "S32")
    cache = ctx.cache("stretches", RULES_VERSION, TEXT)
    known, found = cache.find(keys)
    found[~known] = ctx.map(_match, list(compress(pairs, ~known)), "aligning videos")
    cache.add(keys[~known], found[~known])
    rows = sorted(
        (pair.paths, tuple(stretch))
        for pair, text in zip(pairs, found, strict=True)
        for stretch in json.loads(text)
    )
    return {
        "video_paths": pack_texts(path for paths, _ in rows for path in paths),
        "stretches": np.array([stretch for _, stretch in rows], STRETCH),
    }


def _evidence(ctx: Context, collection: Collection, decided: Decided) -> tuple[np.ndarray, ...]:
    """The links between key frames that join at the default level, and each image's picture.

    The links are between rows of the catalog. Their boxes leave out bars and other padding.
    """
    catalog, verdicts = collection.catalog, open_file(ctx.work.file("verdicts")).read("verdicts")
    frames = np.count_nonzero(catalog.videos[[verdicts["a"], verdicts["b"]]], axis=0)
    # A photo may stand between two frames that show it. A logo that both contain may not.
    wanted = (frames == 2) | ((frames == 1) & (verdicts["relation"] <= EDITED))
    verdicts = verdicts[wanted & joins_at(verdicts["relation"], "partial")]
    links = as_links(verdicts)
    for number, end in enumerate("ab"):
        sizes = np.tile(collection.sizes[links[end]], 2)
        links["box"][:, number] = _boxes(verdicts["mask"][:, number]) * sizes
    links = links_of_files(collection, Apart.of(catalog, decided), links)
    links = links[catalog.locations["video"][[links["a"], links["b"]]].all(axis=0)]
    return links, connected(verdicts["a"], verdicts["b"], len(collection.sizes))


def _boxes(masks: np.ndarray) -> np.ndarray:
    """Around packed masks, in shares. An empty one, as of an unverified link, gives the frame."""
    cells = np.unpackbits(masks, axis=1).reshape(-1, GRID, GRID)
    used = np.stack([cells.any(axis=1), cells.any(axis=2)], axis=1)
    before, after = used.argmax(axis=2), used[..., ::-1].argmax(axis=2)
    return np.hstack([before, GRID - before - after]) / GRID


def _pairs(
    ctx: Context, collection: Collection, links: np.ndarray, pictures: np.ndarray
) -> Iterator[_Pair]:
    catalog, places = collection.catalog, collection.catalog.locations
    names, numbers = sorted(catalog.video_files), np.zeros(len(places), np.int64)
    for number, name in enumerate(names):
        numbers[catalog.video_files[name]] = number
    videos = numbers[[links["a"], links["b"]]]
    for some in equal_rows(pair_keys(*videos)):
        own, backward = links[some], np.greater(*videos[:, some])
        frames = np.array([own["a"], own["b"]])
        sizes = collection.sizes[catalog.files["image"][frames]]
        geometry = geometry_of(own["homography"], *sizes)
        geometry[~own["homography"].any(axis=(1, 2))] = np.eye(3)  # an unverified link has none
        boxes = own["box"].swapaxes(0, 1) / np.tile(sizes, 2)
        geometry[backward] = np.linalg.pinv(geometry[backward])
        frames[:, backward], boxes[:, backward] = frames[::-1, backward], boxes[::-1, backward]
        anchors = np.zeros(len(own), ANCHOR)
        anchors["a"], anchors["b"] = places["offset"][frames] / 1000
        anchors["inliers"], anchors["geometry"] = own["inliers"], geometry
        anchors["boxes"] = boxes.swapaxes(0, 1)
        timelines = [
            (listing_path(ctx.work, catalog.located(row).file), int(places["video"][row]))
            for row in frames[:, 0]
        ]
        paths = tuple(names[one] for one in sorted(videos[:, some[0]]))
        key_frames = _key_frames(catalog, [catalog.video_files[one] for one in paths], pictures)
        yield _Pair(paths, timelines, key_frames, np.sort(anchors, order=["a", "b"]))


def _key_frames(catalog: Catalog, rows: list[list[int]], pictures: np.ndarray) -> list[np.ndarray]:
    """Of two videos. Pictures are numbered anew, so that other images do not change the stamp."""
    both = rows[0] + rows[1]
    labels = pictures[catalog.files["image"][both]]
    _, first, which = np.unique(labels, return_index=True, return_inverse=True)
    found = np.zeros(len(both), KEY_FRAME)
    found["time"], found["picture"] = catalog.locations["offset"][both] / 1000, first[which]
    return [np.sort(own, order="time") for own in np.split(found, [len(rows[0])])]


def _match(pair: _Pair) -> str:
    """Its stretches, as JSON."""
    from pmh_cli.videos import matching_stretches

    timelines = []
    for name, (path, video) in zip(pair.paths, pair.timelines, strict=True):
        if not (file := try_open(path)):
            raise PmhError(f"the timeline of {printable(name)} is missing. `pmh run` rebuilds it")
        timelines.append(read_timeline(file, video))
    a, b = map(Video, timelines, pair.key_frames)
    return json.dumps(matching_stretches(a, b, pair.anchors).tolist())
