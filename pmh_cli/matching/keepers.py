"""Which file of a set of duplicates stays, and which files can go in its favour.

Being a duplicate is not transitive, so chains of links only propose a keeper. Each round takes the
best undecided picture of every set and compares the others with it directly.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pmh_cli.records import REMOVABLE, Link, Member

Compare = Callable[[list[tuple[Member, Member, np.ndarray]]], list[Link | None]]
_Rule = tuple[str, Callable[[Member], Any]]  # why a file wins, and a key that is least for it

# In octaves of resolution. A good re-save measures less; a reduction to 80% measures more.
ABOUT_EQUAL = 0.15
# Smaller differences in detail are error of measurement, and do not even break a tie.
_DETAIL_STEP = 0.06
# A round compares each picture once at most, so this keeps the work linear. What is undecided
# after these is settled from the comparisons already made.
_ROUNDS = 6

_QUALITY: list[_Rule] = [
    ("greater bit depth", lambda file: -file.bits),
    ("has transparency", lambda file: not file.alpha),
    ("has camera metadata", lambda file: not file.camera),
]
_RULES: dict[str, list[_Rule]] = {
    "quality": _QUALITY,
    "oldest": [("oldest", lambda file: file.mtime_ns)],
    "newest": [("newest", lambda file: -file.mtime_ns)],
    "largest": [("largest file", lambda file: -file.bytes)],
    "shortest-path": [("shortest path", lambda file: len(file.path))],
}
KEEP_RULES = tuple(_RULES)


@dataclass(eq=False)
class _Picture:
    """The files that have one content."""

    files: list[Member]  # the best first
    links: dict["_Picture", Link] = field(default_factory=dict)  # direct; `a` is either end
    unlike: set["_Picture"] = field(default_factory=set)  # compared, and not a duplicate
    detail: float = 0.0  # over the first picture of its set
    to_first: np.ndarray = field(default_factory=lambda: np.eye(3))
    keeper: "_Picture | None" = None  # itself once it is kept
    ambiguous: bool = False

    @property
    def best(self) -> Member:
        return self.files[0]

    def starts(self, link: Link) -> bool:
        return link.a == self.best.path

    def lead(self, other: "_Picture") -> float:
        """How much more detail it has than a picture that it was compared with."""
        link = self.links[other]
        return link.detail if self.starts(link) else -link.detail

    def can_replace(self, other: "_Picture") -> bool:
        return (
            other in self.links
            and self.lead(other) >= -ABOUT_EQUAL
            and (other.best.truncated or not self.best.truncated)
        )


class _Ranking:
    """The order among files of about equal detail."""

    def __init__(self, keep: Sequence[str], prefer: Sequence[str]) -> None:
        folders = [os.path.join(folder, "") for folder in prefer]

        def preference(file: Member) -> int:
            inside = (i for i, f in enumerate(folders) if (file.path + os.sep).startswith(f))
            return next(inside, len(folders))

        self._first: list[_Rule] = [
            ("reference", lambda file: not file.reference),
            ("in a preferred folder", preference),
            *(rule for name in (*keep, "quality") for rule in _RULES[name]),
        ]
        self._last: list[_Rule] = [
            *_RULES["largest"],
            *_RULES["shortest-path"],
            ("first by name", lambda file: file.path),
        ]

    def key(self, file: Member, behind: float = 0.0) -> tuple[Any, ...]:
        """`behind` is the detail that the file lacks."""
        return (
            *(key(file) for _, key in self._first),
            round(behind / _DETAIL_STEP),
            *(key(file) for _, key in self._last),
        )

    def reason(self, keeper: Member, other: Member, lead: float) -> tuple[int, str]:
        """How late in the order the two were told apart, and by what."""
        if other.truncated and not keeper.truncated:
            return -2, "not truncated"
        if lead <= ABOUT_EQUAL:
            names = [name for name, _ in (*self._first, ("slightly more detail", 0), *self._last)]
            keys = zip(names, self.key(keeper), self.key(other, lead), strict=True)
            for place, (name, ours, theirs) in enumerate(keys):
                if ours < theirs:
                    return place, name
        return -1, "most detail"


def choose_keepers(
    members: Sequence[Member],
    links: Sequence[Link],
    compare: Compare,
    *,
    keep: Sequence[str] = ("quality",),
    prefer: Sequence[str] = (),
) -> list[Link]:
    """Set `duplicate_of` and `kept_because`, and return the direct links that `links` lacks.

    `compare` gives each pair's link from the first to the second, or None if they are not
    duplicates. `keep` holds names from KEEP_RULES, and `prefer` absolute paths, the best first.
    """
    ranking = _Ranking(keep, prefer)
    pictures = _pictures(members, links, ranking)
    sets = list(_sets(pictures))
    for _ in range(_ROUNDS):
        rounds = [(found, _propose(found, ranking)) for found in sets]
        pairs = [(best, other) for found, best in rounds for other in _rivals(found, best)]
        _compare(pairs, compare)
        for found, best in rounds:
            _settle(found, best)
        sets = [found for found in sets if any(p.keeper is None for p in found)]
    _settle_from_links(pictures, ranking)
    return _record(pictures, links, ranking)


def _pictures(
    members: Sequence[Member], links: Sequence[Link], ranking: _Ranking
) -> list[_Picture]:
    by_digest: dict[str, _Picture] = {}
    by_path: dict[str, _Picture] = {}
    for member in sorted(members, key=ranking.key):
        member.duplicate_of = member.kept_because = ""
        by_path[member.path] = by_digest.setdefault(member.digest, _Picture([]))
        by_path[member.path].files.append(member)
    for link in sorted(links, key=lambda link: (link.a, link.b)):
        a, b = by_path.get(link.a), by_path.get(link.b)
        if a and b and a is not b and not (a.best.sealed or b.best.sealed):
            _connect(a, b, link)
    return list(by_digest.values())


def _connect(a: _Picture, b: _Picture, link: Link | None) -> None:
    if link is not None and link.relation in REMOVABLE:
        a.links[b] = b.links[a] = replace(link, a=a.best.path, b=b.best.path)
    else:
        a.unlike.add(b)
        b.unlike.add(a)


def _sets(pictures: list[_Picture]) -> Iterator[list[_Picture]]:
    """Connected pictures, each with its detail and its place summed along the shortest chain."""
    seen: set[_Picture] = set()
    for first in pictures:
        if first in seen or not first.links:
            continue
        seen.add(first)
        found = [first]
        for picture in found:
            for other in picture.links:
                if other not in seen:
                    seen.add(other)
                    other.detail = picture.detail + other.lead(picture)
                    other.to_first = picture.to_first @ _homography(other, picture)
                    found.append(other)
        yield found


def _homography(a: _Picture, b: _Picture) -> np.ndarray:
    link = a.links[b]
    if link.homography is None:
        x, y = b.best.width / a.best.width, b.best.height / a.best.height
        return np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])
    matrix = np.reshape(link.homography, (3, 3))
    return matrix if a.starts(link) else np.linalg.inv(matrix)


def _propose(found: list[_Picture], ranking: _Ranking) -> _Picture:
    undecided = [picture for picture in found if picture.keeper is None]
    undecided = [picture for picture in undecided if not picture.best.truncated] or undecided
    most = max(picture.detail for picture in undecided)
    equals = [picture for picture in undecided if picture.detail >= most - ABOUT_EQUAL]
    return min(equals, key=lambda picture: ranking.key(picture.best, most - picture.detail))


def _is_lesser_copy(picture: _Picture) -> bool:
    """Whether it has lost enough of its keeper's detail that it might fit another original too."""
    keeper = picture.keeper
    return keeper is not None and keeper is not picture and keeper.lead(picture) > ABOUT_EQUAL


