"""The work folder's layout, and its lock."""

import os
import re
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pmh_cli.base.errors import PmhError
from pmh_cli.base.files import TEMPORARY_PREFIX, WORK_MARKER, locked
from pmh_cli.base.settings import Settings
from pmh_cli.base.text import printable
from pmh_cli.store.stage_file import StoredFile, is_ours, open_file, try_open

LOCK = "pmh-work.lock"
UNFINISHED = ("parts", "runs")  # what a killed run leaves for the next
ANSWERS = ("answers", "answers-holes", "answers-details")  # of the search, and the second ones
SHARDED = ("features", "words", "index", "sketches", "candidates", *ANSWERS, *UNFINISHED)
SINGLE = (
    *("listed", "catalog", "vocabulary", "candidates", "search", "verdicts", "details"),
    *("groups", "results", "finished", "sightings"),
)
SEGMENT_IMAGES = 16_384  # ids in a file of the index, of candidates or of answers
RESULT_FILES = ("groups.csv", "links.csv", "skipped.csv", "objects.csv", "summary.json")
_SHARD_NAME = re.compile(r"\d{10}\.h5")
_HASH_NAME = re.compile(r"[0-9a-f]{32}\.h5")
_COPY_NAME = re.compile(r"[0-9a-f]{32}([0-9a-f]{32}|\.part)?")


def shard_of(ids: Any) -> Any:
    """A shard owns a fixed range of image ids, and is named by the first. For one id or an array.

    Early ranges are short, so that a small collection spreads over the workers and grows cheaply.
    """
    size = 256 + (2048 - 256) * (ids >= 8192)
    return ids // size * size


@dataclass(frozen=True)
class WorkFolder:
    root: Path  # absolute

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> "WorkFolder":
        return cls(Path(os.path.abspath(path)))

    @property
    def page(self) -> Path:
        return self.root / "report" / "index.html"

    @property
    def copies(self) -> Path:
        """Of the images that are slow to reach. They last until the next `sweep`."""
        return self.root / "scratch" / "copies"

    def exists(self) -> bool:
        return (self.root / WORK_MARKER).exists()

    def file(self, kind: str) -> Path:
        return self.root / f"{kind}.h5"

    def verdicts(self, settings: Settings) -> Path:
        """`--level any` has its own, so that a change of level loses nothing."""
        return self.file("details" if settings.level == "any" and settings.verify else "verdicts")

    def shard(self, kind: str, number: int) -> Path:
        return self.root / kind / f"{number:010d}.h5"

    def shards(self, kind: str) -> dict[int, Path]:
        """The files of one kind that are there now, by ascending number."""
        try:
            names = sorted(os.listdir(self.root / kind))
        except FileNotFoundError:
            return {}
        return {int(n[:10]): self.root / kind / n for n in names if _SHARD_NAME.fullmatch(n)}

    def opened(self, kind: str) -> dict[int, StoredFile]:
        return {number: open_file(path) for number, path in self.shards(kind).items()}

    def stale(self, kind: str, stamps: Mapping[int, str]) -> list[int]:
        """Which of these shards are missing, damaged, or have another stamp."""
        return [n for n, stamp in stamps.items() if not try_open(self.shard(kind, n), stamp)]

    def holds(self, kind: str, stamps: Mapping[int, str]) -> bool:
        """Whether it has exactly these shards."""
        return self.shards(kind).keys() == stamps.keys() and not self.stale(kind, stamps)

    def scratch(self, number: int) -> Path:
        """A file for `write_file` that lasts until the next `sweep`."""
        return self.shard("scratch", number)

    def stage_files(self) -> list[Path]:
        single = [self.file(kind) for kind in SINGLE if self.file(kind).exists()]
        shards = [path for kind in self._sharded() for path in self.shards(kind).values()]
        return single + shards + self.listings() + self._named_by_hash("splits")

    def _sharded(self) -> list[str]:
        return [*SHARDED, *(f"cache/{path.name}" for path in self.root.glob("cache/*/"))]

    def listings(self) -> list[Path]:
        """One for each container."""
        return self._named_by_hash("containers")

    def _named_by_hash(self, folder: str) -> list[Path]:
        found = (self.root / folder).glob("*.h5")
        return sorted(path for path in found if _HASH_NAME.fullmatch(path.name))

    def keep_only(self, kind: str, numbers: Collection[int] = ()) -> None:
        """Delete the other shards of this kind."""
        for number, path in self.shards(kind).items():
            if number not in numbers and is_ours(path):
                path.unlink()

    def sweep(self) -> None:
        """Delete scratch files, and what a killed writer left. Only for the lock's holder."""
        self.keep_only("scratch")
        with suppress(OSError), os.scandir(self.copies) as entries:
            for entry in entries:
                if _COPY_NAME.fullmatch(entry.name):
                    os.unlink(entry.path)
        for name in ("", "scratch", "containers", "splits", *self._sharded()):
            for path in (self.root / name).glob(f"{TEMPORARY_PREFIX}*"):
                path.unlink(missing_ok=True)
        for name in ("scratch/copies", "scratch", *UNFINISHED):
            with suppress(OSError):
                (self.root / name).rmdir()

    def require(self) -> None:
        if not self.exists():
            raise PmhError(
                f"{printable(self.root)} is not a pmh work folder. "
                "Run `pmh extract PATH` or `pmh run PATH` first, or name another with --work"
            )

    def refuse_foreign_files(self) -> None:
        """A folder that is not yet a work folder must hold nothing that pmh would overwrite."""
        if self.exists() or is_ours(self.file("catalog")):
            return
        for path in (*(self.root / name for name in RESULT_FILES), self.page, *self.stage_files()):
            if path.exists():
                raise PmhError(
                    f"{printable(path)} was not written by pmh, which would overwrite it. "
                    "Move it, or choose another folder with --work"
                )

    def locked(self) -> AbstractContextManager[None]:
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.root / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise PmhError(
                f"cannot use {printable(self.root)} as the work folder: {error.strerror}"
            ) from error
        return locked(descriptor, self.root)
