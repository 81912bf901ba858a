"""What a work folder remembers of its user's choices. Its file also marks the folder as pmh's."""

import json
import os
import zlib
from dataclasses import dataclass, field
from typing import Any

from pmh_cli.base.config import resolve
from pmh_cli.base.errors import DamagedError
from pmh_cli.base.files import WORK_MARKER, write_json
from pmh_cli.base.settings import IMPLIED, Settings
from pmh_cli.base.text import printable
from pmh_cli.sources.exclude import Exclusion
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import FORMAT_VERSION, refuse_newer, try_open


@dataclass(frozen=True)
class State:
    roots: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)
    named: list[str] = field(default_factory=list)  # those of both that no list gave
    decisions: str = ""  # the path of the user's file
    preset: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    exclude: list[Exclusion] = field(default_factory=list)
    # What a leak check covers: its two sides. Empty while those are the roots and the references.
    sides: list[list[str]] = field(default_factory=list)

    @property
    def paths(self) -> list[str]:
        return [*self.roots, *self.references]

    def covered(self, leak_check: bool) -> list[list[str]]:
        """The roots and the references of a scan."""
        return self.sides if leak_check and self.sides else [self.roots, self.references]


def read_state(work: WorkFolder) -> State:
    """An empty state if the folder has none yet."""
    path = work.root / WORK_MARKER
    try:
        stored = json.loads(path.read_bytes())
        refuse_newer(path, version := stored.pop("format_version"))
        if version < 7:
            stored["exclude"] = _exclusions_of_last_scan(work)
        elif stored.pop("checksum") != _checksum(stored):
            raise ValueError("it has changed")
        stored["exclude"] = [Exclusion(*one) for one in stored["exclude"]]
        stored["settings"] = stored["settings"] and IMPLIED | stored["settings"]
        return State(stored.pop("roots"), stored.pop("references"), **stored)
    except (FileNotFoundError, NotADirectoryError):
        return State()
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise DamagedError(
            f"{printable(path)} is damaged. Put back a copy of it, or run `pmh run` with your "
            "PATHs, settings, --reference, --exclude and --decisions; the features are kept"
        ) from error


def _exclusions_of_last_scan(work: WorkFolder) -> list[Exclusion]:
    catalog = try_open(work.file("catalog"))
    return list(map(Exclusion, catalog.meta.get("exclude", ()) if catalog else ()))


def _checksum(content: dict[str, Any]) -> int:
    """One wrong letter in a reference's path would end its protection."""
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def write_state(work: WorkFolder, state: State) -> None:
    about = {"format_version": FORMAT_VERSION, "checksum": _checksum(vars(state))}
    write_json(work.root / WORK_MARKER, about | vars(state))


def open_work(path: str | os.PathLike[str]) -> tuple[WorkFolder, State, Settings]:
    """An existing work folder, for reading."""
    work = WorkFolder.at(path)
    work.require()
    state = read_state(work)
    return work, state, resolve({}, None, state.settings, state.preset, ())
