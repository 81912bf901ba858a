"""From links between images to what users see: files, the links between files, and keepers."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from pmh_cli.groups.keepers import choose_keepers
from pmh_cli.records import Link, Member
from pmh_cli.records.holdings import Inventory
from pmh_cli.records.verdicts import DUPLICATE, as_link, pair_keys, turned
from pmh_cli.sources.surroundings import look_around
from pmh_cli.stages.verify import Linker
from pmh_cli.store.collection import Collection
from pmh_cli.tasks.context import Context
from pmh_cli.tasks.inventories import take_inventories, with_duplicates

_IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


class Assembly:
    """The files of every image that has a link or several files."""

    def __init__(
        self, collection: Collection, linker: Linker, verdicts: np.ndarray, *, cross_only: bool
    ) -> None:
        self._linker, self._cross_only = linker, cross_only
        catalog = collection.catalog
        self._linked = set(catalog.linked)
        images = catalog.files["image"]
        wanted = np.bincount(images, minlength=len(collection.usable)) > 1
        wanted[verdicts["a"]] = wanted[verdicts["b"]] = True
        self.files: dict[int, list[Member]] = defaultdict(list)
        for row in np.flatnonzero((wanted & collection.usable)[images]).tolist():
            self.files[int(images[row])].append(_member(collection, row))
        self._ids = {files[0].digest: image for image, files in self.files.items()}
        self.links = [link for files in self.files.values() for link in self._identical(files)]
        similarities = linker.screener.screen(pair_keys(verdicts["a"], verdicts["b"]))["similarity"]
        for verdict, similarity in zip(verdicts, similarities.tolist(), strict=True):
            for a, b in self._pairs(self.files[verdict["a"]], self.files[verdict["b"]]):
                self.links.append(as_link(verdict, a.path, b.path, similarity))

    def _identical(self, files: list[Member]) -> Iterator[Link]:
        if self._cross_only:
            pairs = _across(files, files)
        else:
            pairs = [(files[0], other) for other in files[1:]]
        box = (0, 0, files[0].width, files[0].height)
        for a, b in pairs:
            yield Link(a.path, b.path, "identical", 0, 1.0, 1.0, False, box, box, _IDENTITY, 1.0)

    def _pairs(self, a: list[Member], b: list[Member]) -> list[tuple[Member, Member]]:
        if not self._cross_only:
            return [(a[0], b[0])]
        return _across(a, b) + [(one, other) for other, one in _across(b, a)]

    def choose_keepers(self, ctx: Context, known: Mapping[str, Inventory]) -> set[str]:
        """Fill `duplicate_of`, and add the direct links that it takes.

        `known` holds inventories by digest. Returns the paths of the files that have duplicates.
        """
        grouped = [file for files in self.files.values() for file in files if file.group]
        members = with_duplicates(grouped, self.links)
        look_around(members, self._linked)
        for path, reason in take_inventories(members, self.links, known, ctx.executor).items():
            self._linker.verifier.note(path, reason)
        self.links += choose_keepers(members, self.links, self._compare)
        if self._cross_only:
            held = {file.path for file in grouped if file.reference}
            self.links = [link for link in self.links if (link.a in held) != (link.b in held)]
            for file in members:
                file.duplicate_of = file.duplicate_of if file.duplicate_of in held else ""
                file.kept_because = file.kept_because if file.reference else ""
                if file.stays_beside not in held:
                    file.stays_beside = file.own_merits = file.other_merits = ""
        return {file.path for file in members}

    def _compare(self, asked: list[tuple[Member, Member, np.ndarray]]) -> list[Link | None]:
        first = np.array([self._ids[a.digest] for a, _, _ in asked], np.int64)
        second = np.array([self._ids[b.digest] for _, b, _ in asked], np.int64)
        upward = [
            homography if rising else np.linalg.inv(homography)
            for (_, _, homography), rising in zip(asked, first < second, strict=True)
        ]
        keys = pair_keys(first, second)
        verdicts = self._linker.verifier.look(keys, upward)
        similarities = self._linker.screener.screen(keys)["similarity"].tolist()
        links: list[Link | None] = []
        for (a, b, _), image, verdict, alike in zip(
            asked, first, verdicts, similarities, strict=True
        ):
            if verdict["relation"] > DUPLICATE:
                links.append(None)
            else:
                onward = verdict if verdict["a"] == image else turned(verdict)
                links.append(as_link(onward, a.path, b.path, alike))
        return links


def _across(a: list[Member], b: list[Member]) -> list[tuple[Member, Member]]:
    """Pairs of an ordinary file of `a` and a reference file of `b`, enough to name each file."""
    ordinary, held = [f for f in a if not f.reference], [f for f in b if f.reference]
    if not ordinary or not held:
        return []
    return [(file, held[0]) for file in ordinary] + [(ordinary[0], file) for file in held[1:]]


def _member(collection: Collection, row: int) -> Member:
    catalog = collection.catalog
    size, mtime_ns, _, _, number, root, reference = catalog.files[row].item()
    image, path, root = collection.images[number], catalog.paths[row], catalog.roots[root]
    return Member(
        path,
        0,
        int(image["width"]),
        int(image["height"]),
        size,
        mtime_ns,
        image["digest"].tobytes().hex(),
        os.path.dirname(path) if root == path else root,
        bool(reference),
        int(image["bits"]),
        bool(image["alpha"]),
        bool(image["camera"]),
        bool(image["truncated"]),
        bool(image["sealed"]),
    )
