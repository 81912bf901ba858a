"""Packed images for a query, which writes nothing into the work folder."""

import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from functools import cached_property

import numpy as np

from pmh_cli.records.locations import STREAMED, Located, is_slow
from pmh_cli.sources import packed, urls
from pmh_cli.sources.copies import Copies
from pmh_cli.store.catalog import mapped_catalog
from pmh_cli.store.directory import Directory
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file

_AHEAD = 16  # candidates that are fetched together, where each has a cost of its own


class QueryDirectory:
    """An image that is slow to reach is copied when it is read, with the candidates near it."""

    def __init__(self, work: WorkFolder, stack: ExitStack) -> None:
        self._work, self._stack = work, stack
        self._stored, self._own = Directory(work, Copies("")), dict[str, Located]()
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
        if "locations" in (file := open_file(self._work.file("catalog"))).layout:
            catalog, images = mapped_catalog(file), list(images)
            rows = np.flatnonzero(np.isin(catalog.files["image"], images))[::-1]
            first = dict(zip(catalog.files["image"][rows].tolist(), rows.tolist(), strict=True))
            rows = np.array([first[image] for image in images if image in first], np.int64)
            self._expected = list(map(catalog.located, rows[catalog.is_slow(rows)].tolist()))

    def locate(self, path: str) -> Located | None:
        return self._own.get(path) or self._stored.locate(path)

    def prepare(self, image: Located) -> None:
        if is_slow(image.way, urls.is_url(image.file)) and not self.copies.settles(image):
            near = [
                one
                for one in self._expected
                if one != image and packed.origin(one) == packed.origin(image)
            ]
            near = [one for one in near if not self.copies.settles(one)]
            some = [image, *near[: None if image.way == STREAMED else _AHEAD]]
            packed.make_copies(some, self.copies, lambda: None)
