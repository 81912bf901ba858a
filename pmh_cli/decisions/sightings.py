"""What a work folder has seen of the files that decisions name, and which drops are done."""

import json
import os
from typing import NamedTuple

import numpy as np

from pmh_cli.base.errors import DamagedError
from pmh_cli.base.text import printable
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file, stamp_of, try_open, write_file


class Sighting(NamedTuple):
    path: str
    copies: list[str]  # the other files with its content
    digest: str = ""  # this and the source are empty before format version 7
    source: str = ""  # the decisions file that last had the row


class Done(NamedTuple):
    """A drop that was carried out, unless its file is still the very one that was to move."""

    source: str
    file: list[int]  # its inode and time of change, or empty

    @classmethod
    def before_moving(cls, source: str, path: str) -> "Done":
        try:
            return cls(source, [(found := os.lstat(path)).st_ino, found.st_ctime_ns])
        except OSError:
            return cls(source, [])

    def is_pending(self, path: str) -> bool:
        return bool(self.file) and self == self.before_moving(self.source, path)


class Seen(NamedTuple):
    sightings: dict[str, Sighting]
    done: dict[str, Done]  # by `Decision.deed`

    def without(self, source: str) -> "Seen":
        return Seen(
            {key: one for key, one in self.sightings.items() if one.source != source},
            {key: one for key, one in self.done.items() if one.source != source},
        )


def read_seen(work: WorkFolder) -> Seen:
    """Raises DamagedError, since no run can make the file again."""
    try:
        file = open_file(work.file("sightings"), check=True)
    except FileNotFoundError:
        return Seen({}, {})
    except DamagedError as error:
        raise DamagedError(
            f"{printable(work.file('sightings'))} is damaged, so pmh cannot tell which drops are "
            "done, or where kept files have moved. Put back a copy of it. Or remove the drops "
            "that are done from your decisions, check the paths of the rest, and delete it"
        ) from error
    stored = {name: json.loads(file.read(name).tobytes()) for name in file.layout}
    return Seen(
        {key: Sighting(*value) for key, value in stored["json"].items()},
        {key: Done(*value) for key, value in stored.get("done", {}).items()},
    )


def write_seen(work: WorkFolder, seen: Seen) -> None:
    path, texts = work.file("sightings"), (json.dumps(part, sort_keys=True) for part in seen)
    sightings, done = (np.frombuffer(text.encode(), np.uint8) for text in texts)
    if (any(seen) or path.exists()) and not try_open(path, stamp := stamp_of(sightings, done)):
        write_file(path, "sightings", stamp, {"json": sightings, "done": done})
