"""From the contents that are kept to each file's `duplicate_of`, and to the reasons."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from pmh_cli.base.members import Member
from pmh_cli.base.pairs import Link, identical_links
from pmh_cli.stages.keep.contents import Content
from pmh_cli.stages.keep.rules import Rules, Standing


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
