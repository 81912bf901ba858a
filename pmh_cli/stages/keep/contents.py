"""Files with one content, and what comparing two contents has shown."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pmh_cli.base.members import PROVEN, Member
from pmh_cli.base.pairs import Link
from pmh_cli.stages.keep.losses import content_losses, is_safer_place, mark_losses
from pmh_cli.stages.keep.rules import ABOUT_EQUAL, DETAIL_STEP, Rules


@dataclass(eq=False)
class Content:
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
