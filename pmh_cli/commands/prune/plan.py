"""Which files can go, each with the file that stays in its place. The keep stage has chosen."""

import os
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pmh_cli.base.formats import OTHER_EXTENSIONS, extension
from pmh_cli.base.members import Member
from pmh_cli.base.pairs import DUPLICATE, Link
from pmh_cli.base.version import RULES_VERSION
from pmh_cli.commands.prune.quarantine import is_quarantine
from pmh_cli.decisions.rows import DROP
from pmh_cli.sources.exclude import Exclusions, Ignores
from pmh_cli.sources.special_folders import Places
from pmh_cli.stages.keep import Drops
from pmh_cli.stages.keep.choosing import Chooser, members_around, surroundings, with_duplicates
from pmh_cli.stages.keep.rules import Rules
from pmh_cli.store.catalog import Catalog
from pmh_cli.store.results import Results
from pmh_cli.store.state import State
from pmh_cli.workers.context import Context


@dataclass(frozen=True)
class Removal:
    file: Member
    keeper: Member
    link: Link  # direct, and in either direction. Its relation is DROP if a decision is the reason


class Coverage:
    """Which files of the last run a scan would still take. Prune leaves all others alone."""

    def __init__(self, state: State) -> None:
        self._roots, self._listed = set(state.roots), state.listed
        self._exclusions, self._places = Exclusions(state.exclude), Places()
        self._inside, self._start = cache(self._ignores_inside), cache(self._start_of)
        self._real = cache(os.path.realpath)

    def has(self, file: Member, *, pass_over: bool = False) -> bool:
        """With `pass_over`, not a file in a bin or a cache, which older rules did not know."""
        if self.excludes(file.path) or extension(file.path) in OTHER_EXTENSIONS:
            return False  # only a check takes the latter
        if self._is_root(file.path):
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
        starts |= {folder: 0} if self._is_root(path) else {}
        return any(self._exclusions.match(f"{way}/{name}", at) for way, at in starts.items())

    def _is_root(self, path: str) -> bool:
        return path in self._roots or self._listed.find(path) >= 0

    def _start_of(self, folder: str) -> int:
        """Where the name of the outermost root begins."""
        above = (folder[:at] for at, letter in enumerate(f"{folder}/") if letter == "/")
        root = next(filter(self._is_root, above), "")
        return root.rfind("/") if root else len(folder)

    def _ignores_inside(self, folder: str, root: str) -> Ignores | None:
        """None if a scan would not enter the folder. Only a leak check enters a quarantine."""
        if is_quarantine(folder):
            return None
        if folder in (root, os.sep):
            return Ignores.above(folder).entering(folder)
        above = self._inside(os.path.dirname(folder), root)
        return None if not above or above.match(folder, is_folder=True) else above.entering(folder)


def read_plan(
    ctx: Context,
    catalog: Catalog,
    results: Results,
    rules: Rules,
    covered: Coverage,
    *,
    other_rules: bool,
) -> tuple[list[Removal], list[Member]]:
    """The removals, and one end of each pair of duplicates that both stay.

    Files that have gone since the run, as after an earlier prune, are left out. The stage is asked
    anew only if its choice does not hold: for `other_rules` than the run's, or for other files.
    """
    rows, outdated = with_duplicates(results), results.summary["rules"] != RULES_VERSION
    around = surroundings(ctx.work, catalog, results, rows)
    files = members_around(results, rows, around)
    uncovered = {f.path for f in files if not (f.packed or covered.has(f, pass_over=outdated))}
    gone = {file.path for file in files if not (file.packed or os.path.lexists(file.path))}
    if other_rules or outdated or uncovered:
        chooser, rules = Chooser(ctx), replace(rules, absent=gone | uncovered)
        if outdated:
            at_hand = [not (file.packed or file.path in rules.absent) for file in files]
            results = chooser.checked_again(results, rows[np.array(at_hand, bool)])
        results = chooser.choose(results, rows, around, rules)
        files = members_around(results, rows, around)
    by_path = {file.path: file for file in files}
    present = [file for path, file in sorted(by_path.items()) if path not in gone]
    links = results.links_at(np.flatnonzero(results.pairs["relation"] <= DUPLICATE))
    direct = {frozenset((link.a, link.b)): link for link in links}
    removals = [
        Removal(file, by_path[file.duplicate_of], direct[frozenset((file.path, file.duplicate_of))])
        for file in present
        if file.duplicate_of and file.path not in rules.dropped
    ]
    pairs = {frozenset((f.path, f.stays_beside)): f for f in reversed(present) if f.stays_beside}
    held_back = [file for file in pairs.values() if file.stays_beside not in gone]
    return removals, sorted(held_back, key=lambda file: file.path)


def dropped(drops: Drops, rules: Rules, covered: Coverage) -> list[Removal]:
    return [
        Removal(file, keeper, Link(file.path, keeper.path, DROP))
        for file, keeper in drops
        if os.path.lexists(file.path)
        and covered.has(file)
        and (file.digest == keeper.digest or not rules.only_identical)
    ]