def _rivals(found: list[_Picture], best: _Picture) -> list[_Picture]:
    return [
        picture
        for picture in found
        if picture is not best
        and (picture.keeper is None or (_is_lesser_copy(picture) and not picture.ambiguous))
    ]


def _compare(pairs: list[tuple[_Picture, _Picture]], compare: Compare) -> None:
    pairs = [(a, b) for a, b in pairs if b not in a.links and b not in a.unlike]
    if not pairs:
        return
    tasks = []
    for a, b in pairs:
        matrix = np.linalg.solve(b.to_first, a.to_first)
        tasks.append((a.best, b.best, matrix / matrix[2, 2]))
    for (a, b), link in zip(pairs, compare(tasks), strict=True):
        _connect(a, b, link)


def _settle(found: list[_Picture], best: _Picture) -> None:
    copies = [picture for picture in _rivals(found, best) if picture in best.links]
    undecided = [picture for picture in copies if picture.keeper is None]
    for picture in undecided:
        picture.detail = best.detail + picture.lead(best)
    # The chain misjudged: the next round proposes again, from what was measured directly.
    if any(not p.best.truncated and p.lead(best) > ABOUT_EQUAL for p in undecided):
        return
    best.keeper = best
    for picture in copies:
        if picture.keeper is not None:
            picture.ambiguous = best not in picture.keeper.links
        elif best.can_replace(picture):
            picture.keeper = best


