"""Which files of the last run a scan would still take. Prune leaves all others alone."""

import os
from functools import cache

from pmh_cli.formats import OTHER_EXTENSIONS, extension
from pmh_cli.prune.quarantine import is_quarantine
from pmh_cli.records import Member
from pmh_cli.sources.exclude import Exclusions
from pmh_cli.sources.pmhignore import Ignores
from pmh_cli.sources.special_folders import Places
from pmh_cli.store.state import State


class Coverage:
    def __init__(self, state: State) -> None:
        self.paths, self._roots = state.paths, set(state.roots)
        self._exclusions, self._places = Exclusions(state.exclude), Places()
        self._inside, self._start = cache(self._ignores_inside), cache(self._start_of)
        self._real = cache(os.path.realpath)

    def has(self, file: Member, *, pass_over: bool = False) -> bool:
        """With `pass_over`, not a file in a bin or a cache, which older rules did not know."""
        if self.excludes(file.path) or extension(file.path) in OTHER_EXTENSIONS:
            return False  # only a check takes the latter
        if file.path in self._roots:
            return True
        places = self._places
        if pass_over and places.transient_of_file(file.path) != places.transient(file.root):
            return False
        ignores = self._inside(os.path.dirname(file.path), file.root)
        return ignores is not None and not ignores.match(file.path)

    def excludes(self, path: str) -> bool:
        """By any way to it: an excluded folder may lie in a root, and be reached by a link too."""
        if not self._exclusions:
            return False
        folder, name = os.path.split(path)
        # As in a scan, relative patterns see a named file whole, and else what lies in a root.
        starts = {way: self._start(way) for way in (self._real(folder), folder)}
        starts |= {folder: 0} if path in self._roots else {}
        return any(self._exclusions.match(f"{way}/{name}", at) for way, at in starts.items())

    def _start_of(self, folder: str) -> int:
        """Where the name of the outermost root begins."""
        above = (folder[:at] for at, letter in enumerate(f"{folder}/") if letter == "/")
        root = next(filter(self._roots.__contains__, above), "")
        return root.rfind("/") if root else len(folder)

    def _ignores_inside(self, folder: str, root: str) -> Ignores | None:
        """None if a scan would not enter the folder. Only a leak check enters a quarantine."""
        if is_quarantine(folder):
            return None
        if folder in (root, os.sep):
            return Ignores.above(folder).entering(folder)
        above = self._inside(os.path.dirname(folder), root)
        return None if not above or above.match(folder, is_folder=True) else above.entering(folder)
