"""What a work folder remembers of its user's choices. Its file also marks the folder as pmh's.

References, exclusions and decisions are stored first of all, and are lifted only by the user.
"""

import json
import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

from pmh_cli.base.config import Request, resolve
from pmh_cli.base.errors import DamagedError, PmhError
from pmh_cli.base.files import WORK_MARKER, write_json
from pmh_cli.base.settings import Settings
from pmh_cli.base.text import log, printable
from pmh_cli.base.texts import Texts
from pmh_cli.sources import urls
from pmh_cli.sources.exclude import Exclusion
from pmh_cli.store import migrations
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import (
    FORMAT_VERSION,
    is_ours,
    open_file,
    refuse_newer,
    stamp_of,
    try_open,
    write_file,
)

_ROWS = ("listed", "listed_on_side")  # these are in listed.h5, and the rest is JSON


@dataclass(frozen=True)
class State:
    roots: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)
    named: list[str] = field(default_factory=list)  # those of both whose containers are opened
    decisions: str = ""  # the path of the user's file
    preset: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    exclude: list[Exclusion] = field(default_factory=list)
    # What a leak check covers: its two sides. Empty while those are the roots and the references.
    sides: list[list[str]] = field(default_factory=list)
    # The paths of --files-from, which may be millions. They are scanned like roots.
    listed: Texts = field(default_factory=Texts.of)
    listed_on_side: Texts = field(default_factory=Texts.of)  # those on the first of `sides`

    @property
    def paths(self) -> Iterator[str]:
        return chain(self.roots, self.listed, self.references)

    def covered(self, leak_check: bool) -> tuple[list[str], Texts, list[str]]:
        """The roots, the listed paths and the references of a scan."""
        if leak_check and self.sides:
            return self.sides[0], self.listed_on_side, self.sides[1]
        return self.roots, self.listed, self.references


def read_state(work: WorkFolder) -> State:
    """An empty state if the folder has none yet."""
    path = work.root / WORK_MARKER
    try:
        stored = json.loads(path.read_bytes())
        refuse_newer(path, version := stored.pop("format_version"))
        if migrations.has_checksum(version) and stored.pop("checksum") != _checksum(stored):
            raise ValueError("it has changed")
        stored = migrations.state(work, stored, version)
        stored["exclude"] = [Exclusion(*one) for one in stored["exclude"]]
        return State(stored.pop("roots"), stored.pop("references"), **stored, **_read_rows(work))
    except (FileNotFoundError, NotADirectoryError):
        return State()
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise DamagedError(
            f"{printable(path)} is damaged. Put back a copy of it, or run `pmh run` with your "
            "PATHs, settings, --reference, --exclude and --decisions; the features are kept"
        ) from error


def _read_rows(work: WorkFolder) -> dict[str, Any]:
    try:
        arrays = open_file(work.file("listed")).all_mapped()
    except FileNotFoundError:
        return {}
    except DamagedError as error:
        raise PmhError(
            f"{printable(work.file('listed'))} is damaged. It holds the paths of --files-from: put "
            "back a copy of it, or delete it and give your lists again"
        ) from error
    return {name: Texts(arrays[name], arrays[f"{name}_offsets"]) for name in _ROWS}


def _checksum(content: dict[str, Any]) -> int:
    """One wrong letter in a reference's path would end its protection."""
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def write_state(work: WorkFolder, state: State) -> None:
    content = {name: value for name, value in vars(state).items() if name not in _ROWS}
    about = {"format_version": FORMAT_VERSION, "checksum": _checksum(content)}
    write_json(work.root / WORK_MARKER, about | content)
    path, arrays = work.file("listed"), dict[str, Any]()
    for name in _ROWS:
        rows = getattr(state, name)
        arrays |= {name: rows.packed, f"{name}_offsets": rows.offsets}
    if (state.listed or is_ours(path)) and not try_open(path, stamp := stamp_of(*arrays.values())):
        write_file(path, "listed", stamp, arrays)


def open_work(path: str | os.PathLike[str]) -> tuple[WorkFolder, State, Settings]:
    """An existing work folder, for reading."""
    work = WorkFolder.at(path)
    work.require()
    state = read_state(work)
    return work, state, resolve({}, None, state.settings, state.preset, ())


def protect(work: WorkFolder, request: Request) -> State:
    """Stores what this call protects. For the lock's holder, before anything else that can fail.

    The state that is returned lacks the new references, which the scan has yet to check.
    """
    before = _state_or_new(work, may_restart=bool(request.paths or request.listed))
    new = (Exclusion(pattern, os.getcwd()) for pattern in request.exclude if pattern)
    exclude = list(dict.fromkeys((*(() if request.no_exclude else before.exclude), *new)))
    # A file that is missing or has a fault is stored too, so that it stops a later prune.
    decisions = before.decisions if request.decisions is None else request.decisions
    state = replace(before, exclude=exclude, decisions=decisions and os.path.abspath(decisions))
    local = (os.path.abspath(path) for path in request.references if not urls.is_url(path))
    if (stored := replace(state, references=sorted({*state.references, *local}))) != before:
        write_state(work, stored)
    return state


def require_whole(work: WorkFolder) -> None:
    """Raises DamagedError while protections may have been forgotten."""
    if os.path.lexists(_damaged(work)):
        raise DamagedError(
            f"{WORK_MARKER} was damaged or lost, so prune may not know all that you protect. Give "
            "`pmh run` each --reference, --exclude and --decisions again, and then delete "
            f"{printable(_damaged(work))}"
        )


def _damaged(work: WorkFolder) -> Path:
    return work.root / f"{WORK_MARKER}.damaged"


def _state_or_new(work: WorkFolder, *, may_restart: bool) -> State:
    """What is left of a damaged state is set aside, for its user to read."""
    try:
        if work.exists() or not work.stage_files():
            return read_state(work)
        _damaged(work).touch()
    except DamagedError:
        if not may_restart:
            raise
        os.replace(work.root / WORK_MARKER, _damaged(work))
    write_state(work, State())
    log.warning("%s was damaged or lost, and starts anew. `pmh prune` says more", WORK_MARKER)
    return State()
