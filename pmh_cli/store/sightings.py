"""Where each file that a decision names was last seen, and which copies of it were there too."""

import json
from typing import NamedTuple

import numpy as np

from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import stamp_of, try_open, write_file


class Sighting(NamedTuple):
    path: str
    copies: list[str]  # the other files with its content


def read_sightings(work: WorkFolder) -> dict[str, Sighting]:
    file = try_open(work.file("sightings"))
    stored = json.loads(file.read("json").tobytes()) if file else {}
    return {key: Sighting(*value) for key, value in stored.items()}


def write_sightings(work: WorkFolder, sightings: dict[str, Sighting]) -> None:
    text = np.frombuffer(json.dumps(sightings, sort_keys=True).encode(), np.uint8)
    if sightings and not try_open(work.file("sightings"), stamp := stamp_of(text)):
        write_file(work.file("sightings"), "sightings", stamp, {"json": text})
