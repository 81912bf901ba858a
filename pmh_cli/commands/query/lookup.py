"""Searching the collection for some pictures, reading only what that needs."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pmh_cli.base.graph import equal_rows
from pmh_cli.base.pairs import ENOUGH_EVIDENCE, handedness
from pmh_cli.base.settings import Settings
from pmh_cli.features.extraction import Features
from pmh_cli.features.global_descriptor import NEAR, global_distance
from pmh_cli.matching.picture import Picture
from pmh_cli.minhash.estimate import Estimator
from pmh_cli.sources.local import version_of
from pmh_cli.stages.search.asking import answers_for
from pmh_cli.store.catalog import Catalog, read_catalog
from pmh_cli.store.collection import StoredImage
from pmh_cli.store.features import GLOBAL
from pmh_cli.store.folder import WorkFolder, shard_of
from pmh_cli.store.stage_file import open_file
from pmh_cli.store.words import WordShards, read_vocabulary
from pmh_cli.words.inverted import Audience, Effort
from pmh_cli.words.quantising import bags_of

_PLACES = 64  # for each question, at least. A query can afford many more than a run
_MATCHES = 20_000_000  # that one pass of the index has room for, at 12 bytes each
WITHIN = 64  # as vectors of bytes, two global descriptors that are NEAR are less far apart


class Candidate(NamedTuple):
    image: int
    handedness: tuple[bool, ...] = (False,)  # whether to try it mirrored


class _Loaded:
    """What takes time in proportion to the collection, and so is kept from batch to batch."""

    def __init__(self, work: WorkFolder, settings: Settings) -> None:
        self.catalog = read_catalog(work) or Catalog()
        self.vocabulary = read_vocabulary(open_file(work.file("vocabulary")))
        self.estimator = Estimator(settings, self.vocabulary.idf)
        self.audience = Audience(self.catalog.live, np.zeros(len(self.catalog.live), np.int64))
        self.contents = self.catalog.digests.view("<u8")[:, 0].copy()  # the first 64 bits

    @cached_property
    def files(self) -> tuple[np.ndarray, np.ndarray]:
        """The catalog's rows in the order of their image ids, and those ids."""
        rows = np.argsort(self.catalog.files["image"], kind="stable")
        return rows, self.catalog.files["image"][rows]


@lru_cache(maxsize=1)
def _load(work: WorkFolder, settings: Settings, *versions: tuple[int, ...]) -> _Loaded:
    return _Loaded(work, settings)


class Lookup:
    """For one batch. The next has its own, and so sees what a run has changed meanwhile."""

    def __init__(self, work: WorkFolder, settings: Settings) -> None:
        versions = (version_of(str(work.file(kind))) for kind in ("catalog", "vocabulary"))
        self._loaded = _load(work, settings, *versions)
        self.work, self.catalog = work, self._loaded.catalog
        self._words = WordShards(work)
        self._shard = cache(lambda number: open_file(work.shard("features", number)))
        self.stored_images = cache(self._stored_images)

    def candidates(self, asking: Sequence[Features], top: int) -> Iterator[list[Candidate]]:
        """For each of them, the images with the most evidence."""
        # Each of the `top` may be a copy, and a query wants them all.
        places = min(max(top, _PLACES), 16 * _PLACES)
        effort = Effort((4, 3, 2), places, top, varied=False)
        room = np.cumsum([len(features.points) for features in asking], dtype=np.int64)
        for rows in equal_rows(room * sum(effort.assignments) * effort.matches // _MATCHES):
            some = [asking[row] for row in rows]
            nobody = np.ones(len(some), np.int64)  # a group that no image is in
            for answers in answers_for(self.work, some, nobody, self._loaded.audience, effort):
                found = zip(answers["image"].tolist(), answers["evidence"].tolist(), strict=True)
                yield [
                    Candidate(image, handedness(*evidence))
                    for image, evidence in found
                    if max(evidence) >= ENOUGH_EVIDENCE
                ]

    def lookalikes(self, asking: Sequence[Picture], top: int) -> list[list[Candidate]]:
        """For each of them, the images whose global descriptors are NEAR, nearest first."""
        if not asking:
            return []
        ours = np.vstack([np.asarray(picture.global_descriptor) for picture in asking])
        near = [list[tuple[float, int]]() for _ in asking]
        for number in self.work.shards("features"):
            shard = self._shard(number)
            theirs, images = shard.read(GLOBAL), shard.read("images")
            usable = np.isin(images["id"], self._live_among(images["id"])) & (
                images["skipped"] == 0
            )
            askers, rows = np.nonzero((_squared_distances(ours, theirs) < WITHIN**2) & usable)
            distances = global_distance(theirs[rows], ours[askers])
            for pair in np.flatnonzero(distances < NEAR):
                near[askers[pair]].append((float(distances[pair]), int(images["id"][rows[pair]])))
            near = [sorted(some)[:top] for some in near]
        return [[Candidate(image) for _, image in some] for some in near]

    def with_digest(self, digest: bytes) -> list[int]:
        alike = np.flatnonzero(self._loaded.contents == np.frombuffer(digest, "<u8")[0])
        images = self._live_among(alike).tolist()
        return [image for image in images if self.catalog.digests[image].tobytes() == digest]

    def minhashes(self, asking: Sequence[Features]) -> list[np.ndarray]:
        """For `similarity`. Quantising many pictures takes hardly longer than one."""
        if not asking:
            return []
        bags = bags_of(
            self._loaded.vocabulary,
            np.arange(len(asking)),
            np.array([features.frame for features in asking]),
            np.cumsum([0, *(len(features.points) for features in asking)]),
            np.concatenate([features.points for features in asking]),
            np.concatenate([features.descriptors for features in asking]),
        )
        return [self._loaded.estimator.minhashes(bags.rows(n, n + 1)) for n in range(len(bags))]

    def similarity(self, minhashes: np.ndarray, image: int) -> float:
        estimator = self._loaded.estimator
        theirs = estimator.minhashes(self._words.bags(image)) if len(minhashes) else minhashes
        return estimator.similarity(minhashes, theirs)

    def files_of(self, image: int) -> np.ndarray:
        """Their rows in the catalog, ascending."""
        rows, images = self._loaded.files
        return rows[images.searchsorted(image) : images.searchsorted(image, "right")]

    def _stored_images(self, image: int) -> list[StoredImage]:
        """One for each of the image's files; empty if an unfinished run has not reached it."""
        number = int(shard_of(image))
        try:
            shard = self._shard(number)
        except FileNotFoundError:
            return []
        rows = np.flatnonzero(shard.read("images")["id"] == image).tolist()
        paths, files = self.catalog.paths, self.catalog.files
        return [
            StoredImage(image, paths[file], files[file].item()[:2], shard, row)
            for row in rows
            for file in self.files_of(image)
        ]

    def _live_among(self, images: np.ndarray) -> np.ndarray:
        """A run may have added images to a shard since the catalog was read."""
        known = images[images < len(self.catalog.live)]
        return known[self.catalog.live[known]]


def _squared_distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(len(a), len(b)), as one product of matrices."""
    a, b = a.astype(np.float32), b.astype(np.float32)
    return np.square(a).sum(axis=1)[:, None] + np.square(b).sum(axis=1) - 2 * a @ b.T
