"""Stage 2, extract: the catalog in, `features/` out, for each image that has no features yet.

Workers write small parts, so an interruption loses little. Parts are then merged into shards.
"""

import os
import shutil
import zlib
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from pmh_cli import sources
from pmh_cli.base.errors import PmhError, Unreadable
from pmh_cli.base.formats import decoders
from pmh_cli.base.settings import Settings
from pmh_cli.base.text import byte_size, count, log, printable, warn_about
from pmh_cli.base.version import RULES_VERSION
from pmh_cli.features.descriptors import no_descriptors
from pmh_cli.store import migrations
from pmh_cli.store.catalog import Catalog
from pmh_cli.store.collection import Collection
from pmh_cli.store.features import (
    IMAGE,
    OTHER_PICTURES,
    FeatureShard,
    Packed,
    gather,
    has_histograms,
    live_rows,
    open_features,
    write_features,
)
from pmh_cli.store.folder import WorkFolder, shard_of
from pmh_cli.store.migrations import Doubt
from pmh_cli.store.sketches import GATHERED
from pmh_cli.store.stage_file import StoredFile
from pmh_cli.workers import Lost
from pmh_cli.workers.compiling import compile_extractor, compile_kernels, load_extractor
from pmh_cli.workers.context import Context, batched
from pmh_cli.workers.fetching import in_parts
from pmh_cli.workers.worker import time_limit

_MOST_DEAD = 0.25  # share of deleted images at which a shard is written again without them
_WAVE = 8192  # images for each worker between two saves
# For the estimate of disk:
_BYTES_AN_IMAGE = 800
_BYTES_A_FEATURE, _BYTES_A_SKETCH = 46, 4  # in all stages' files; half the sketches are repeats
_BYTES_A_CANDIDATE, _BYTES_A_PAIR = 45, 16  # listed, and in a run
# A sketch collides by chance with one in this many images, and a fifth of those have a score.
_CHANCE, _SCORED = 9e6, 0.2
_FACTS = ("width", "height", "bits", "alpha", "camera", "sealed", "truncated")


class _Job(NamedTuple):
    image: int
    path: str
    size: int
    mtime_ns: int
    digest: bytes
    lost: Lost | None = None  # how it killed its worker, if it did


def upgrade(ctx: Context, catalog: Catalog) -> Catalog:
    """Comes before `run`. The catalog in which the images that a release misread are new."""
    if not (files := migrations.doubted_features(ctx.work, ctx.settings)):
        return catalog
    doubts, found = migrations.doubts(files, catalog), {}
    rows = catalog.first_files[doubts[:, 0]]
    with ctx.progress("upgrading", len(doubts), "image") as bar:
        for part in in_parts(ctx, catalog, rows):
            for wave in batched(range(len(rows))[part], _WAVE * ctx.executor.workers):
                jobs = [(catalog.paths[rows[n]], Doubt(*doubts[n].tolist())) for n in wave]
                findings = ctx.map_reads(partial(_examine, ctx.settings), jobs, 128, bar)
                for (_, doubt), one in zip(jobs, findings, strict=True):
                    if one:
                        found[doubt.image] = one if isinstance(one, str) else migrations.MISREAD
    return migrations.store_findings(ctx.work, catalog, files, found)


def _examine(settings: Settings, job: tuple[str, Doubt]) -> str:
    with time_limit(settings.time_limit):
        return sources.read(job[0], migrations.examine, job[1], settings)


