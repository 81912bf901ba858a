"""Stage 7, search: features and the index in, `answers/` and the candidates of `search.h5` out.

Each image asks the index with its strongest features, and so finds the hard copies with which it
shares no sketch. An image that the earlier stages show to be another one over again leaves that to
the other.
"""

from collections.abc import Iterator

import numpy as np

from pmh_cli.base.graph import connected, equal_rows, pair_ends
from pmh_cli.base.pairs import CANDIDATE
from pmh_cli.base.settings import Settings
from pmh_cli.stages.mine.screening import Screener
from pmh_cli.stages.search.batches import (
    EFFORT,
    WORTH,
    Query,
    Search,
    candidates,
    search,
    wave_features,
)
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file, stamp_of, try_open, write_file
from pmh_cli.words.training import FEWEST_WORDS
from pmh_cli.workers.compiling import compile_kernels
from pmh_cli.workers.context import Context

# Shares of `Settings.features` that ask. A picture smaller than `pixels` has less to show.
_ASKING, _FEWEST = 0.5, 0.1
# A small collection has a coarser vocabulary, in which a feature has fewer words to stray into.
_FINE, _COARSE = 16_384, EFFORT._replace(assignments=(2, 1))
_TWIN = 8  # the screen's evidence for each feature, if about half of them agree


def run(ctx: Context, collection: Collection) -> None:
    work, settings = ctx.work, ctx.settings
    if is_current(work, settings):
        return
    found = np.empty(0, CANDIDATE)
    if settings.searches:
        # Fewer features give less evidence, to a true pair and by chance.
        worth = WORTH * min(settings.features / Settings.features, 1) ** 0.5
        found = candidates(ctx, all_answers(ctx, collection), round(worth))
    write_file(work.file("search"), "search", _stamp(work, settings), {"candidates": found})


def is_current(work: WorkFolder, settings: Settings) -> bool:
    return try_open(work.file("search"), _stamp(work, settings)) is not None


def _stamp(work: WorkFolder, settings: Settings) -> str:
    how = settings.searches and (settings.search_up_to, settings.min_similarity, EFFORT, _COARSE)
    return stamp_of(open_file(work.file("candidates")).stamp, how)


def all_answers(ctx: Context, collection: Collection) -> np.ndarray:
    """For each image id, the best few, however faint."""
    compile_kernels(ctx)
    settings, screener = ctx.settings, Screener(ctx, collection)
    groups, asking = _twins(ctx, collection, screener), collection.usable.copy()
    if asking.sum() > settings.search_up_to:
        asking[:] = False
        asking[np.ravel(pair_ends(screener.promising()["key"]))] = True
    asking &= groups == np.arange(len(groups))
    words = open_file(ctx.work.file("vocabulary")).length("idf")
    effort = EFFORT if words >= _FINE else _COARSE

    def waves(images: np.ndarray, late: bool) -> Iterator[list[Query]]:
        areas = collection.sizes[images].prod(axis=1, dtype=float) / settings.pixels
        shares = np.clip(_ASKING * areas, _FEWEST, _ASKING)
        features = np.ceil(settings.features * shares).astype(int)
        # The images that have searched will not ask for latecomers. A few images can afford it.
        if late or words <= FEWEST_WORDS:
            features *= 2
        number = np.cumsum(features) // wave_features(ctx, effort)
        for rows in equal_rows(number):
            stored_images = map(collection.stored_image, images[rows].tolist())
            yield list(map(Query, stored_images, features[rows].tolist()))

    return search(
        ctx, collection, Search("answers", effort, asking.astype(np.uint64), groups, waves)
    )


def _twins(ctx: Context, collection: Collection, screener: Screener) -> np.ndarray:
    """For each id, the lowest one that looks the same and has much the same words.

    In a check, every leak counts. Two videos may share one moment and differ in the next.
    """
    near = screener.screen(open_file(ctx.work.file("candidates")).read("near"))
    a, b = pair_ends(near["key"])
    same = near["evidence"].max(axis=1) >= _TWIN * ctx.settings.features
    same &= (collection.catalog.videos[[a, b]] == 0).all(axis=0) & (collection.sides is None)
    return connected(a[same], b[same], len(collection.usable))
