"""Which files can go, each with the file that stays in its place."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pmh_cli.executors import Executor, Lost
from pmh_cli.executors.worker import time_limit
from pmh_cli.groups.keeper_order import Rules
from pmh_cli.groups.keepers import Compare, choose_keepers
from pmh_cli.prune.coverage import Coverage
from pmh_cli.records import REMOVABLE, RULES_VERSION, Link, Member, Results
from pmh_cli.records.decisions import DROP
from pmh_cli.sources.companions import Companions
from pmh_cli.sources.surroundings import look_around
from pmh_cli.tasks.inventories import take_inventories, with_duplicates

if TYPE_CHECKING:
    from pmh_cli.verify.close_look.compare import Look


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
    from pmh_cli.errors import Unreadable
    from pmh_cli.verify.close_look.compare import Look, look

    try:
        with time_limit():
            return look(a, b, homography, pixels=None) if full else look(a, b, homography)
    except (Unreadable, MemoryError) as error:
        return Look("", np.eye(3), reason=f"it cannot be decoded ({error or 'out of memory'})")
