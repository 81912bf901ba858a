"""The pairs that the user has set apart, from their paths to the numbers that `groups/` takes."""

from typing import NamedTuple

import numpy as np

from pmh_cli.records.decisions import Decided
from pmh_cli.store.catalog import Catalog


class Pairs(NamedTuple):
    pairs: np.ndarray  # (n, 2)
    wholes: np.ndarray  # see groups/apart.py


class Apart(NamedTuple):
    files: Pairs  # by rows of the catalog
    images: Pairs  # by image ids
    alone: np.ndarray  # by row. Of two equal files that are apart, the second stands alone

    @classmethod
    def of(cls, catalog: Catalog, decided: Decided) -> "Apart":
        images, count = catalog.files["image"], len(catalog.digests)
        rows, numbers, contents = np.arange(len(images)), dict[str, int](), list[int]()
        wholes, named = rows.copy(), {path for pair in decided.apart for path in pair}
        for path in sorted(named.intersection(catalog.video_files) if named else ()):
            frames = catalog.video_files[path]
            wholes[frames] = numbers[path] = len(images) + len(numbers)
            contents.append(count + catalog.videos[images[frames[0]]])
            if (animation := catalog.row_of(path)) >= 0:
                wholes[animation] = numbers[path]
        ends = [
            numbers.get(path) or catalog.row_of(path) for pair in decided.apart for path in pair
        ]
        files = np.array(ends, np.int64).reshape(-1, 2)
        pairs = np.append(images, np.array(contents, np.int64))[files]
        second = files[np.equal(*pairs.T), 1]
        return cls(
            Pairs(files, wholes),
            Pairs(pairs, np.where(catalog.videos, count + catalog.videos, np.arange(count))),
            np.isin(rows, second) | np.isin(wholes, second),
        )
