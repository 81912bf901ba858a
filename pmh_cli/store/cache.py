"""Verdicts that are remembered, so that no pair is verified twice."""

import numpy as np

from pmh_cli.base.pairs import VERDICT
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file, try_open, write_file

_MOST_FILES = 8  # small files, before they are merged
_FILE_ROWS = 100_000


class PairStore:
    """Verdicts by fingerprint, which stands for both images' ids and contents and the question."""

    def __init__(self, work: WorkFolder, stamp: str) -> None:
        self._work, self._stamp = work, stamp
        files = {n: try_open(path, stamp) for n, path in work.shards("pairs").items()}
        self._files = {number: file for number, file in files.items() if file}
        self._next = max(files, default=0) + 1
        work.keep_only("pairs", self._files)

    def find(self, fingerprints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of them are known, and a verdict for each, blank for the others."""
        asked, back = np.unique(fingerprints, return_inverse=True)
        known, verdicts = np.zeros(len(asked), bool), np.zeros(len(asked), VERDICT)
        for file in self._files.values() if len(asked) else ():
            held = file.read("fingerprints")
            rows = np.minimum(np.searchsorted(asked, held), len(asked) - 1)
            if (hit := asked[rows] == held).any():
                known[rows[hit]], verdicts[rows[hit]] = True, file.mapped("verdicts")[hit]
        return known[back], verdicts[back]

    def add(self, fingerprints: np.ndarray, verdicts: np.ndarray) -> None:
        if len(fingerprints):
            order, path = np.argsort(fingerprints), self._work.shard("pairs", self._next)
            arrays = {"fingerprints": fingerprints[order], "verdicts": verdicts[order]}
            write_file(path, "pairs", self._stamp, arrays)
            self._files[self._next] = open_file(path)
            self._next += 1

    def tidy(self, live: np.ndarray) -> None:
        """Merge small files, leaving out the pairs of images that are gone."""
        small = [n for n, file in self._files.items() if file.length("verdicts") < _FILE_ROWS // 2]
        while len(small) > _MOST_FILES:
            sizes = np.cumsum([self._files[number].length("verdicts") for number in small])
            some, small = np.split(small, [np.searchsorted(sizes, _FILE_ROWS)])  # type: ignore[assignment]
            files = [self._files.pop(number) for number in some]
            verdicts = np.concatenate([file.read("verdicts") for file in files])
            alive = np.flatnonzero(live)
            kept = np.isin(verdicts["a"], alive) & np.isin(verdicts["b"], alive)
            self.add(np.concatenate([f.read("fingerprints") for f in files])[kept], verdicts[kept])
            self._work.keep_only("pairs", self._files)
