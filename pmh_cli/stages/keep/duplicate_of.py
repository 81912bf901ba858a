"""Files by their content. Once it is known which contents stay, each file gets its keeper."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pmh_cli.base.members import Member
from pmh_cli.base.pairs import PROVEN, Link, identical_links
from pmh_cli.stages.keep.losses import content_losses, is_safer_place, mark_losses
from pmh_cli.stages.keep.rules import ABOUT_EQUAL, DETAIL_STEP, Rules, Standing


@dataclass(eq=False)
class Content:
    """Files with the same bytes, and what comparing them with others has shown."""

    files: list[Member]  # the best first
    links: dict["Content", Link] = field(default_factory=dict)  # direct; `a` is either end
    unlike: set["Content"] = field(default_factory=set)  # compared, and not a duplicate
    detail: float = 0.0  # over the first content of its set
    to_first: np.ndarray = field(default_factory=lambda: np.eye(3))
    keeper: "Content | None" = None  # itself once it is kept
    ambiguous: bool = False

    @property
    def best(self) -> Member:
        return self.files[0]

    def connect(self, other: "Content", link: Link | None) -> None:
        """Without a link, they are not duplicates."""
        if link:
            link = replace(link, a=self.best.path, b=other.best.path)
            self.links[other] = other.links[self] = link
        else:
            self.unlike.add(other)
            other.unlike.add(self)

    def starts(self, link: Link) -> bool:
        return link.a == self.best.path

    def over(self, other: "Content") -> Link:
        """Its relation to a content that it was compared with, and its leads over that."""
        link = self.links[other]
        if self.starts(link):
            return link
        leads = {"detail": -link.detail, "source": -link.source, "profile": -link.profile}
        return Link(link.b, link.a, link.relation, **leads)  # type: ignore[arg-type]

    def lead(self, other: "Content") -> float:
        """How much more detail it has."""
        link = self.links[other]
        return link.detail if self.starts(link) else -link.detail

    def derived_from(self, other: "Content") -> int:
        link = other.over(self)
        return max(link.source, PROVEN * link.profile, 0) if link.profile >= 0 else 0

    def merits(self, keeper: "Content", rules: Rules) -> list[str]:
        """What would be lost if it went in favour of this keeper."""
        file, link = self.best, self.over(keeper)
        found = content_losses(file, keeper.best, link, rules.accept)
        if keeper.best.truncated and not file.truncated:
            return ["is whole", *found]
        if link.detail > ABOUT_EQUAL:
            return ["has more detail", *found]
        if not rules.wishes_for(keeper.best, file):
            lossless = bool(file.inventory and file.inventory.lossless)
            if link.source == PROVEN or (link.source > 0 and lossless):
                return ["is the source", *found]
            larger = file.width * file.height > keeper.best.width * keeper.best.height
            if link.source >= 0 and link.detail > (0 if larger else DETAIL_STEP):
                return ["has slightly more detail", *found]
        return found

    def can_replace(self, other: "Content", rules: Rules) -> bool:
        return (
            other in self.links
            and not other.merits(self, rules)
            and not is_safer_place(other.best, self.best)
            # If none of its files could go, it must be free to keep its own copies.
            and not all(mark_losses(a, b, rules.accept) for a in other._kinds for b in self._kinds)
        )

    @cached_property
    def _kinds(self) -> list[Member]:
        """One file for each label and set of attributes."""
        files = {(f.surroundings.label, f.surroundings.attributes): f for f in self.files}
        return list(files.values())


class _Staying:
    """The files of one content that stay, with the best for each need at hand."""

    def __init__(self) -> None:
        self.files: list[Member] = []
        self._first: dict[Hashable, Member] = {}

    def add(self, file: Member) -> None:
        self.files.append(file)
        around = file.surroundings
        for need in (*around.companions, *_marks(file), around.transient):
            self._first.setdefault(need, file)

    def keeper_for(self, file: Member, rules: Rules) -> Member | None:
        around = file.surroundings
        for need in (*around.companions[:1], *_marks(file), "", around.transient):
            kept = self._first.get(need)
            if kept and not rules.holds(file, kept):
                return kept
        return None


def _marks(file: Member) -> list[Hashable]:
    """Its label with all its attributes, with each of them, and alone."""
    label, attributes = file.surroundings.label, file.surroundings.attributes
    return [(label, some) for some in (attributes, *zip(attributes), ()) if label or some]


def record(contents: Sequence[Content], links: Sequence[Link], rules: Rules) -> list[Link]:
    """Returns the direct links that `links` lacks."""
    known = {frozenset((link.a, link.b)) for link in links if rules.counts(link)}
    staying = {content: _Staying() for content in contents}
    reasons: dict[str, tuple[int, str]] = {}
    added = []
    for content in sorted(contents, key=lambda content: content.keeper is not content):
        # A file that stays in any case is the nearest keeper of its own copies.
        for file in content.files:
            options = (content, content.keeper or content)
            keepers = ((one, staying[one].keeper_for(file, rules)) for one in options)
            keeper, kept = next((pair for pair in keepers if pair[1]), (content, None))
            if kept is None:
                staying[content].add(file)
                continue
            file.duplicate_of = kept.path
            reason = rules.reason(*_standings(keeper, kept, content, file))
            file.other_merits = reason[1]
            # What beat the closest rival is why it won.
            reasons[kept.path] = max(reason, reasons.get(kept.path, reason))
            kept.kept_because = reasons[kept.path][1]
            if frozenset((kept.path, file.path)) not in known:
                added.append(_direct_link(keeper, kept, content, file))
    for content in contents:
        _explain(content, staying, rules)
    return sorted(added, key=lambda link: (link.a, link.b))


def _standings(a: Content, one: Member, b: Content, other: Member) -> tuple[Standing, Standing]:
    if a is b:
        return Standing(one), Standing(other)
    return Standing(one, 0, a.derived_from(b)), Standing(other, a.lead(b), b.derived_from(a))


def _direct_link(keeper: Content, kept: Member, content: Content, file: Member) -> Link:
    if keeper is not content:
        link = keeper.links[content]
        a, b = (kept, file) if keeper.starts(link) else (file, kept)
        return replace(link, a=a.path, b=b.path)
    rows = identical_links(np.zeros(1), np.zeros(1), np.array([[kept.width, kept.height]]))
    return Link.from_rows(rows, [kept.path], [file.path])[0]


def _explain(content: Content, staying: dict[Content, _Staying], rules: Rules) -> None:
    """Set each staying file beside the best of its duplicates that stay too."""

    def rivals(file: Member) -> Iterator[tuple[Content, Member]]:
        if (own := staying[content].files[0]) is not file:
            yield content, own
        else:
            yield from ((c, staying[c].files[0]) for c in content.links if staying[c].files)
            yield from ((content, other) for other in staying[content].files[1:2])

    for file in staying[content].files:
        if not file.reference and (found := list(rivals(file))):
            other, rival = min(found, key=lambda pair: rules.key(Standing(pair[1])))
            file.stays_beside = rival.path
            file.own_merits = _merits(content, file, other, rival, rules)
            file.other_merits = _merits(other, rival, content, file, rules)


def _merits(a: Content, one: Member, b: Content, other: Member, rules: Rules) -> str:
    found = [] if a is b else a.merits(b, rules)
    found += rules.holds(one, other)
    if found:
        return "; ".join(found)
    ours, theirs = _standings(a, one, b, other)
    if a.ambiguous:
        return "is also a copy of another picture"
    if rules.key(ours) < rules.key(theirs) and (
        a is b or a.lead(b) >= 0 or rules.wishes_for(one, other)
    ):
        return f"is preferred: {rules.reason(ours, theirs)[1]}"
    return "has nothing more"
