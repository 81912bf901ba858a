"""From a name as it was typed in a decisions file to the paths that it may mean."""

import os
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np

from pmh_cli import sources
from pmh_cli.base.sheets import plain_path, trimmed
from pmh_cli.base.text import as_path, as_text
from pmh_cli.sources import urls
from pmh_cli.sources.roots import Spellings
from pmh_cli.store.catalog import Catalog
from pmh_cli.store.collection import Collection


class Names:
    def __init__(self, source: Path, collection: Collection) -> None:
        self._source, self._catalog = source, collection.catalog
        self._usable = collection.usable_files
        self.folders = _folders(collection.catalog)
        self._bases = sorted({*self.folders, *(f.rpartition("/")[0] for f in self.folders)})
        self._spellings = Spellings(self.folders)
        self.images, self.beside = cache(self._images), cache(self._beside)

    def row(self, path: str) -> int:
        """Of a readable image in the catalog, or -1."""
        row = self._catalog.paths.find(path)
        return row if row >= 0 and self._usable[row] else -1

    def has(self, path: str) -> bool:
        """Whether it is a readable image, or a video that was opened."""
        return self.row(path) >= 0 or path in self._catalog.video_files

    def from_roots(self, path: str) -> list[str]:
        """A relative name may also start at a scanned folder, or with that folder's own name."""
        if os.path.isabs(path) or urls.is_url(path):
            return []
        return [f"{base}/{os.path.normpath(path)}" for base in self._bases]

    def on_disk(self, typed: str) -> list[str]:
        """Whether the collection has them or not."""
        return [path for paths in self.guesses(typed) for path in paths if os.path.lexists(path)]

    def guesses(self, typed: str) -> Iterator[list[str]]:
        """As it stands, then as a spreadsheet or a careless hand may have changed it."""
        bare = trimmed(typed)
        for name in dict.fromkeys((typed, bare, plain_path(bare) if "\\" in bare else bare)):
            yield [self.beside(name)]
            yield self._spellings.of(self.beside(name))
            yield self.from_roots(as_path(name))

    def alike(self, names: set[str]) -> dict[str, list[str]]:
        """The images whose paths differ from each as in letter case. It reads every path."""
        wanted, found = defaultdict[str, list[str]](list), defaultdict[str, list[str]](list)
        for name in (name for name in names if not os.path.lexists(self.beside(name))):
            for path in {self.beside(trimmed(name)), *self.from_roots(as_path(trimmed(name)))}:
                wanted[_loosely(path)].append(name)
        if not wanted:
            return found
        videos = (path for path in self._catalog.video_files if self.row(path) < 0)
        for path in chain(self._catalog.paths, videos):
            for name in wanted.get(_loosely(path), ()):
                if self.has(path):
                    found[name].append(path)
        return found

    def _images(self, typed: str) -> list[str]:
        for paths in self.guesses(typed):
            if found := sorted(set(filter(self.has, paths))):
                return found
        return []

    def _beside(self, name: str) -> str:
        """The path that a name has from the decisions file's folder."""
        path = os.path.expanduser(as_path(name))
        folder = "" if urls.is_url(path) else self._source.parent
        return sources.absolute(os.path.join(folder, path))


def _folders(catalog: Catalog) -> list[str]:
    """The roots, without those that are images or videos."""
    rows = np.unique(catalog.files["root"], return_index=True)[1]
    firsts = ((catalog.root_of(row), catalog.paths[row]) for row in rows)
    return [root for root, path in firsts if root != path and root not in catalog.video_files]


def _loosely(path: str) -> str:
    is_plain = path.isascii() and "\\" not in path
    return (path if is_plain else plain_path(as_text(path))).casefold()
