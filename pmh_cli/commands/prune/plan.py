"""Which files can go, each with the file that stays in its place."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from pmh_cli.base.formats import OTHER_EXTENSIONS, extension
from pmh_cli.base.members import REMOVABLE, RULES_VERSION, Link, Member, Results
from pmh_cli.commands.prune.quarantine import is_quarantine
from pmh_cli.decisions.rows import DROP
from pmh_cli.sources.exclude import Exclusions, Ignores
from pmh_cli.sources.special_folders import Places
from pmh_cli.sources.surroundings import look_around
from pmh_cli.sources.surroundings.companions import Companions
from pmh_cli.stages.keep.choosing import take_inventories, with_duplicates
from pmh_cli.stages.keep.rounds import Compare, choose_keepers
from pmh_cli.stages.keep.rules import Rules
from pmh_cli.store.state import State
from pmh_cli.workers import Executor, Lost
from pmh_cli.workers.worker import time_limit


# MERGED prune.coverage
# Which files of the last run a scan would still take. Prune leaves all others alone.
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


# MERGED prune.plan
if TYPE_CHECKING:
    from pmh_cli.matching.duplicates import Look


@dataclass(frozen=True)
class Removal:
    file: Member
    keeper: Member
    link: Link  # direct, and in either direction. Its relation is DROP if a decision is the reason


@dataclass(frozen=True)
class Plan:
    removals: list[Removal]  # by path
    held_back: list[Member]  # files that stay beside a duplicate; one end of each such pair
    companions: Companions


def plan(
    results: Results,
    rules: Rules,
    drops: Sequence[tuple[Member, Member]],
    executor: Executor,
    covered: Coverage,
    linked: set[str],
    *,
    choose_again: bool,
) -> Plan:
    """Files that have gone since the run, as after an earlier prune, are left out.

    `linked` are the files at which a link points.
    Unless told to `choose_again`, it takes the run's keepers where they still hold.
    """
    relations = ("identical",) if rules.only_identical else REMOVABLE
    links = [link for link in results.links if link.relation in relations]
    members = with_duplicates([member for member in results.members if member.group], links)
    outdated = results.summary.get("rules") != RULES_VERSION
    packed = [member for member in members if member.packed]
    wanted = [m for m in members if not m.packed and covered.has(m, pass_over=outdated)]
    dropped = _dropped(drops, rules, covered)
    surveyed = [*wanted, *(f for r in dropped for f in (r.file, r.keeper))]
    companions = look_around(surveyed, linked, covered.paths)
    if outdated or choose_again or len(wanted) + len(packed) < len(members):
        wanted = [member for member in wanted if os.path.lexists(member.path)]
        compare = partial(_compare, executor, relations)
        links = _between(wanted + packed, members, links)
        links = _compared_again(wanted + packed, links, compare) if outdated else links
        known = {member.digest: member.inventory for member in wanted if member.inventory}
        take_inventories(wanted + packed, links, known, executor)
        links += choose_keepers(wanted + packed, links, compare, rules)
    files = {member.path: member for member in wanted}
    direct = {frozenset((link.a, link.b)): link for link in links}
    present = [file for path, file in sorted(files.items()) if os.path.lexists(path)]
    removals = [
        Removal(file, files[file.duplicate_of], direct[frozenset((file.path, file.duplicate_of))])
        for file in present
        if file.duplicate_of in files and file.path not in rules.dropped
    ]
    references = {member.path for member in results.members if member.reference}
    between = (link for link in results.links if link.a != link.b)
    if all((link.a in references) != (link.b in references) for link in between):
        removals = [removal for removal in removals if removal.keeper.reference]  # --cross-only
    removals = sorted(removals + dropped, key=lambda removal: removal.file.path)
    pairs = {frozenset((f.path, f.stays_beside)): f for f in reversed(present) if f.stays_beside}
    held_back = [file for file in pairs.values() if os.path.lexists(file.stays_beside)]
    return Plan(removals, sorted(held_back, key=lambda file: file.path), companions)


def _dropped(
    drops: Sequence[tuple[Member, Member]], rules: Rules, covered: Coverage
) -> list[Removal]:
    wanted = {file.path for file, _ in drops if os.path.lexists(file.path) and covered.has(file)}
    return [
        Removal(file, keeper, Link(file.path, keeper.path, DROP))
        for file, keeper in drops
        if file.path in wanted and (file.digest == keeper.digest or not rules.only_identical)
    ]


def _between(wanted: list[Member], members: list[Member], links: list[Link]) -> list[Link]:
    """The links between different contents, each end on a wanted file with that content."""
    paths = {member.digest: member.path for member in reversed(wanted)}
    ends = {member.path: paths.get(member.digest, "") for member in members}
    moved = (replace(link, a=ends.get(link.a, ""), b=ends.get(link.b, "")) for link in links)
    return [link for link in moved if link.a and link.b and link.a != link.b]


def _compared_again(members: list[Member], links: list[Link], compare: Compare) -> list[Link]:
    """What older rules made of two different contents is not trusted."""
    files = {member.path: member for member in members}
    pairs = [
        (files[link.a], files[link.b], np.reshape(link.homography, (3, 3)))
        for link in links
        if link.homography
    ]
    return [link for link in compare(pairs) if link]


def _compare(
    executor: Executor, relations: Sequence[str], pairs: list[tuple[Member, Member, np.ndarray]]
) -> list[Link | None]:
    found: list[Link | None] = [None] * len(pairs)
    for position, link in executor.run(_link, pairs):
        if link is not None and not isinstance(link, Lost) and link.relation in relations:
            found[position] = link
    return found


def _link(pair: tuple[Member, Member, np.ndarray]) -> Link | None:
    a, b, homography = pair
    seen = look_within_limits(a.path, b.path, homography, full=False)
    if not seen.relation:
        return None
    link = Link(a.path, b.path, seen.relation, homography=tuple(seen.homography.ravel().tolist()))
    link.detail, link.source, link.profile = seen.detail, seen.source, seen.profile
    return link


def look_within_limits(a: str, b: str, homography: np.ndarray, *, full: bool) -> "Look":
    """For a worker, which dies if the time runs out. Only workers import the decoders."""
    from pmh_cli.base.errors import Unreadable
    from pmh_cli.matching.duplicates import Look, look

    try:
        with time_limit():
            return look(a, b, homography, pixels=None) if full else look(a, b, homography)
    except (Unreadable, MemoryError) as error:
        return Look("", np.eye(3), reason=f"it cannot be decoded ({error or 'out of memory'})")
