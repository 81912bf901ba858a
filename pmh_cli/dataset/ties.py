"""Pairs that have no joining link, and that a leak check may link all the same.

Such a check has its own vocabulary and fewer rivals, so it finds a few pairs that a run missed.
Keeping likely pairs in one split costs nothing, and so they need no verifying.
"""

import numpy as np

from pmh_cli.records.pairs import pair_ends
from pmh_cli.stages import index, search
from pmh_cli.status import require_before
from pmh_cli.store.collection import Collection
from pmh_cli.tasks.context import Context
from pmh_cli.tasks.searching import candidates
from pmh_cli.verify.schedule import ENOUGH_EVIDENCE


def likely_pairs(ctx: Context, collection: Collection) -> np.ndarray:
    """(n, 2) image ids, the likeliest first. As a rule the run has stored them."""
    if not (ctx.settings.features and collection.usable.sum() <= ctx.settings.search_up_to):
        return np.empty((0, 2), np.int64)
    require_before("index", ctx.work, ctx.settings)
    index.run(ctx)
    found = candidates(ctx, search.answers(ctx, collection), ENOUGH_EVIDENCE)
    pairs = np.transpose(pair_ends(found["key"]))
    return pairs[np.argsort(-found["evidence"].max(axis=1, initial=0), kind="stable")]
