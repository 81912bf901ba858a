"""`query`: the places where a picture, or a part of it, appears in the collection."""

import os
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from pmh_cli import sources
from pmh_cli.base.errors import PmhError, Unreadable, UsageError
from pmh_cli.base.members import Box
from pmh_cli.base.pairs import DUPLICATE, OVERLAP, Link
from pmh_cli.base.settings import Settings
from pmh_cli.base.text import printable
from pmh_cli.commands.query.finds import Finds
from pmh_cli.commands.query.lookup import Lookup, QueryDirectory
from pmh_cli.commands.query.moments import key_frames_by_time
from pmh_cli.features.extraction import FEW_FEATURES, describe, describe_file
from pmh_cli.features.global_descriptor import NEAR, global_distance
from pmh_cli.images.decode import decode
from pmh_cli.images.geometry import shifting
from pmh_cli.matching.picture import VIEW_PIXELS, Picture
from pmh_cli.minhash.estimate import Estimator
from pmh_cli.stages import index
from pmh_cli.store.features import GLOBAL
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import try_open
from pmh_cli.store.state import open_work


def search(
    work: str | os.PathLike[str],
    image: str | os.PathLike[str],
    box: Box | None = None,
    top: int = 100,
    rank: str = "match",
    level: str | None = None,
) -> tuple[list[Link], float]:
    """The links, best first, and the seconds that the search took."""
    start = time.perf_counter()
    folder, _, settings = open_work(work)
    _require_index(folder)
    if box and not settings.features:
        raise UsageError("--box needs features, and `whole` has none. Run with --preset default")
    level = level or ("any" if settings.level == "any" else "partial")
    lookup = Lookup(folder)
    with ExitStack() as stack:
        stack.enter_context(sources.using(directory := QueryDirectory(lookup.catalog, stack)))
        path = sources.absolute(os.fspath(image))
        links = _search(lookup, settings, directory, path, box, top, rank, level)
    return links, time.perf_counter() - start


def _search(
    lookup: Lookup,
    settings: Settings,
    directory: QueryDirectory,
    path: str,
    box: Box | None,
    top: int,
    rank: str,
    level: str,
) -> list[Link]:
    try:
        directory.include(path)
        query, box, size = _read(path, box, settings)
        own = _with_digest(lookup, sources.digest_of(path))
    except Unreadable as error:
        raise PmhError(f"{printable(path)}: {error}") from error
    candidates = dict.fromkeys(own, (False,)) | dict(
        lookup.candidates(query.features, max(top, 50))
    )
    if box is None and len(query.features.points) < FEW_FEATURES:
        candidates = dict.fromkeys(_lookalikes(lookup, query, top), (False,)) | candidates
    finds = Finds(lookup, settings, level, directory.expect, whole=box is None)
    finds.compare(query, candidates.items(), own)
    if settings.features:
        finds.second_search(query, max(top, 50))
    videos = list(key_frames_by_time(lookup, query, finds.outcome()))
    for frames in videos:
        finds.compare(
            query, [(frame, (False, True)) for frame in frames[:2] if not finds.has(frame)]
        )

    found, estimator = [], Estimator(settings, lookup.vocabulary.idf)
    minhashes = estimator.minhashes(lookup.quantise(query.features))
    for verdict in finds.outcome():
        end = int(verdict["b"] == finds.query_id)  # where the query is
        number = int(verdict["ba"[end]])
        theirs = estimator.minhashes(lookup.words.bags(number)) if len(minhashes) else minhashes
        verdict["similarity"] = similarity = estimator.similarity(minhashes, theirs)
        order = (
            -similarity if rank == "similarity" else 0,
            number not in own,
            *_merit(verdict, end),
        )
        for stored_image in lookup.stored_images(number):
            a, b = (stored_image.path, path) if end else (path, stored_image.path)
            link = Link.from_verdict(verdict, a, b)
            link = _from_part(link, end, box, size) if box else link
            found.append(((*order, stored_image.path != path, stored_image.path), number, link))
    rows = [(image, link) for _, image, link in sorted(found, key=lambda one: one[0])]
    for frames in videos if rank == "match" else ():
        _order_by_time(rows, [*own, *frames] if set(own) & set(frames) else frames)
    return [link for _, link in rows[:top]]


