"""Packed images for a batch of queries, which writes nothing into the work folder."""

import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from functools import cached_property, partial
from itertools import dropwhile, islice

from pmh_cli.base.locations import STREAMED, Located, is_slow
from pmh_cli.commands.query.lookup import Lookup
from pmh_cli.commands.query.terms import Alarm, Query
from pmh_cli.sources import packed, streams, urls
from pmh_cli.sources.copies import Copies

_AHEAD = 16  # candidates that are fetched together, where each has a cost of its own


class QueryDirectory:
    """An image that is slow to reach is copied when it is read, with the candidates after it.

    The copies last as long as `stack`. Those of the queries' own members are among the `fetched`.
    """

    def __init__(
        self, lookup: Lookup, stack: ExitStack, fetched: Copies | None, alarm: Alarm, seconds: int
    ) -> None:
        self._lookup, self._stack, self._fetched = lookup, stack, fetched
        self._alive = partial(alarm, seconds)
        self._own: dict[str, Located] = {}
        self._expected: list[Located] = []

    @cached_property
    def copies(self) -> Copies:
        # There the main process removes what a killed worker leaves.
        inside = self._fetched.folder if self._fetched else None
        folder = tempfile.TemporaryDirectory(prefix="pmh-", dir=inside)
        return Copies(self._stack.enter_context(folder))

    def include(self, query: Query) -> None:
        """It may be a member or an object that the collection does not have."""
        path, found = query
        if not found and packed.may_be(path) and not self.locate(path):
            found = packed.find(path, self.copies)
        elif found and self._fetched and (copy := self._fetched.open(found)):
            with copy:
                self.copies.add(streams.chunks(copy), lambda _: found.digest)
        if found:
            self._own[path] = found

    def expect(self, images: Iterable[int]) -> None:
        """These ids may be read next, in this order."""
        catalog, self._expected = self._lookup.catalog, []
        for image in dict.fromkeys(images) if len(catalog.locations) else ():
            first = self._lookup.files_of(image)[:1]
            self._expected += map(catalog.located, first[catalog.is_slow(first)].tolist())

    def locate(self, path: str) -> Located | None:
        return self._own.get(path) or self._lookup.catalog.locate(path)

    def prepare(self, image: Located) -> None:
        if is_slow(image.access, urls.is_url(image.file)) and not self.copies.settles(image):
            near = (
                one
                for one in dropwhile(lambda one: one != image, self._expected)
                if one != image
                and packed.origin(one) == packed.origin(image)
                and not self.copies.settles(one)
            )
            some = [image, *islice(near, None if image.access == STREAMED else _AHEAD)]
            packed.make_copies(some, self.copies, self._alive)
