"""What a work folder remembers of its user's choices. Its file also marks the folder as pmh's."""

import json
import os
from dataclasses import asdict, dataclass, field
from typing import Any

from pmh_cli.atomic import write_json
from pmh_cli.config import resolve
from pmh_cli.errors import DamagedError
from pmh_cli.markers import WORK_MARKER
from pmh_cli.settings import IMPLIED, Settings
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import FORMAT_VERSION, refuse_newer
from pmh_cli.text import printable


@dataclass(frozen=True)
class State:
    roots: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)
    named: list[str] = field(default_factory=list)  # those of both that no list gave
    decisions: str = ""  # the path of the user's file
    preset: str = ""
    settings: dict[str, Any] = field(default_factory=dict)


def read_state(work: WorkFolder) -> State:
    """An empty state if the folder has none yet."""
    path = work.root / WORK_MARKER
    try:
        stored = json.loads(path.read_bytes())
        refuse_newer(path, stored.pop("format_version"))
        return State(**{**stored, "settings": IMPLIED | stored["settings"]})
    except (FileNotFoundError, NotADirectoryError):
        return State()
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise DamagedError(
            f"{printable(path)} is damaged. Run `pmh run` with your PATHs, settings and "
            "--decisions to write it again; the extracted features are kept"
        ) from error


def write_state(work: WorkFolder, state: State) -> None:
    write_json(work.root / WORK_MARKER, {"format_version": FORMAT_VERSION, **asdict(state)})


def open_work(path: str | os.PathLike[str]) -> tuple[WorkFolder, State, Settings]:
    """An existing work folder, for reading."""
    work = WorkFolder.at(path)
    work.require()
    state = read_state(work)
    return work, state, resolve({}, None, state.settings, state.preset, ())
