"""Stage 9, group: the verdicts in, `groups.h5` out.

Verdicts between images become links between files (`links.py`), less those that the user has set
apart (`apart.py`). Links become groups, and groups get their ids. Videos get their matching
stretches (`videos.py`). Files are rows of the catalog, and so in the order of their paths.
"""

from dataclasses import dataclass

import numpy as np

from pmh_cli.base.graph import pair_ends
from pmh_cli.base.pairs import joins_at
from pmh_cli.base.settings import Settings
from pmh_cli.decisions.rows import UNDECIDED, Decided
from pmh_cli.stages.group.links import links_and_labels
from pmh_cli.stages.group.videos import match_videos
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import NUMBERING
from pmh_cli.store.stage_file import open_file, stamp_of, try_open, write_file
from pmh_cli.workers.context import Context


@dataclass(frozen=True)
class Numbering:
    """Group ids that last from one run to the next."""

    # By image id:
    groups: np.ndarray  # its group, or the last one that it was in; 0 if it never was in any
    files: np.ndarray  # how many of its files are in that group now
    unused: np.ndarray  # one number: the lowest id that no group has ever had

    def renumber(
        self, labels: np.ndarray, files: np.ndarray, order: np.ndarray
    ) -> tuple["Numbering", list[int]]:
        """The new numbering, and the ids that are new or grew.

        Images with equal `labels` are a group, unless their `files` is 0. A group takes the id
        that most of its images had. The rest count up from `unused`, in their images' `order`.
        """
        old, had = np.zeros(len(labels), np.int64), np.zeros(len(labels), np.int64)
        known = min(len(labels), len(self.groups))
        old[:known], had[:known] = self.groups[:known], self.files[:known]
        grouped = np.flatnonzero(files)
        heirs, ids = grouped[old[grouped] > 0], np.zeros(len(labels), np.int64)  # by label
        claims, votes = np.unique(old[heirs] << 32 | labels[heirs], return_counts=True)
        claims = np.array(pair_ends(claims[np.argsort(-votes, kind="stable")]))
        contested = np.any([np.bincount(column)[column] > 1 for column in claims], axis=0)
        ids[claims[1, ~contested]], taken = claims[0, ~contested], set()
        for number, label in claims.T[contested].tolist():
            if not ids[label] and number not in taken:
                ids[label] = number
                taken.add(number)
        new = grouped[ids[labels[grouped]] == 0]
        new = labels[new[np.argsort(order[new])]]
        new = new[np.sort(np.unique(new, return_index=True)[1])]
        unused = int(self.unused[0]) + len(new)
        ids[new], groups = np.arange(unused - len(new), unused), old.copy()
        groups[grouped] = ids[labels[grouped]]
        grew = (groups != old) | (files > had)
        return Numbering(groups, files, np.array([unused])), np.unique(groups[grew]).tolist()


FIRST = Numbering(np.empty(0, np.int64), np.empty(0, np.int64), np.array([1]))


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