def _settle_from_links(pictures: list[_Picture], ranking: _Ranking) -> None:
    """Decide the rest with no further comparison."""
    for picture in pictures:
        if picture.ambiguous:
            picture.keeper = None
    left = [picture for picture in pictures if picture.keeper is None]
    left.sort(key=lambda p: (p.best.truncated, -round(p.detail / ABOUT_EQUAL), ranking.key(p.best)))
    for picture in left:
        if picture.keeper is not None:
            continue
        picture.keeper = picture
        for other, link in picture.links.items():
            if other.keeper is not None or not picture.can_replace(other):
                continue
            if link.relation == "identical" or not other.ambiguous:
                other.keeper = picture
    # Any link to a second original that stays counts, whichever round it came from.
    for picture in pictures:
        keeper = picture.keeper
        if keeper is not None and _is_lesser_copy(picture):
            originals = (p for p in picture.links if p.keeper is p and p is not keeper)
            if any(p not in keeper.links and p.lead(picture) > ABOUT_EQUAL for p in originals):
                picture.keeper = picture


def _record(pictures: list[_Picture], links: Sequence[Link], ranking: _Ranking) -> list[Link]:
    known = {frozenset((link.a, link.b)) for link in links if link.relation in REMOVABLE}
    added = []
    reasons: dict[str, tuple[int, str]] = {}
    for picture in pictures:
        # A reference stays in any case, so its own copies need no other keeper.
        keeper = picture if picture.best.reference or picture.keeper is None else picture.keeper
        kept = keeper.best
        for file in picture.files:
            if file is kept or file.reference:
                continue
            file.duplicate_of = kept.path
            reason = ranking.reason(kept, file, 0 if keeper is picture else keeper.lead(picture))
            # What beat the closest rival is why it won.
            reasons[kept.path] = max(reason, reasons.get(kept.path, reason))
            kept.kept_because = reasons[kept.path][1]
            if frozenset((kept.path, file.path)) not in known:
                added.append(_direct_link(keeper, picture, file))
    return sorted(added, key=lambda link: (link.a, link.b))


def _direct_link(keeper: _Picture, picture: _Picture, file: Member) -> Link:
    if keeper is not picture:
        link = keeper.links[picture]
        return replace(link, b=file.path) if keeper.starts(link) else replace(link, a=file.path)
    frame = (0, 0, file.width, file.height)
    return Link(
        keeper.best.path,
        file.path,
        "identical",
        cover_a=1.0,
        cover_b=1.0,
        box_a=frame,
        box_b=frame,
        homography=(1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0),
        similarity=1.0,
    )
