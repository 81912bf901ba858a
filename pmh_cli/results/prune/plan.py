"""Which files can go, each with the file that stays in its place."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pmh_cli.executors import Executor, Lost
from pmh_cli.matching.keepers import choose_keepers
from pmh_cli.records import REMOVABLE, Link, Member, Results


@dataclass(frozen=True)
class Rules:
    keep: tuple[str, ...] = ("quality",)
    prefer: tuple[str, ...] = ()  # absolute
    only_identical: bool = False


@dataclass(frozen=True)
class Removal:
    file: Member
    keeper: Member
    link: Link  # direct, and in either direction


def plan(results: Results, rules: Rules, executor: Executor) -> list[Removal]:
    """By path. Files that have gone since the run, as after an earlier prune, are left out."""
    relations = ("identical",) if rules.only_identical else REMOVABLE
    links = [link for link in results.links if link.relation in relations]
    if rules != Rules():
        compare = partial(_compare, executor, relations)
        links += choose_keepers(
            results.members, links, compare, keep=rules.keep, prefer=rules.prefer
        )
    members = {member.path: member for member in results.members}
    direct = {frozenset((link.a, link.b)): link for link in links}
    return [
        Removal(file, members[file.duplicate_of], direct[frozenset((path, file.duplicate_of))])
        for path, file in sorted(members.items())
        if file.duplicate_of and os.path.lexists(path)
    ]


def _compare(
    executor: Executor, relations: Sequence[str], pairs: list[tuple[Member, Member, np.ndarray]]
) -> list[Link | None]:
    found: list[Link | None] = [None] * len(pairs)
    for position, link in executor.run(_link, pairs):
        if link is not None and not isinstance(link, Lost) and link.relation in relations:
            found[position] = link
    return found


def _link(pair: tuple[Member, Member, np.ndarray]) -> Link | None:
    from pmh_cli.results.prune.checks import look_within_limits

    a, b, homography = pair
    seen = look_within_limits(a.path, b.path, homography, full=False)
    if not seen.relation:
        return None
    matrix = tuple(seen.homography.ravel().tolist())
    return Link(a.path, b.path, seen.relation, homography=matrix, detail=seen.detail)
