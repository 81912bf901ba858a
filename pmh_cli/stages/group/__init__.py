"""Stage 9, group: the verdicts in, `groups.h5` out.

Verdicts between images become links between files (`links.py`), less those that the user has set
apart (`apart.py`). Links become groups, and groups get their ids (`numbering.py`). Videos get their
matching stretches (`videos.py`). Files are rows of the catalog, and so in the order of their paths.
"""

import numpy as np

from pmh_cli.base.pairs import joins_at
from pmh_cli.base.settings import Settings
from pmh_cli.decisions.rows import UNDECIDED, Decided
from pmh_cli.stages.group.links import links_and_labels
from pmh_cli.stages.group.numbering import FIRST, Numbering
from pmh_cli.stages.group.videos import match_videos
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import NUMBERING
from pmh_cli.store.stage_file import open_file, stamp_of, try_open, write_file
from pmh_cli.workers.context import Context


def run(ctx: Context, collection: Collection, decided: Decided = UNDECIDED) -> None:
    work, settings = ctx.work, ctx.settings
    if is_current(work, settings, collection, decided):
        return
    links, labels, chained = links_and_labels(ctx, collection, decided)
    groups, numbering, changed = _number(ctx, collection, links, labels)
    arrays = {
        "links": links,
        "file_groups": groups,
        "changed_groups": np.array(changed, np.int64),
        **vars(numbering),
        **match_videos(ctx, collection, decided),
    }
    stamp, verified = (
        _stamp(work, settings, collection, decided),
        open_file(work.verdicts(settings)),
    )
    meta = {
        "counts": verified.meta["counts"] | {"chained": chained},
        "uncompared": verified.meta["uncompared"],
        "grouping": stamp_of(stamp, groups),  # the ids depend on earlier runs too
    }
    write_file(work.file("groups"), "groups", stamp, arrays, meta)


def is_current(
    work: WorkFolder, settings: Settings, collection: Collection, decided: Decided
) -> bool:
    return try_open(work.file("groups"), _stamp(work, settings, collection, decided)) is not None


def _stamp(work: WorkFolder, settings: Settings, collection: Collection, decided: Decided) -> str:
    verdicts = open_file(work.verdicts(settings))
    return stamp_of(collection.catalog.stamp, verdicts.stamp, settings.level, sorted(decided.apart))


def _number(
    ctx: Context, collection: Collection, links: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, Numbering, list[int]]:
    """Each file's group id, or 0. It has one if a link that joins ties it to its own component."""
    images, ends = collection.catalog.files["image"], np.array([links["a"], links["b"]])
    joining = joins_at(links["relation"], ctx.settings.level) & np.equal(*labels[images[ends]])
    grouped = np.unique(ends[:, joining])
    counts = np.bincount(images[grouped], minlength=len(labels))
    finished = try_open(ctx.work.file("finished"))
    before = Numbering(*map(finished.read, NUMBERING)) if finished else FIRST
    numbering, changed = before.renumber(labels, counts, collection.first_files)
    groups = np.zeros(len(images), np.int64)
    groups[grouped] = numbering.groups[images[grouped]]
    return groups, numbering, changed
