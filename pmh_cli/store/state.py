"""What a work folder remembers of its user's choices. Its file also marks the folder as pmh's."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pmh_cli.atomic import replacing
from pmh_cli.config import resolve
from pmh_cli.errors import DamagedError
from pmh_cli.settings import Settings
from pmh_cli.store.files import FORMAT_VERSION, refuse_newer
from pmh_cli.store.folder import MARKER, WorkFolder
from pmh_cli.text import printable


@dataclass(frozen=True)
class State:
    roots: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)
    preset: str = ""
    settings: dict[str, Any] = field(default_factory=dict)


def read_state(work: WorkFolder) -> State:
    """An empty state if the folder has none yet."""
    path = work.root / MARKER
    try:
        stored = json.loads(path.read_bytes())
        refuse_newer(path, stored.pop("format_version"))
        return State(**stored)
    except (FileNotFoundError, NotADirectoryError):
        return State()
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise DamagedError(
            f"{printable(path)} is damaged. Run `pmh run` with your PATHs and settings to write "
            "it again; the extracted features are kept"
        ) from error


def write_state(work: WorkFolder, state: State) -> None:
    with replacing(work.root / MARKER, text=True) as file:
        json.dump({"format_version": FORMAT_VERSION, **asdict(state)}, file, indent=1)
        file.write("\n")


def open_work(path: str | os.PathLike[str]) -> tuple[WorkFolder, State, Settings]:
    """An existing work folder, for reading."""
    work = WorkFolder(Path(os.path.abspath(path)))
    work.require()
    state = read_state(work)
    return work, state, resolve({}, None, state.settings, state.preset, ())
