"""The vocabulary, which other work folders can take, and each feature shard's words.

A word shard holds only what takes long to compute: each feature's word, and a bit for its flip.
"""

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pmh_cli.base.graph import equal_rows, ranges
from pmh_cli.base.settings import Settings
from pmh_cli.store.features import has_histograms, read_features
from pmh_cli.store.folder import WorkFolder, shard_of
from pmh_cli.store.stage_file import StoredFile, open_file, stamp_of, try_open, write_file
from pmh_cli.words.bags import Bags
from pmh_cli.words.vocabulary import SCALE, Vocabulary

if TYPE_CHECKING:
    from pmh_cli.minhash.sketcher import Sketcher


def words_stamp(features: StoredFile, vocabulary: StoredFile) -> str:
    return stamp_of(features.stamp, vocabulary.stamp)


def write_words(path: Path, stamp: str, words: np.ndarray, flips: np.ndarray) -> None:
    narrow = words.astype(np.uint16 if words.max(initial=0) < 2**16 else np.uint32)
    write_file(path, "words", stamp, {"words": narrow, "flips": np.packbits(flips)})


class WordShards:
    """Images' bags of words, made from their features and their words. For tasks only."""

    def __init__(self, work: WorkFolder) -> None:
        self._work, self._stored = work, open_file(work.file("vocabulary"))
        self.vocabulary = read_vocabulary(self._stored)

    def shard(self, number: int, ids: np.ndarray | None = None) -> Bags:
        """Of these ascending ids, or of all that it holds."""
        from pmh_cli.words.quantising import bags_of

        features = open_file(self._work.shard("features", number))
        held, known = features.mapped("images")["id"], None
        rows = np.arange(len(held)) if ids is None else held.searchsorted(ids)
        packed = read_features(features, rows)
        # A query takes no lock, so a run may not have come to these words yet.
        words = try_open(self._work.shard("words", number), words_stamp(features, self._stored))
        if words and not has_histograms(words):
            stored = words.all_mapped()
            at = ranges(features.mapped("offsets")[rows], np.diff(packed.offsets))
            flips = stored["flips"].take(at >> 3) >> 7 - (at.astype(np.uint8) & 7) & 1
            known = stored["words"].take(at).astype(np.uint32), flips
        return bags_of(self.vocabulary, held[rows], *packed.unpacked(), known)

    def bags(self, image: int) -> Bags:
        return self.shard(int(shard_of(image)), np.array([image]))

    def of(self, ids: np.ndarray) -> Bags:
        """These ids ascend, and there is one at least."""
        numbers = shard_of(ids)
        return Bags.joined(
            [self.shard(numbers[rows[0]], ids[rows]) for rows in equal_rows(numbers)]
        )


def write_vocabulary(path: Path, vocabulary: Vocabulary, meta: dict[str, Any]) -> None:
    meta = {**meta, "words": len(vocabulary.idf)}
    write_file(path, "vocabulary", stamp_of(*vars(vocabulary).values()), vars(vocabulary), meta)


def read_vocabulary(file: StoredFile) -> Vocabulary:
    if not has_histograms(file):
        return Vocabulary(*map(file.mapped, ("cells", "leaves", "idf")))
    return _projected(file.path, file.stamp)


@lru_cache(maxsize=1)
def _projected(path: Path, _stamp: str) -> Vocabulary:
    from pmh_cli.features.projection import project_means  # loads numba

    file = open_file(path)
    centres = (project_means(file.read(name) / SCALE) for name in ("cells", "leaves"))
    cells, leaves = (np.rint(SCALE * some).astype(np.uint8) for some in centres)
    return Vocabulary(cells, leaves, file.read("idf"))


def load_sketcher(work: WorkFolder, settings: Settings) -> "Sketcher":
    """For tasks only: this loads numba."""
    from pmh_cli.minhash.sketcher import Sketcher

    vocabulary = open_file(work.file("vocabulary"))
    return Sketcher(settings, vocabulary.read("idf"), vocabulary.meta["mean_words"])
