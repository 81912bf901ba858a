"""What a worker does for `extract`: describe a batch of images, or merge parts into a shard."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmh_cli.executors.worker import time_limit
from pmh_cli.settings import Settings
from pmh_cli.sources.local import has_changed
from pmh_cli.store.features import IMAGE, FeatureShard, gather, write_features
from pmh_cli.store.files import StoredFile
from pmh_cli.store.folder import WorkFolder


class Job(NamedTuple):
    image: int
    digest: bytes
    path: str
    size: int
    mtime_ns: int
    verdict: str = ""  # a reason to skip the file without opening it


def describe_batch(
    work: WorkFolder, settings: Settings, conditions: int, jobs: Sequence[Job]
) -> list[tuple[str, str]]:
    """Write one part. Returns the files to warn about, each with the warning."""
    import cv2

    from pmh_cli.features.descriptors import PACKED_BYTES
    from pmh_cli.features.extraction import describe
    from pmh_cli.features.whole_image import GLANCE_BYTES, glance
    from pmh_cli.images.decode import decode
    from pmh_cli.images.raster import Unreadable

    cv2.setNumThreads(1)
    images, glances = np.zeros(len(jobs), IMAGE), np.zeros((len(jobs), GLANCE_BYTES), np.uint8)
    reasons, counts = [job.verdict for job in jobs], np.zeros(len(jobs), np.int64)
    points = [np.empty((0, 4), np.float32)]
    descriptors = [np.empty((0, PACKED_BYTES), np.uint8)]
    warnings = []
    for row, job in enumerate(jobs):
        image, transient = images[row], False
        image["id"], image["digest"] = job.image, np.frombuffer(job.digest, np.uint8)
        if not job.verdict:
            try:
                with time_limit(settings.time_limit):
                    rgb, info = decode(
                        job.path, settings.pixels, colour=True, max_pixels=settings.max_pixels
                    )
            except Unreadable as error:
                reasons[row], transient = str(error), error.transient
            if has_changed(job.path, job.size, job.mtime_ns):
                reasons[row], transient = "changed, moved or deleted during the run", True
        if reasons[row]:
            image["skipped"], image["conditions"] = True, 0 if transient else conditions
            warnings.append((job.path, f"skipped: {reasons[row]}"))
            continue
        features = describe(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), settings)
        for name in ("width", "height", "bits", "alpha", "camera", "sealed", "truncated"):
            image[name] = getattr(info, name)
        image["frame"], counts[row] = features.frame, len(features.points)
        glances[row] = glance(rgb, info.width, info.height, len(features.points))
        points.append(features.points)
        descriptors.append(features.descriptors)
        if info.truncated:
            warnings.append((job.path, "truncated: matched on the part that decodes"))
    offsets = np.r_[0, np.cumsum(counts)]
    part = FeatureShard(
        images, reasons, glances, offsets, np.vstack(points), np.vstack(descriptors)
    )
    write_features(work.shard("parts", jobs[0].image), part, settings.of_stage("extract"))
    return warnings


def merge_shard(
    work: WorkFolder, settings: Settings, task: tuple[int, list[tuple[StoredFile, int]]]
) -> None:
    """Writes beside the shard that it reads, so that the task can be repeated."""
    number, rows = task
    write_features(work.scratch(number), gather(rows), settings.of_stage("extract"))
