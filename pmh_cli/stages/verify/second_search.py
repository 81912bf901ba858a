"""The second search: some images are read again, and ask with finer features.

Which ones, and for what part of them, follows from the verdicts so far.
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from pmh_cli.base.errors import Unreadable
from pmh_cli.base.pairs import ENOUGH_EVIDENCE, EVERYWHERE, OVERLAP, Roi
from pmh_cli.base.settings import Settings
from pmh_cli.groups.templates import find_holes, find_templates
from pmh_cli.stages.search.batches import (
    EFFORT,
    WORTH,
    Query,
    Search,
    candidates,
    search,
    wave_features,
)
from pmh_cli.stages.verify.rounds import Rounds
from pmh_cli.stages.verify.schedule import long_and_square
from pmh_cli.store.collection import Collection, StoredImage, load
from pmh_cli.store.features import Packed
from pmh_cli.store.stage_file import open_file, write_file
from pmh_cli.workers.context import Context, batched
from pmh_cli.workers.fetching import in_parts
from pmh_cli.workers.worker import time_limit

_EFFORT = EFFORT._replace(places=32)  # a small thing has few matches, and cannot spare one
_FOR_DETAILS = _EFFORT._replace(assignments=(14, 10, 6, 4))  # its features stray further, too
_FEATURES = 4  # times the stored ones, with which an image asks at most
_BATCH = 16  # images that a task reads


def holes_of(collection: Collection, verdicts: np.ndarray) -> dict[int, Roi]:
    return find_holes(verdicts).regions(find_templates(verdicts, collection.catalog.videos))


def second_search(
    ctx: Context,
    collection: Collection,
    holes: Mapping[int, Roi],
    rounds: Rounds,
    *,
    details: bool,
) -> np.ndarray:
    """CANDIDATE. The images with `holes` ask for those, and some others for all that they show.

    For `details`, those are all of which finer features can see more. Otherwise they are the long
    pictures without a link, which may have been squeezed.
    """
    usable, sizes = collection.usable, collection.sizes
    kind, effort = ("answers-details", _FOR_DETAILS) if details else ("answers-holes", _EFFORT)
    if details:
        whole = usable & (2 * sizes.prod(axis=1, dtype=np.int64) > ctx.settings.pixels)
    else:
        whole = usable & long_and_square(sizes)[0]
        links = rounds.settled[rounds.settled["relation"] <= OVERLAP]
        whole[links["a"]] = whole[links["b"]] = False
    # 0 does not ask, 1 asks for all that it shows, and a higher number stands for a hole.
    asking = (whole & (usable.sum() <= ctx.settings.search_up_to)).astype(np.uint64)
    asking[list(holes)] = [max(zlib.crc32(repr(hole).encode()), 2) for hole in holes.values()]

    def waves(images: np.ndarray, _: bool) -> Iterator[list[Query]]:
        size = wave_features(ctx, effort) // (_FEATURES * ctx.settings.features) + 1
        for part in in_parts(ctx, collection.catalog, collection.first_files[images]):
            for wave in batched(images[part].tolist(), size):
                looks = [
                    (collection.stored_image(n), holes.get(n, EVERYWHERE if details else None))
                    for n in wave
                ]
                with ctx.scratch():
                    tasks = ctx.with_scratch(batched(looks, _BATCH))
                    found, lost = ctx.map_batches(partial(_describe, ctx.settings), tasks, 1, int)
                    yield found + [Query(one, 0) for (some, _), _ in lost for one, _ in some]

    how = Search(kind, effort, asking, rounds.groups, waves)
    # The finer features of a small pasted thing have few partners among the stored ones.
    return candidates(ctx, search(ctx, collection, how), ENOUGH_EVIDENCE if details else WORTH)


def _describe(
    settings: Settings, tasks: Sequence[tuple[Sequence[tuple[StoredImage, Roi | None]], Path]]
) -> list[Query]:
    """The features go to a scratch file, which is laid out as a shard of them."""
    from pmh_cli.matching.finer_features import features_to_search_by

    [(looks, path)], found, unread = tasks, [], []
    for stored_image, roi in looks:
        try:
            with time_limit(settings.time_limit + 60):
                found += [
                    (stored_image, one)
                    for one in features_to_search_by(load(stored_image), roi, settings)
                ]
        except Unreadable:  # verification reports that, if the file has a match
            unread.append(Query(stored_image, 0))
    if not found:
        return unread
    frames, *ragged = Packed.joined([features for _, features in found])
    arrays = dict(zip(Packed._fields[1:], ragged, strict=True))
    arrays["images"] = frames.view([("frame", "<i4", (2,))]).ravel()
    write_file(path, "features", "", arrays, durable=False)
    shard = open_file(path)
    return unread + [
        Query(stored_image._replace(shard=shard, row=row), len(features.points))
        for row, (stored_image, features) in enumerate(found)
    ]
