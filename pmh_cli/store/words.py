"""The vocabulary, which other work folders can take, and each feature shard's bags of words."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pmh_cli.base.settings import Settings
from pmh_cli.store.folder import WorkFolder, shard_of
from pmh_cli.store.stage_file import StoredFile, open_file, stamp_of, write_file
from pmh_cli.words.bags import Bags
from pmh_cli.words.vocabulary import Vocabulary

if TYPE_CHECKING:
    from pmh_cli.minhash.sketcher import Sketcher

_MAPPED = 32  # shards at a time: each array that is mapped holds a file descriptor


def write_bags(path: Path, stamp: str, bags: Bags, meta: dict[str, Any] | None = None) -> None:
    # Half precision is enough to sketch and screen; verification reads the feature shards.
    arrays = {**vars(bags), "points": bags.points.astype(np.float16)}
    write_file(path, "words", stamp, arrays, meta)


def read_bags(file: StoredFile) -> Bags:
    return _as_bags(_stored(file.read))


def _stored(read: Callable[[str], np.ndarray]) -> Bags:
    return Bags(*(read(spec.name) for spec in fields(Bags)))


def _as_bags(stored: Bags) -> Bags:
    return replace(stored, points=stored.points.astype(np.float32))


class WordShards:
    """Any image's words by its id. A shard is mapped when it is first needed, as it is stored."""

    def __init__(self, work: WorkFolder) -> None:
        self.shard = lru_cache(_MAPPED)(lambda n: _stored(open_file(work.shard("words", n)).mapped))

    def bags(self, image: int) -> Bags:
        shard = self.shard(int(shard_of(image)))
        row = int(shard.ids.searchsorted(image))
        return _as_bags(shard.rows(row, row + 1))


def write_vocabulary(path: Path, vocabulary: Vocabulary, meta: dict[str, Any]) -> None:
    meta = {**meta, "words": len(vocabulary.idf)}
    write_file(path, "vocabulary", stamp_of(*vars(vocabulary).values()), vars(vocabulary), meta)


def read_vocabulary(file: StoredFile) -> Vocabulary:
    return Vocabulary(*(file.mapped(name) for name in ("cells", "leaves", "planes", "idf")))


def load_sketcher(work: WorkFolder, settings: Settings) -> "Sketcher":
    """For tasks only: this loads numba."""
    from pmh_cli.minhash.sketcher import Sketcher

    vocabulary = open_file(work.file("vocabulary"))
    return Sketcher(settings, vocabulary.read("idf"), vocabulary.meta["mean_words"])