def _order_by_time(rows: list[tuple[int, Link]], frames: list[int]) -> None:
    """A video keeps its places among the rows, and its key frames take them in this order."""
    ranks = {frame: rank for rank, frame in enumerate(dict.fromkeys(frames))}
    places = [place for place, (image, _) in enumerate(rows) if image in ranks]
    ordered = sorted((rows[place] for place in places), key=lambda row: ranks[row[0]])
    for place, row in zip(places, ordered, strict=True):
        rows[place] = row


def _merit(verdict: np.void, end: int) -> tuple[int, ...]:
    """Least for the best: copies, then what shows most of the query, then the most inliers."""
    relation, shown = int(verdict["relation"]), round(float(verdict["cover"][end]) * 4)
    return relation > DUPLICATE, relation > OVERLAP, -shown, -int(verdict["inliers"])


def _require_index(work: WorkFolder) -> None:
    for kind, command in (("catalog", "extract"), ("vocabulary", "vocab")):
        if not try_open(work.file(kind)):
            raise PmhError(f"there is no {kind} yet. Run `pmh {command}` or `pmh run` first")
    if not index.is_current(work):
        raise PmhError("the inverted file is out of date. Run `pmh index` or `pmh run` first")


def _read(
    path: str, box: Box | None, settings: Settings
) -> tuple[Picture, Box | None, tuple[int, int]]:
    """The picture or its part, the box cut to the frame, and the full size."""
    features, global_descriptor, info = sources.read(path, describe_file, settings)
    size = (info.width, info.height)
    if box is None:
        return (
            Picture(path, size, features, global_descriptor[None], truncated=info.truncated),
            None,
            size,
        )
    low, high = np.maximum(box[:2], 0), np.minimum(np.add(box[:2], box[2:]), size)
    if (high <= low).any():
        raise UsageError(f"--box lies outside the image, which is {size[0]}×{size[1]}")
    width, height = (high - low).tolist()
    grey, _ = sources.read(path, decode, round(VIEW_PIXELS * size[0] * size[1] / (width * height)))
    scale = np.divide(grey.shape[::-1], size)
    (left, top), (right, bottom) = (np.rint(edge * scale).astype(int) for edge in (low, high))
    view = np.ascontiguousarray(grey[top : max(bottom, top + 1), left : max(right, left + 1)])
    part = Picture(path, (width, height), describe(view, settings), loaded=view)
    return part, (int(low[0]), int(low[1]), width, height), size


def _with_digest(lookup: Lookup, digest: bytes) -> list[int]:
    digests, wanted = lookup.catalog.digests.view("<u8"), np.frombuffer(digest, "<u8")
    rows = np.flatnonzero(digests[:, 0] == wanted[0]).tolist()
    return [row for row in rows if lookup.live[row] and (digests[row] == wanted).all()]


def _lookalikes(lookup: Lookup, query: Picture, top: int) -> list[int]:
    assert query.global_descriptor is not None
    near: list[tuple[float, int]] = []
    for number in lookup.work.shards("features"):
        shard = lookup.shard("features", number)
        global_descriptors, images = shard.read(GLOBAL), shard.read("images")
        distances = global_distance(
            global_descriptors, np.broadcast_to(query.global_descriptor, global_descriptors.shape)
        )
        rows = (distances < NEAR) & (images["skipped"] == 0) & lookup.live[images["id"]]
        near += zip(distances[rows].tolist(), images["id"][rows].tolist(), strict=True)
    return [image for _, image in sorted(near)[:top]]


def _from_part(link: Link, end: int, box: Box, size: tuple[int, int]) -> Link:
    """A link of the part, in the whole image's coordinates."""
    assert link.box_a and link.box_b and link.homography
    shift = shifting(box[0], box[1])
    inner = np.reshape(link.homography, (3, 3))
    whole = shift @ inner if end else inner @ np.linalg.inv(shift)
    x, y, width, height = link.box_b if end else link.box_a
    link = replace(link, homography=tuple((whole.ravel() / abs(whole[2, 2])).tolist()))
    moved, share = (x + box[0], y + box[1], width, height), box[2] * box[3] / (size[0] * size[1])
    if end:
        return replace(link, box_b=moved, cover_b=link.cover_b * share)
    return replace(link, box_a=moved, cover_a=link.cover_a * share)
