"""Pairs that have no joining link, and that a leak check may link all the same.

Such a check has its own vocabulary and tries harder, so it finds a few pairs that a run missed.
Keeping likely pairs in one split costs nothing, and so they need no verifying.
"""

import numpy as np

from pmh_cli.records.pairs import pair_ends
from pmh_cli.stages import index
from pmh_cli.status import require_before
from pmh_cli.store.collection import Collection
from pmh_cli.tasks.completion import WIDER, Asking, complete
from pmh_cli.tasks.context import Context
from pmh_cli.text import count, log
from pmh_cli.verify.searchers import is_large


def likely_pairs(
    ctx: Context, collection: Collection, sets: np.ndarray, images: np.ndarray
) -> np.ndarray:
    """(n, 2) image ids, the likeliest first: what these `images` find outside their `sets`."""
    settings, nothing = ctx.settings, np.empty((0, 2), np.int64)
    if not (settings.features and len(images)):
        return nothing
    if is_large(collection.usable, settings):
        log.info("With so many images, no wider search is made: --search-up-to raises the limit.")
        return nothing
    require_before("index", ctx.work, settings)
    index.run(ctx)
    log.info("Looking for faint matches of %s.", count(len(images), "image"))
    alone = images[np.bincount(sets)[sets[images]] == 1]  # the likeliest to have missed a match
    asking = Asking(WIDER, images, images[:0], lambda _: None, lambda _: None, alone)
    found = complete(ctx, collection, asking, sets, "")
    pairs = np.transpose(pair_ends(found["key"]))
    pairs = pairs[np.argsort(-found["evidence"].max(axis=1, initial=0), kind="stable")]
    return pairs[collection.usable[pairs].all(axis=1)]
