"""What a scan is asked to look for, and what it has found."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from pmh_cli.sources.exclude import Exclusion
from pmh_cli.sources.file_table import FileTable


@dataclass(frozen=True)
class Scope:
    exclude: Sequence[Exclusion] = ()
    scan_all: bool = False
    kinds: Collection[str] = ()  # of the containers that are opened wherever they are met
    named: Collection[str] = ()  # the roots that were given as a PATH, and are opened in any case
    # With --fail-on-match or --cross-only: whatever may hold pictures is read, or is a problem.
    thorough: bool = False
    # Thorough, and with two sides. A file may be on both, and quarantines are read too.
    leak_check: bool = False


@dataclass
class Listing:
    files: FileTable = field(default_factory=FileTable.of)
    containers: FileTable = field(default_factory=FileTable.of)  # those to open
    unopened: dict[str, str] = field(default_factory=dict)  # the others, each with its kind
    ignored: int = 0  # files that are plainly not images, the unopened containers included
    passed_over: list[str] = field(default_factory=list)  # bins, caches and snapshots
    other_paths: int = 0  # hard and symbolic links to files that are listed under another path
    linked: list[str] = field(default_factory=list)  # files at which a symbolic link points
    problems: list[tuple[str, str]] = field(default_factory=list)  # path, reason
    unlisted: list[tuple[str, str]] = field(default_factory=list)  # folder, reason
    # Images and containers under each root, listed or not; an excluded folder or a quarantine
    # counts as one. It tells an emptied root from an unplugged one.
    seen: dict[str, int] = field(default_factory=dict)
