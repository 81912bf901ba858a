"""Stage 3, vocab: `features/` in, `vocabulary.h5` and `words/` out."""

from functools import partial
from pathlib import Path

import numpy as np

from pmh_cli.base.errors import DamagedError, PmhError
from pmh_cli.base.settings import Settings
from pmh_cli.base.text import log, printable
from pmh_cli.features.descriptors import no_descriptors
from pmh_cli.store.features import has_histograms, open_features, read_features
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import StoredFile, open_file, try_open
from pmh_cli.store.words import read_vocabulary, words_stamp, write_vocabulary, write_words
from pmh_cli.words import training
from pmh_cli.words.vocabulary import Vocabulary
from pmh_cli.workers.context import Context, batched

_GROWTH = 3  # retrain when the collection has this many times the features that it had
_SETTLED = 200  # features a word: a vocabulary of full size that had so many is never retrained


def run(ctx: Context, source: Path | None = None, *, retrain: bool = False) -> None:
    work = ctx.work
    shards = _with_features(work, ctx.settings)
    if source is not None:
        _take(work, ctx.settings, source)
    elif retrain or not _usable(work, ctx.settings, shards):
        features = sum(shard.length("points") for shard in shards.values())
        vocabulary, mean_words = Vocabulary.blank(), 0.0
        if ctx.settings.features:
            vocabulary, mean_words = _train(ctx, list(shards.values()), features)
        meta = {
            "settings": ctx.settings.of_stage("vocab"),
            "extract": ctx.settings.of_stage("extract"),
            "features": features,
            "mean_words": mean_words,
            "given": False,
        }
        write_vocabulary(work.file("vocabulary"), vocabulary, meta)
    if has_histograms(stored := open_file(work.file("vocabulary"))):
        write_vocabulary(stored.path, read_vocabulary(stored), stored.meta)
        stored = open_file(stored.path)
    stale = [(n, shards[n]) for n in work.stale("words", _stamps(stored, shards))]
    ctx.map(partial(_quantise, work, stored), stale, "quantising")
    work.keep_only("words", shards)


def is_current(work: WorkFolder, settings: Settings) -> bool:
    shards = _with_features(work, settings)
    vocabulary = _usable(work, settings, shards)
    return vocabulary is not None and work.holds("words", _stamps(vocabulary, shards))


def _with_features(work: WorkFolder, settings: Settings) -> dict[int, StoredFile]:
    return open_features(work, settings.of_stage("extract")) if settings.features else {}


def _stamps(vocabulary: StoredFile, shards: dict[int, StoredFile]) -> dict[int, str]:
    return {number: words_stamp(shard, vocabulary) for number, shard in shards.items()}


def _usable(
    work: WorkFolder, settings: Settings, shards: dict[int, StoredFile]
) -> StoredFile | None:
    file = try_open(work.file("vocabulary"))
    if file is None or file.meta["settings"] != settings.of_stage("vocab"):
        return None
    if file.meta["given"]:
        return file
    features, then = sum(shard.length("points") for shard in shards.values()), file.meta["features"]
    wanted = settings.words or training.words_for(features)
    outgrown = features > _GROWTH * then and then < _SETTLED * max(wanted, file.meta["words"])
    return None if outgrown or file.meta["extract"] != settings.of_stage("extract") else file


def _take(work: WorkFolder, settings: Settings, source: Path) -> None:
    path = source / "vocabulary.h5" if source.is_dir() else source
    try:
        file = open_file(path, check=True)
    except OSError as error:
        raise PmhError(f"cannot read {printable(path)}: {error.strerror}") from error
    except DamagedError:
        file = None
    if file is None or file.kind != "vocabulary":
        raise PmhError(
            f"{printable(path)} is damaged or is not a vocabulary. "
            "Give the vocabulary.h5 of a work folder"
        )
    if not file.meta["extract"]["features"]:
        raise PmhError(
            f"{printable(path)} has no words: its work folder matches whole pictures only"
        )
    meta = {**file.meta, "given": True, "settings": settings.of_stage("vocab")}
    write_vocabulary(work.file("vocabulary"), read_vocabulary(file), meta)


def _train(ctx: Context, shards: list[StoredFile], features: int) -> tuple[Vocabulary, float]:
    images = sum(shard.length("images") for shard in shards)
    cells, leaves = training.shape_for(ctx.settings.words or training.words_for(features))
    log.debug("training %d words on %d features", cells * leaves, features)
    step = max(features / (training.SAMPLES_A_WORD * cells * leaves), 1)
    samples = ctx.map(partial(_sample, step), shards, "sampling")
    packed = np.vstack([no_descriptors(), *samples])
    train_cells = partial(training.train_cells, cells=cells, leaves=leaves)
    [(centres, offsets)] = ctx.map(train_cells, [packed[:: len(packed) // 65_536 + 1]], "training")
    pieces = np.array_split(packed, 8)
    found = ctx.map(partial(_nearest_cells, centres), pieces, "training")
    cell, packed = (np.concatenate(column) for column in zip(*found, strict=True))
    work = [(centre, packed[cell == number]) for number, centre in enumerate(centres)]
    trained = ctx.map(partial(_train_cells_leaves, offsets), batched(work, 8), "training")
    words, counts = map(np.stack, zip(*(one for batch in trained for one in batch), strict=True))
    return training.assemble(centres, words, counts, features / max(images, 1))


def _sample(step: float, shard: StoredFile) -> np.ndarray:
    descriptors = read_features(shard).descriptors
    return descriptors[np.arange(0, len(descriptors) - 0.5, step).astype(np.int64)]


def _nearest_cells(centres: np.ndarray, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from pmh_cli.words.quantising import flipped, nearest_cells

    cells, flips = nearest_cells(centres, packed)
    return cells, flipped(packed, flips)


def _train_cells_leaves(offsets: np.ndarray, cells: list) -> list[tuple[np.ndarray, np.ndarray]]:
    return [training.train_leaves(centre, offsets, samples) for centre, samples in cells]


def _quantise(work: WorkFolder, vocabulary: StoredFile, task: tuple[int, StoredFile]) -> None:
    from pmh_cli.words.quantising import words_of

    number, shard = task
    found = words_of(read_vocabulary(vocabulary), read_features(shard).descriptors)
    write_words(work.shard("words", number), words_stamp(shard, vocabulary), *found)
