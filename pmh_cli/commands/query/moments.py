"""When, in a video, a query was taken. All key frames of a fixed camera match it about equally."""

from collections.abc import Iterator

import cv2
import numpy as np

from pmh_cli.base.graph import equal_rows
from pmh_cli.base.locations import SEPARATOR
from pmh_cli.base.pairs import turned
from pmh_cli.base.timelines import SIDE, TICK, geometry_of
from pmh_cli.commands.query.lookup import Lookup
from pmh_cli.matching.picture import Picture
from pmh_cli.sources.roots import rows_under
from pmh_cli.store.catalog import Catalog
from pmh_cli.store.collection import load
from pmh_cli.store.listings import listing_path, read_timeline
from pmh_cli.store.stage_file import try_open


def key_frames_by_time(lookup: Lookup, query: Picture, verdicts: np.ndarray) -> Iterator[list[int]]:
    """For each video that the verdicts lead to: its key frames' ids, the nearest in time first."""
    catalog, partners = lookup.catalog, np.minimum(verdicts["a"], verdicts["b"])
    rows = np.array([lookup.files_of(image)[0] for image in partners], np.int64)
    if not (len(catalog.locations) and catalog.locations["video"][rows].any()):
        return
    from pmh_cli.videos.overlay import closest_tick  # loads SciPy

    still = cv2.resize(query.view, (SIDE, SIDE), interpolation=cv2.INTER_AREA)
    for own in equal_rows(catalog.locations["video"][rows]):
        located = catalog.located(rows[own[0]])
        video = int(catalog.locations["video"][rows[own[0]]])
        if not (video and (listing := try_open(listing_path(lookup.work, located.file)))):
            continue
        best = own[np.lexsort((-verdicts["inliers"][own], verdicts["relation"][own]))[0]]
        verdict = (
            turned(verdicts[best]) if verdicts["a"][best] == partners[best] else verdicts[best]
        )
        sizes = (query.size, load(lookup.stored_images(partners[best])[0]).size)
        geometry = geometry_of(verdict["homography"], *map(np.array, sizes))
        near = round(catalog.locations["offset"][rows[best]] / 1000 / TICK)
        tick = closest_tick(read_timeline(listing, video), still, geometry, near)
        yield _nearest_first(catalog, located.path, TICK * tick)


def _nearest_first(catalog: Catalog, frame: str, time: float) -> list[int]:
    rows = np.array(rows_under(catalog.paths, frame.rpartition(SEPARATOR)[0] + SEPARATOR))
    away = np.abs(catalog.locations["offset"][rows] / 1000 - time)
    return catalog.files["image"][rows[np.argsort(away, kind="stable")]].tolist()
