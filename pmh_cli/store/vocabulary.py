"""The vocabulary's file. It stands alone, so other work folders can take it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pmh_cli.settings import Settings
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import StoredFile, open_file, stamp_of, write_file
from pmh_cli.words.vocabulary import Vocabulary

if TYPE_CHECKING:
    from pmh_cli.minhash.sketcher import Sketcher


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
