"""What the user asks of pruning, and the order in which copies are offered as keepers."""

import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from pmh_cli.base.members import LOSSES, Member
from pmh_cli.base.pairs import REMOVABLE, Link
from pmh_cli.stages.keep.losses import listed, names_held, place_losses, richness

# In octaves of resolution. A good re-save measures less; a reduction to 80% measures more.
ABOUT_EQUAL = 0.15
# Smaller differences in detail are error of measurement, and do not even break a tie.
DETAIL_STEP = 0.06

_COPY = "copy|copie|copia|cópia|kopie|kopia|kopi|kopio|копия|副本|コピー|복사본"
_NAMED_AS_COPY = re.compile(
    rf"(?i)(\(\d{{1,3}}\)|[ _(（-]({_COPY})[ _]?\(?\d*[)）]?)(\.\w+)?$"
    rf"|^({_COPY})( \(\d+\))? (of|de|di|von|van) |conflicted copy|\.sync-conflict-"
)


class Standing(NamedTuple):
    """A file, with what comparing it with its copies has shown."""

    file: Member
    behind: float = 0.0  # octaves of detail that it lacks
    derived: int = 0  # how sure it is that it was made from one of them


_Rule = tuple[str, Callable[[Standing], Any]]  # why a file wins, and a key that is least for it
_HOLDS_MORE = "holds more"


def _copy_marks(path: str) -> tuple[bool, int]:
    *folders, name = (bool(_NAMED_AS_COPY.search(part)) for part in path.split(os.sep))
    return name, sum(folders)


_QUALITY: list[_Rule] = [
    ("not dithered", lambda s: not (s.file.inventory is None or s.file.inventory.tones)),
    (_HOLDS_MORE, lambda s: tuple(-n for n in richness(s.file))),
    ("the source of its copies", lambda s: s.derived),
]
_RULES: dict[str, list[_Rule]] = {
    "quality": _QUALITY,
    "oldest": [("oldest", lambda s: s.file.mtime_ns)],
    "newest": [("newest", lambda s: -s.file.mtime_ns)],
    "largest": [("largest file", lambda s: -s.file.bytes)],
    "shortest-path": [("shortest path", lambda s: len(s.file.path))],
}
KEEP_RULES = tuple(_RULES)
_LAST: list[_Rule] = [
    ("slightly more detail", lambda s: round(s.behind / DETAIL_STEP)),
    ("has companion files", lambda s: -len(s.file.surroundings.companions)),
    ("has extended attributes", lambda s: -len(s.file.surroundings.attributes)),
    ("beside its RAW file", lambda s: not s.file.surroundings.beside_raw),
    ("more pixels", lambda s: -s.file.width * s.file.height),
    ("not named as a copy", lambda s: _copy_marks(s.file.path)),
    ("stays in any case", lambda s: not s.file.surroundings.fixed),
    ("has a label", lambda s: not s.file.surroundings.label),
    ("the same in fewer bytes", lambda s: s.file.bytes),
    *_RULES["shortest-path"],
    ("first by name", lambda s: s.file.path),
]


@dataclass(frozen=True)
class Rules:
    """What the user asks of pruning. The defaults give `duplicate_of`."""

    keep: tuple[str, ...] = ("quality",)  # of KEEP_RULES
    prefer: tuple[str, ...] = ()  # absolute paths, the best first
    accept: tuple[str, ...] = ()  # of LOSSES
    with_companions: bool = False
    only_identical: bool = False
    pins: Mapping[str, str] = field(default_factory=dict)  # a file that stays, and why
    dropped: Collection[str] = frozenset()  # files that go by a decision, and so keep no other
    absent: Collection[str] = frozenset()  # files that are gone, or that a scan would leave out
    only_across: bool = False  # for a leak check: every keeper is a reference

    def counts(self, link: Link) -> bool:
        """Whether one of its ends may go in favour of the other."""
        return link.relation in (("identical",) if self.only_identical else REMOVABLE)

    def takes_part(self, file: Member) -> bool:
        """Any other file only serves as a step in a chain of duplicates."""
        return not (file.packed or file.path in self.dropped or file.path in self.absent)

    def holds(self, file: Member, keeper: Member) -> list[str]:
        """What keeps the file in its place, whatever the two show."""
        pin = [self.pins[file.path]] if file.path in self.pins else []
        accept = LOSSES if file.path in self.dropped else self.accept
        return pin + place_losses(file, keeper, accept, with_companions=self.with_companions)

    def _preference(self, standing: Standing) -> int:
        path = standing.file.path + os.sep
        inside = (i for i, f in enumerate(self.prefer) if path.startswith(os.path.join(f, "")))
        return next(inside, len(self.prefer))

    @cached_property
    def _wishes(self) -> list[_Rule]:
        """The user's rules that come before quality."""
        names = (*self.keep, "quality")
        return [
            ("reference", lambda s: not s.file.reference),
            ("in a preferred folder", self._preference),
            *(rule for name in names[: names.index("quality")] for rule in _RULES[name]),
        ]

    @cached_property
    def _order(self) -> list[_Rule]:
        names = (*self.keep, "quality")
        return [
            ("not in a bin or cache", lambda s: bool(s.file.surroundings.transient)),
            *self._wishes,
            *(rule for name in names[names.index("quality") :] for rule in _RULES[name]),
            *_LAST,
        ]

    def key(self, standing: Standing) -> tuple[Any, ...]:
        return tuple(key(standing) for _, key in self._order)

    def wishes_for(self, keeper: Member, other: Member) -> bool:
        """Whether the user has asked for this keeper, though the other be its source."""
        ours, theirs = ([key(Standing(f)) for _, key in self._wishes] for f in (keeper, other))
        return ours < theirs

    def reason(self, keeper: Standing, other: Standing) -> tuple[int, str]:
        """How late in the order the two were told apart, and by what."""
        if other.file.truncated and not keeper.file.truncated:
            return -2, "not truncated"
        if other.behind <= ABOUT_EQUAL:
            for place, (name, key) in enumerate(self._order):
                if key(keeper) < key(other):
                    more = name == _HOLDS_MORE and names_held(keeper.file) - names_held(other.file)
                    return place, listed(more) if more else name
        return -1, "most detail"
