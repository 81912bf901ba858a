"""From a packed image's path to its place, for any process that sees the work folder."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from pmh_cli.records.locations import Located
from pmh_cli.sources.copies import Copies
from pmh_cli.store.catalog import mapped_catalog
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file, try_open


@dataclass(frozen=True)
class Directory:
    """It searches the catalog as that was at its first use, and reads only the pages it needs."""

    work: WorkFolder
    copies: Copies

    def locate(self, path: str) -> Located | None:
        return self._find(path)

    @cached_property
    def _find(self) -> Callable[[str], Located | None]:
        file = try_open(self.work.file("catalog"))
        return (
            _finder(file.path, file.stamp)
            if file and "locations" in file.layout
            else lambda _: None
        )

    def prepare(self, image: Located) -> None:
        """In a run, the stages have made the copies beforehand."""


@lru_cache(maxsize=1)
def _finder(file: Path, _stamp: str) -> Callable[[str], Located | None]:
    catalog = mapped_catalog(open_file(file))

    @lru_cache(maxsize=256)
    def find(path: str) -> Located | None:
        row = catalog.row_of(path)
        return catalog.located(row) if row >= 0 and catalog.locations["way"][row] else None

    return find
