"""Which content of a set of duplicates stays, and which contents can go in its favour.

Being a duplicate is not transitive, so chains of links only propose a keeper. Each round takes the
best undecided content of every set and compares the others with it directly.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pmh_cli.base.members import Member
from pmh_cli.base.pairs import Link
from pmh_cli.stages.keep.duplicate_of import Content, record
from pmh_cli.stages.keep.rules import ABOUT_EQUAL, Rules, Standing

Compare = Callable[[list[tuple[Member, Member, np.ndarray]]], list[Link | None]]

# A round compares each content once at most, so this keeps the work linear. What is undecided
# after these is settled from the comparisons already made.
_ROUNDS = 6


def choose_keepers(
    members: Sequence[Member], links: Sequence[Link], compare: Compare, rules: Rules
) -> list[Link]:
    """Set `duplicate_of` and the reasons, and return the direct links that `links` lacks.

    `compare` gives each pair's link from the first to the second, or None if they are not
    duplicates. The members need their inventories and their surroundings.
    """
    contents = _contents(members, links, rules)
    sets = [own for found in list(_sets(contents)) if len(own := _taking_part(found, rules)) > 1]
    contents = _taking_part(contents, rules)
    for _ in range(_ROUNDS):
        rounds = [(found, _propose(found, rules)) for found in sets]
        pairs = [(best, other) for found, best in rounds for other in _rivals(found, best)]
        _compare(pairs, compare, rules)
        for found, best in rounds:
            _settle(found, best, rules)
        sets = [found for found in sets if any(c.keeper is None for c in found)]
    _settle_from_links(contents, rules)
    added = record(contents, links, rules)
    return _only_across(members, added) if rules.only_across else added


def _only_across(members: Sequence[Member], links: list[Link]) -> list[Link]:
    """No link within one side of a leak check, and no keeper that is not a reference."""
    references = {file.path for file in members if file.reference}
    for file in members:
        file.duplicate_of = file.duplicate_of if file.duplicate_of in references else ""
        file.kept_because = file.kept_because if file.reference else ""
        if file.stays_beside not in references:
            file.stays_beside = file.own_merits = file.other_merits = ""
    return [link for link in links if (link.a in references) != (link.b in references)]


def _contents(members: Sequence[Member], links: Sequence[Link], rules: Rules) -> list[Content]:
    by_digest: dict[tuple[int, str], Content] = {}
    by_path: dict[str, Content] = {}
    for member in sorted(
        members, key=lambda one: (not rules.takes_part(one), rules.key(Standing(one)))
    ):
        member.duplicate_of = member.kept_because = ""
        member.stays_beside = member.own_merits = member.other_merits = ""
        by_path[member.path] = by_digest.setdefault((member.group, member.digest), Content([]))
        by_path[member.path].files.append(member)
    for link in sorted(links, key=lambda link: (link.a, link.b)):
        a, b = by_path.get(link.a), by_path.get(link.b)
        if a and b and a is not b and a.best.group == b.best.group:
            a.connect(b, link if rules.counts(link) else None)
    return list(by_digest.values())


def _taking_part(contents: list[Content], rules: Rules) -> list[Content]:
    """Those with a file that takes part, rid of their other files and of links to the rest."""
    own = [content for content in contents if rules.takes_part(content.best)]
    for content in own:
        content.files = list(filter(rules.takes_part, content.files))
        content.links = {c: link for c, link in content.links.items() if rules.takes_part(c.best)}
    return own


def _sets(contents: list[Content]) -> Iterator[list[Content]]:
    """Connected contents, each with its detail and its place summed along the shortest chain."""
    seen: set[Content] = set()
    for first in contents:
        if first in seen or not first.links:
            continue
        seen.add(first)
        found = [first]
        for content in found:
            for other in content.links:
                if other not in seen:
                    seen.add(other)
                    other.detail = content.detail + other.lead(content)
                    other.to_first = content.to_first @ _homography(other, content)
                    found.append(other)
        yield found


def _homography(a: Content, b: Content) -> np.ndarray:
    link = a.links[b]
    matrix = np.array(link.homography).reshape(3, 3)
    return matrix if a.starts(link) else np.linalg.inv(matrix)


def _standing(content: Content, behind: float = 0.0) -> Standing:
    sources = (content.derived_from(other) for other in content.links if other.keeper is None)
    return Standing(content.best, behind, max(sources, default=0))


def _propose(found: list[Content], rules: Rules) -> Content:
    undecided = [content for content in found if content.keeper is None]
    undecided = [content for content in undecided if not content.best.truncated] or undecided
    most = max(content.detail for content in undecided)
    equals = [content for content in undecided if content.detail >= most - ABOUT_EQUAL]
    return min(equals, key=lambda content: rules.key(_standing(content, most - content.detail)))


def _is_lesser_copy(content: Content) -> bool:
    """Whether it has lost enough of its keeper's detail that it might fit another original too."""
    keeper = content.keeper
    return keeper is not None and keeper is not content and keeper.lead(content) > ABOUT_EQUAL


def _rivals(found: list[Content], best: Content) -> list[Content]:
    return [
        content
        for content in found
        if content is not best
        and (content.keeper is None or (_is_lesser_copy(content) and not content.ambiguous))
    ]


def _compare(pairs: list[tuple[Content, Content]], compare: Compare, rules: Rules) -> None:
    pairs = [(a, b) for a, b in pairs if b not in a.links and b not in a.unlike]
    if not pairs:
        return
    tasks = []
    for a, b in pairs:
        matrix = np.linalg.solve(b.to_first, a.to_first)
        tasks.append((a.best, b.best, matrix / matrix[2, 2]))
    for (a, b), link in zip(pairs, compare(tasks), strict=True):
        a.connect(b, link if link and rules.counts(link) else None)


def _settle(found: list[Content], best: Content, rules: Rules) -> None:
    copies = [content for content in _rivals(found, best) if content in best.links]
    undecided = [content for content in copies if content.keeper is None]
    for content in undecided:
        content.detail = best.detail + content.lead(best)
    # The chain misjudged: the next round proposes again, from what was measured directly.
    if _propose(found, rules) is not best:
        return
    best.keeper = best
    for content in copies:
        if content.keeper is not None:
            content.ambiguous = best not in content.keeper.links
        elif best.can_replace(content, rules):
            content.keeper = best


def _settle_from_links(contents: list[Content], rules: Rules) -> None:
    """Decide the rest with no further comparison."""
    for content in contents:
        if content.ambiguous:
            content.keeper = None
    left = [content for content in contents if content.keeper is None]
    left.sort(
        key=lambda c: (c.best.truncated, -round(c.detail / ABOUT_EQUAL), rules.key(_standing(c)))
    )
    for content in left:
        if content.keeper is not None:
            continue
        content.keeper = content
        for other, link in content.links.items():
            if other.keeper is not None or not content.can_replace(other, rules):
                continue
            if link.relation == "identical" or not other.ambiguous:
                other.keeper = content
    # Any link to a second original that stays counts, whichever round it came from.
    for content in contents:
        keeper = content.keeper
        if keeper is not None and _is_lesser_copy(content):
            originals = (c for c in content.links if c.keeper is c and c is not keeper)
            if any(c not in keeper.links and c.lead(content) > ABOUT_EQUAL for c in originals):
                content.keeper, content.ambiguous = content, True
