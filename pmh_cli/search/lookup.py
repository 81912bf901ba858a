"""Searching the collection for one picture, reading only what that needs."""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from pmh_cli.features.extraction import Features
from pmh_cli.store.asking import answers_for
from pmh_cli.store.catalog import files_of, mapped_catalog
from pmh_cli.store.collection import Subject
from pmh_cli.store.folder import WorkFolder, shard_of
from pmh_cli.store.stage_file import open_file
from pmh_cli.store.vocabulary import read_vocabulary
from pmh_cli.store.words import WordShards
from pmh_cli.verify.schedule import ENOUGH_EVIDENCE, handedness
from pmh_cli.words.bags import Bags
from pmh_cli.words.quantising import bags_of
from pmh_cli.words.questions import Audience, Effort

_PLACES = 64  # for each question, at least. One picture can afford many more than a run


class Lookup:
    def __init__(self, work: WorkFolder, *, has_words: bool = True) -> None:
        self._work, self._has_words = work, has_words
        self.catalog = open_file(work.file("catalog"))
        self.vocabulary = read_vocabulary(open_file(work.file("vocabulary")))
        self.live = self.catalog.mapped("live")
        self.shard = cache(lambda kind, number: open_file(work.shard(kind, number)))
        self.words = WordShards(work)

    @cached_property
    def videos(self) -> np.ndarray | None:
        """As in the catalog. None if all files are loose."""
        return mapped_catalog(self.catalog).videos if "locations" in self.catalog.layout else None

    def quantise(self, features: Features) -> Bags:
        offsets = np.array([0, len(features.points)])
        frames = np.array([features.frame])
        return bags_of(
            self.vocabulary, np.array([-1]), frames, offsets, features.points, features.descriptors
        )

    def candidates(self, features: Features, top: int) -> Iterator[tuple[int, tuple[bool, ...]]]:
        """The images with the most evidence, each with the handednesses to try."""
        # Each of the `top` may be a copy, and a query wants them all.
        effort = Effort((4, 3, 2), min(max(top, _PLACES), 16 * _PLACES), top, varied=False)
        audience = Audience(self.live, np.zeros(len(self.live), np.int64))
        nobody = np.ones(1, np.int64)  # a group that no image is in
        [answers] = answers_for(self._work, [features], nobody, audience, effort)
        for image, evidence in zip(
            answers["image"].tolist(), answers["evidence"].tolist(), strict=True
        ):
            if max(evidence) >= ENOUGH_EVIDENCE:
                yield image, handedness(*evidence)

    def subjects(self, image: int) -> list[Subject]:
        """One for each of the image's files; empty if an unfinished run has not reached it."""
        number = int(shard_of(image))
        try:
            shard = self.shard("features", number)
            quantised = not self._has_words or image in self.shard("words", number).read("ids")
        except FileNotFoundError:
            return []
        rows = np.flatnonzero(shard.read("images")["id"] == image).tolist() if quantised else []
        files = files_of(self.catalog, image)
        return [Subject(image, *file, shard, row) for row in rows for file in files]
