"""Stage 6, mine: `sketches/` in, `candidates.h5` out.

A candidate is a pair whose sketches collide, or whose whole-image signatures are near.
"""

import numpy as np

from pmh_cli.records.pairs import pair_keys
from pmh_cli.settings import Settings
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import stamp_of, try_open, write_file
from pmh_cli.tasks.collisions import find_collisions
from pmh_cli.tasks.context import Context
from pmh_cli.version import __version__


def run(ctx: Context, collection: Collection) -> None:
    if is_current(ctx.work, ctx.settings, collection):
        return
    from pmh_cli.features.lookalikes import lookalikes  # loads OpenCV

    usable, sides, near = collection.usable, collection.sides, np.empty(0, np.int64)
    found = find_collisions(ctx, usable, sides)
    if ctx.settings.verify or not ctx.settings.features:
        near = lookalikes(np.flatnonzero(usable), collection.glances, collection.sizes, sides)
    arrays = {"keys": np.union1d(pair_keys(found.a, found.b), near), "near": near}
    stamp, meta = _stamp(ctx.work, ctx.settings, collection), {"colliding": found.colliding}
    write_file(ctx.work.file("candidates"), "candidates", stamp, arrays, meta)


def is_current(work: WorkFolder, settings: Settings, collection: Collection) -> bool:
    return try_open(work.file("candidates"), _stamp(work, settings, collection)) is not None


def _stamp(work: WorkFolder, settings: Settings, collection: Collection) -> str:
    sketches = [shard.stamp for shard in work.opened("sketches").values()]
    filters = (settings.verify, settings.min_collisions, settings.max_candidates)
    return stamp_of(sketches, collection.usable, collection.sides, filters, __version__)
