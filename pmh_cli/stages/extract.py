"""`extract`: SIFT features for each image in the catalog that has none yet.

Workers write small parts, so an interruption loses little. Parts are then merged into shards.
"""

import logging
import os
import shutil
import zlib
from collections import defaultdict
from functools import partial

import numpy as np

from pmh_cli.errors import PmhError
from pmh_cli.formats import decoders
from pmh_cli.settings import Settings
from pmh_cli.stages.extract_tasks import Job, describe_batch, merge_shard
from pmh_cli.store.catalog import Catalog
from pmh_cli.store.features import open_features, still_live
from pmh_cli.store.files import StoredFile
from pmh_cli.store.folder import WorkFolder, shard_of
from pmh_cli.tasks.context import Context, batched
from pmh_cli.text import byte_size, count, printable

log = logging.getLogger("pmh")
_WARNINGS = 10  # shown by name; skipped.csv has them all
_MOST_DEAD = 0.25  # share of deleted images at which a shard is written again without them
_BYTES_A_FEATURE, _BYTES_A_SKETCH = 120, 9  # in all stages' files; half the sketches are repeats


def extract(ctx: Context, catalog: Catalog) -> int:
    """Returns the number of images that were read in this call."""
    _merge_parts(ctx, catalog)
    conditions = _conditions(ctx.settings)
    missing = missing_images(ctx.work, ctx.settings, catalog, conditions)
    _check_disk(ctx, len(missing))
    first, workers = catalog.first_files, ctx.executor.workers
    ctx.executor.check_visible(
        [catalog.paths[first[i]] for i in missing[:: len(missing) // 16 + 1]]
    )
    describe = partial(describe_batch, ctx.work, ctx.settings, conditions)
    size = int(np.clip(len(missing) // (32 * workers), 2, 64))
    warnings: list[tuple[str, str]] = []
    with ctx.progress("extracting", len(missing), "image") as bar:
        for wave in batched(missing.tolist(), 4096 * workers):
            jobs = [_job(catalog, image, first[image]) for image in wave]
            said, killers = ctx.map_batches(describe, batched(jobs, size), "", "", bar)
            slow = f"not decoded within {ctx.settings.time_limit} s, the limit set by --time-limit"
            verdicts = [
                [job._replace(verdict=slow if lost.timed_out else "it crashed the decoder")]
                for job, lost in killers
            ]
            said += ctx.map(describe, verdicts, "extracting")
            warnings += [warning for batch in said for warning in batch]
            _merge_parts(ctx, catalog)
    for number, (path, warning) in enumerate(sorted(warnings)):
        level = logging.WARNING if number < _WARNINGS else logging.DEBUG
        log.log(level, "%s: %s", printable(path), printable(warning))
    if warnings[_WARNINGS:]:
        log.warning("%s: see skipped.csv, or use -v", count(len(warnings) - _WARNINGS, "more file"))
    return len(missing) - sum(warning.startswith("skipped") for _, warning in warnings)


def missing_images(
    work: WorkFolder, settings: Settings, catalog: Catalog, conditions: int | None = None
) -> np.ndarray:
    """Ids that no shard holds. With `conditions`, also those skipped under other ones."""
    live = catalog.live
    missing = live.copy()
    for shard in open_features(work, settings.of_stage("extract")).values():
        images = shard.read("images")
        done = still_live(images, catalog.digests, live)
        if conditions is not None:
            done &= (images["skipped"] == 0) | (images["conditions"] == conditions)
        missing[images["id"][done]] = False
    return np.flatnonzero(missing)


def _conditions(settings: Settings) -> int:
    return zlib.crc32(repr((settings.max_pixels, settings.time_limit, decoders())).encode()) or 1


def _job(catalog: Catalog, image: int, row: int) -> Job:
    file = catalog.files[row]
    digest = catalog.digests[image].tobytes()
    return Job(image, digest, catalog.paths[row], int(file["size"]), int(file["mtime_ns"]))


def _check_disk(ctx: Context, images: int) -> None:
    settings = ctx.settings
    needed = images * (settings.features * _BYTES_A_FEATURE + settings.sketches * _BYTES_A_SKETCH)
    free = shutil.disk_usage(ctx.work.root).free
    sizes = f"about {byte_size(needed)} of disk; {byte_size(free)} is free"
    if needed > free:
        where = printable(ctx.work.root)
        raise PmhError(
            f"{count(images, 'new image')} will need {sizes} in {where}. "
            "Free some space, or choose another folder with --work"
        )
    if images >= 1000:
        log.info("%s will need %s.", count(images, "new image"), sizes)


def _merge_parts(ctx: Context, catalog: Catalog) -> None:
    """Afterwards there are no parts, and every shard is whole and has the current settings."""
    work, settings, live = ctx.work, ctx.settings.of_stage("extract"), catalog.live
    shards = open_features(work, settings)
    parts = open_features(work, settings, "parts")
    fresh: dict[int, dict[int, tuple[StoredFile, int]]] = defaultdict(dict)
    for part in parts.values():
        for image, row in _live_rows(part, catalog, live).items():
            fresh[int(shard_of(image))][image] = (part, row)
    tasks, wanted = [], set()
    for number in sorted({*shards, *fresh}):
        rows, worn = {}, False
        if shard := shards.get(number):
            rows = {i: (shard, row) for i, row in _live_rows(shard, catalog, live).items()}
            worn = len(rows) <= (1 - _MOST_DEAD) * shard.length("images")
        rows.update(fresh.get(number, {}))
        if rows:
            wanted.add(number)
            if worn or number in fresh:
                tasks.append((number, [rows[image] for image in sorted(rows)]))
    (work.root / "features").mkdir(exist_ok=True)
    for some in batched(tasks, 4 * ctx.executor.workers):
        ctx.map(partial(merge_shard, work, ctx.settings), some, "merging")
        for number, _ in some:
            os.replace(work.scratch(number), work.shard("features", number))
    work.keep_only("features", wanted)
    work.keep_only("parts")


def _live_rows(file: StoredFile, catalog: Catalog, live: np.ndarray) -> dict[int, int]:
    images = file.read("images")
    rows = np.flatnonzero(still_live(images, catalog.digests, live))
    return dict(zip(images["id"][rows].tolist(), rows.tolist(), strict=True))