def run(ctx: Context, catalog: Catalog) -> int:
    """Returns the number of images that were read in this call."""
    settings, workers = ctx.settings, ctx.executor.workers
    _merge_parts(ctx, catalog, tidy=True)
    # A skipped image is tried again when any of these has changed.
    limits = (settings.max_pixels, settings.time_limit, decoders(), RULES_VERSION)
    conditions = zlib.crc32(repr(limits).encode()) or 1
    known = Collection.open(ctx.work, settings, catalog)
    again = (known.images["skipped"] > 0) & (known.images["conditions"] != conditions)
    missing, first = np.flatnonzero(known.unread | again), known.first_files
    _check_disk(ctx, len(missing), int(catalog.live.sum()))
    ctx.executor.check_visible(
        [catalog.paths[r] for r in first[missing[:: len(missing) // 16 + 1]]]
    )
    if len(missing):
        compile_extractor(ctx)
    describe = partial(_write_part, ctx.work, settings, conditions)
    size = int(np.clip(len(missing) // (12 * workers), 2, 128 if settings.features else 512))
    warnings: list[tuple[str, str]] = []
    with ctx.progress("extracting", len(missing), "image") as bar:
        parts = (missing[part].tolist() for part in in_parts(ctx, catalog, first[missing]))
        for wave in (wave for part in parts for wave in batched(part, _WAVE * workers)):
            jobs = [_job(catalog, image, first[image]) for image in wave]
            said, killers = ctx.map_batches(describe, jobs, size, bar)
            skips = [[job._replace(lost=lost)] for job, lost in killers]
            warnings += said + [one for [one] in ctx.map(describe, skips, "extracting")]
            _merge_parts(ctx, catalog)
    warn_about(warnings)
    if len(missing):
        compile_kernels(ctx)
    return len(missing) - sum(warning.startswith("skipped") for _, warning in warnings)


def _job(catalog: Catalog, image: int, row: int) -> _Job:
    size, mtime_ns = catalog.files[row].item()[:2]
    return _Job(image, catalog.paths[row], size, mtime_ns, catalog.digests[image].tobytes())


def _read(file: BinaryIO, settings: Settings) -> tuple[Any, Any, Any, bool]:
    from pmh_cli.features.extraction import extract
    from pmh_cli.images.other_pictures import holds_other_pictures

    features, thumbnail, info = extract(file, settings)
    others = info.sealed and holds_other_pictures(file, info.format, settings.max_pixels)
    return features, thumbnail, info, others


def _describe(job: _Job, settings: Settings) -> tuple[Any, Any, Any, bool]:
    if job.lost and job.lost.timed_out:
        limit = f"{settings.time_limit} s, the limit set by --time-limit"
        raise Unreadable(f"not decoded within {limit}")
    if job.lost and job.lost.crashed:
        raise Unreadable("it crashed the decoder")
    if job.lost:
        why = "its worker was killed, probably for lack of memory; the next run tries again"
        raise Unreadable(why, transient=True)
    with time_limit(settings.time_limit):
        try:
            return sources.read(job.path, _read, settings)
        finally:
            sources.require_unchanged(job.path, job.size, job.mtime_ns, job.digest)


def _write_part(
    work: WorkFolder, settings: Settings, conditions: int, jobs: Sequence[_Job]
) -> list[tuple[str, str]]:
    """Returns the files to warn about, each with the warning."""
    import cv2

    from pmh_cli.features.global_descriptor import GLOBAL_BYTES, describe_thumbnails

    cv2.setNumThreads(1)
    load_extractor(settings)
    images, thumbnails = np.zeros(len(jobs), IMAGE), []
    reasons, counts, warnings = [""] * len(jobs), np.zeros(len(jobs), np.int64), []
    points, descriptors = [np.empty((0, 4), np.float32)], [no_descriptors()]
    images["id"] = [job.image for job in jobs]
    images["digest"] = np.frombuffer(b"".join(job.digest for job in jobs), np.uint8).reshape(-1, 32)
    facts = images[[*_FACTS, "frame"]]
    for row, job in enumerate(jobs):
        try:
            features, thumbnail, info, others = _describe(job, settings)
        except Unreadable as error:
            images["skipped"][row] = True
            images["conditions"][row] = 0 if error.transient else conditions
            reasons[row] = str(error)
            warnings.append((job.path, f"skipped: {error}"))
            continue
        facts[row] = (*attrgetter(*_FACTS)(info), features.frame)
        if others:
            images["sealed"][row] = OTHER_PICTURES
        counts[row] = len(features.points)
        thumbnails.append(thumbnail)
        points.append(features.points)
        descriptors.append(features.descriptors)
        if info.truncated:
            warnings.append((job.path, "truncated: matched on the part that decodes"))
    global_descriptors = np.zeros((len(jobs), GLOBAL_BYTES), np.uint8)
    global_descriptors[images["skipped"] == 0] = describe_thumbnails(thumbnails)
    arrays = (np.r_[0, np.cumsum(counts)], np.vstack(points), np.vstack(descriptors))
    part = FeatureShard(images, reasons, global_descriptors, Packed.of(images["frame"], *arrays))
    write_features(work.shard("parts", jobs[0].image), part, settings.of_stage("extract"))
    return warnings


def _merge_parts(ctx: Context, catalog: Catalog, *, tidy: bool = False) -> None:
    """Afterwards there are no parts, and every shard is whole and has the current settings.

    With `tidy`, that includes those that get no new part, but are old or have many deleted images.
    """
    work, settings = ctx.work, ctx.settings.of_stage("extract")
    shards = open_features(work, settings)
    parts = open_features(work, settings, "parts")
    fresh: dict[int, dict[int, tuple[StoredFile, int]]] = defaultdict(dict)
    for part in parts.values():
        for image, row in _ids_and_rows(part, catalog).tolist():
            fresh[int(shard_of(image))][image] = (part, row)
    tasks, wanted = [], set(shards)
    for number in sorted({*fresh, *(shards if tidy else ())}):
        rows, worn = fresh.get(number, {}), False
        if shard := shards.get(number):
            kept = _ids_and_rows(shard, catalog)
            worn = len(kept) <= (1 - _MOST_DEAD) * shard.length("images") or has_histograms(shard)
            if rows or worn:
                rows = {image: (shard, row) for image, row in kept.tolist()} | rows
        if rows:
            wanted.add(number)
            tasks.append((number, [rows[image] for image in sorted(rows)]))
        elif worn:
            wanted.remove(number)
    (work.root / "features").mkdir(exist_ok=True)
    for some in batched(tasks, 16 * ctx.executor.workers):
        ctx.map(partial(_merge, work, settings), some, "merging")
        for number, _ in some:
            os.replace(work.scratch(number), work.shard("features", number))
    work.keep_only("features", wanted)
    work.keep_only("parts")


def _merge(work: WorkFolder, settings: dict[str, Any], task: tuple[int, list]) -> None:
    """Writes beside the shard that it reads, so that the task can be repeated."""
    number, rows = task
    write_features(work.scratch(number), gather(rows), settings)


def _ids_and_rows(file: StoredFile, catalog: Catalog) -> np.ndarray:
    """Of the images that the catalog still has."""
    images = file.read("images")
    rows = live_rows(images, catalog)
    return np.c_[images["id"][rows], rows]


def _check_disk(ctx: Context, new: int, total: int) -> None:
    lasting, scratch = estimate(ctx.settings, new, total)
    free = shutil.disk_usage(ctx.work.root).free
    need = (
        f"{count(new, 'new image')} will need about {byte_size(lasting + scratch)} of disk, "
        f"{byte_size(scratch)} of it for scratch files; {byte_size(free)} is free"
    )
    if lasting + scratch > free:
        raise PmhError(
            f"{need} in {printable(ctx.work.root)}. "
            "Free some space, or choose another folder with --work"
        )
    if new >= 1000:
        log.info("%s.", need)


def estimate(settings: Settings, new: int, total: int) -> tuple[int, int]:
    """The bytes that stay and the most that are needed for a while, for `new` of `total` images."""
    sketches = settings.sketch_count if settings.features else 0
    pairs = sketches * min(total / _CHANCE, 2)  # an image has, since a bucket's pairs are bounded
    pairs *= _SCORED if settings.verify and settings.min_collisions == 1 else 1
    each = _BYTES_AN_IMAGE + settings.features * _BYTES_A_FEATURE + sketches * _BYTES_A_SKETCH
    each += _BYTES_A_CANDIDATE * int(
        min(pairs, settings.max_candidates if settings.verify else pairs)
    )
    runs = _BYTES_A_PAIR * pairs * min(2 * new, total)
    gathered = new * sketches * _BYTES_A_SKETCH / GATHERED
    return new * each, int(runs + gathered)
