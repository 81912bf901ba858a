"""Searching the collection for one picture, reading only what that needs."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import cache, cached_property

import numpy as np

from pmh_cli.base.locations import STREAMED, Located, is_slow
from pmh_cli.base.pairs import ENOUGH_EVIDENCE, handedness
from pmh_cli.features.extraction import Features
from pmh_cli.sources import packed, urls
from pmh_cli.sources.copies import Copies
from pmh_cli.stages.search.asking import answers_for
from pmh_cli.store.catalog import Catalog, read_catalog
from pmh_cli.store.collection import StoredImage
from pmh_cli.store.folder import WorkFolder, shard_of
from pmh_cli.store.stage_file import open_file
from pmh_cli.store.words import WordShards, read_vocabulary
from pmh_cli.words.bags import Bags
from pmh_cli.words.inverted import Audience, Effort
from pmh_cli.words.quantising import bags_of

_PLACES = 64  # for each question, at least. One picture can afford many more than a run
_AHEAD = 16  # candidates that are fetched together, where each has a cost of its own


class Lookup:
    def __init__(self, work: WorkFolder) -> None:
        self.work = work
        self.catalog = read_catalog(work) or Catalog()
        self.vocabulary = read_vocabulary(open_file(work.file("vocabulary")))
        self.live = self.catalog.live
        self.shard = cache(lambda kind, number: open_file(work.shard(kind, number)))
        self.words = WordShards(work)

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
        [answers] = answers_for(self.work, [features], nobody, audience, effort)
        for image, evidence in zip(
            answers["image"].tolist(), answers["evidence"].tolist(), strict=True
        ):
            if max(evidence) >= ENOUGH_EVIDENCE:
                yield image, handedness(*evidence)

    def stored_images(self, image: int) -> list[StoredImage]:
        """One for each of the image's files; empty if an unfinished run has not reached it."""
        number = int(shard_of(image))
        try:
            shard = self.shard("features", number)
        except FileNotFoundError:
            return []
        rows = np.flatnonzero(shard.read("images")["id"] == image).tolist()
        paths, files = self.catalog.paths, self.catalog.files
        return [
            StoredImage(image, paths[file], files[file].item()[:2], shard, row)
            for row in rows
            for file in np.flatnonzero(files["image"] == image)
        ]


class QueryDirectory:
    """Packed images for a query, which writes nothing into the work folder.

    An image that is slow to reach is copied when it is read, with the candidates near it.
    """

    def __init__(self, catalog: Catalog, stack: ExitStack) -> None:
        self._catalog, self._stack = catalog, stack
        self._own: dict[str, Located] = {}
        self._expected: list[Located] = []

    @cached_property
    def copies(self) -> Copies:
        return Copies(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="pmh-")))

    def include(self, path: str) -> None:
        """The query itself may be a member or an object that the collection does not have."""
        if (
            packed.may_be(path)
            and not self.locate(path)
            and (found := packed.find(path, self.copies))
        ):
            self._own[path] = found

    def expect(self, images: Iterable[int]) -> None:
        """These ids may be read next, in this order."""
        if len(self._catalog.locations):
            catalog, images = self._catalog, list(images)
            rows = np.flatnonzero(np.isin(catalog.files["image"], images))[::-1]
            first = dict(zip(catalog.files["image"][rows].tolist(), rows.tolist(), strict=True))
            rows = np.array([first[image] for image in images if image in first], np.int64)
            self._expected = list(map(catalog.located, rows[catalog.is_slow(rows)].tolist()))

    def locate(self, path: str) -> Located | None:
        return self._own.get(path) or self._catalog.locate(path)

    def prepare(self, image: Located) -> None:
        if is_slow(image.access, urls.is_url(image.file)) and not self.copies.settles(image):
            near = [
                one
                for one in self._expected
                if one != image and packed.origin(one) == packed.origin(image)
            ]
            near = [one for one in near if not self.copies.settles(one)]
            some = [image, *near[: None if image.access == STREAMED else _AHEAD]]
            packed.make_copies(some, self.copies, lambda: None)
