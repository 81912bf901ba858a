"""Connected components, with the slow guard against composites spread over the workers."""

from functools import partial

import numpy as np

from pmh_cli.groups.components import components
from pmh_cli.records.pairs import connected, equal_rows
from pmh_cli.records.verdicts import joins_at
from pmh_cli.tasks.context import Context

_LINKS = 5000  # in a task, unless one component has more


def group_images(ctx: Context, sizes: np.ndarray, level: str, links: np.ndarray) -> np.ndarray:
    """A label for each image id: the lowest id of its group."""
    rows = np.flatnonzero(joins_at(links["relation"], level))
    labels = connected(links["a"][rows], links["b"][rows], len(sizes))
    rows = rows[np.bincount(labels, minlength=1)[labels[links["a"][rows]]] > 2]
    owners, tasks, images = labels[links["a"][rows]], [], []
    for some in equal_rows(np.sort(owners).searchsorted(owners) // _LINKS):
        own = links[rows[some]]
        ids, ends = np.unique([own["a"], own["b"]], return_inverse=True)
        own["a"], own["b"] = ends.reshape(2, -1)
        tasks.append((own, sizes[ids]))
        images.append(ids)
    group = partial(_group, level, ctx.settings.views)
    found = ctx.map(group, tasks, "grouping") if tasks[1:] else map(group, tasks)
    for ids, lowest in zip(images, found, strict=True):
        labels[ids] = ids[lowest]
    return labels


def _group(level: str, views: bool, task: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return components(*task, level, views=views)
