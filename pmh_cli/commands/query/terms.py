"""What is asked, and what comes back. These pass between the main process and the workers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from pmh_cli.base.errors import Unreadable, UsageError
from pmh_cli.base.locations import Located
from pmh_cli.base.members import Box
from pmh_cli.base.pairs import Link
from pmh_cli.base.settings import Settings
from pmh_cli.store.folder import WorkFolder

# Is given the seconds that the next step may take, or 0 for no limit. Only a worker's acts on it.
Alarm = Callable[[int], object]


@dataclass(frozen=True)
class Terms:
    """They hold for each query of one call."""

    work: WorkFolder
    settings: Settings
    level: str
    box: Box | None
    top: int  # rows for each query
    first: bool  # any match will do
    rank: str  # "match" or "similarity"

    @property
    def patience(self) -> int:
        """Seconds for a comparison, which may decode several times, and compile kernels."""
        return 4 * self.settings.time_limit + 120


class Query(NamedTuple):
    path: str
    member: Located | None = None  # its place, if its container was opened for this call


@dataclass
class Answer:
    path: str  # of the query
    links: list[Link] = field(default_factory=list)  # best first
    failure: Unreadable | UsageError | None = None  # why it was not searched for
    in_part: str = ""  # why not all that the file holds was searched for
    # Files that had a part in the search and could not be read, each with the reason.
    gaps: list[tuple[str, str]] = field(default_factory=list)
