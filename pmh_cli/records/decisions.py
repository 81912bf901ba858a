"""The user's rulings: the rows of a decisions file, and what they come to."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

APART, KEEP, DROP = WORDS = ("apart", "keep", "drop")
COLUMNS = ("decision", "a", "b", "a_sha256", "b_sha256")
# The problems of a drop that has been carried out.
GONE = "its file is gone, as after a prune"
DONE = "it was carried out once, and its file has come back"


@dataclass
class End:
    """One of the files that a row names."""

    name: str  # as typed
    digest: str  # SHA-256 in hex, or empty
    # Several, if it may have moved to any of them. In a row with a problem, those with its name.
    files: list[str] = field(default_factory=list)
    moved: bool = False
    portable: str = ""  # a name that finds it wherever the decisions file lies


@dataclass
class Decision:
    line: int
    word: str
    a: End
    b: End  # `keep` does not look at it
    further: dict[str, str]  # the user's own columns
    problem: str = ""  # why it has no effect
    doubt: str = ""  # why its names may not be as they were typed

    def deed(self, path: str) -> str:
        """The same for a drop of the file at `path`, however its row is worded."""
        return f"{self.a.digest} {self.b.digest} {path}"


@dataclass(frozen=True)
class Decided:
    """The decisions that are in force, by the files' present paths."""

    apart: frozenset[tuple[str, str]] = frozenset()  # each pair in ascending order
    kept: Mapping[str, str] = field(default_factory=dict)  # a file, and why it stays
    drops: Mapping[str, str] = field(default_factory=dict)  # a file, and the one that stays
    source: str = field(default="", compare=False)  # the file's path
    rows: list[Decision] = field(default_factory=list, compare=False)

    @property
    def effect(self) -> list:
        """What results depend on. Empty without a decision in force."""
        parts = [sorted(self.apart), sorted(self.kept.items()), sorted(self.drops.items())]
        return parts if any(parts) else []

    def pins(self, files: Iterable[tuple[str, int]]) -> dict[str, str]:
        """The files that must stay, with the reasons. Each of `files` is a path and its group.

        Two that are apart share a group only in a leak check, or if the decision is newer than
        the groups. Then either might go in favour of a copy of the other.
        """
        groups, pins = dict(files) if self.apart else {}, dict[str, str]()
        for a, b in sorted(self.apart):
            if groups.get(a) and groups[a] == groups.get(b):
                pins |= {a: f"is apart from {b}", b: f"is apart from {a}"}
        return {**pins, **self.kept}


UNDECIDED = Decided()
