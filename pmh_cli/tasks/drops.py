"""The files that the user has dropped, each with the file that stays in its place."""

from collections.abc import Mapping

import numpy as np

from pmh_cli.records import Member
from pmh_cli.store.collection import Collection


def dropped_files(collection: Collection, drops: Mapping[str, str]) -> list[tuple[Member, Member]]:
    """By path. Neither need be in a group, so they come from the catalog."""
    paths = sorted({*drops, *drops.values()})
    rows = np.array([collection.catalog.row_of(path) for path in paths], np.int64)
    files = dict(zip(paths, collection.members(rows, np.zeros_like(rows)), strict=True))
    return [(files[a], files[b]) for a, b in sorted(drops.items())]
