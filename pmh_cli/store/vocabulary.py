"""The vocabulary's file. It stands alone, so other work folders can take it."""

from pathlib import Path
from typing import Any

from pmh_cli.store.files import StoredFile, stamp_of, write_file
from pmh_cli.words.vocabulary import Vocabulary


def vocabulary_stamp(vocabulary: Vocabulary) -> str:
    return stamp_of(*vars(vocabulary).values())


def write_vocabulary(path: Path, vocabulary: Vocabulary, meta: dict[str, Any]) -> None:
    meta = {**meta, "words": len(vocabulary.idf)}
    write_file(path, "vocabulary", vocabulary_stamp(vocabulary), vars(vocabulary), meta)


def read_vocabulary(file: StoredFile) -> Vocabulary:
    return Vocabulary(*(file.mapped(name) for name in ("cells", "leaves", "planes", "idf")))
