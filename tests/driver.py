"""Driving the real command, and reading what it wrote."""

import csv
import json
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from click.testing import CliRunner

from pmh_cli import cli, sources
from pmh_cli.base.settings import Settings
from pmh_cli.demo.pictures import picture
from pmh_cli.features.extraction import describe_file
from pmh_cli.images import decode as decoding
from pmh_cli.images import pixel_values
from pmh_cli.matching.picture import Picture
from pmh_cli.workers import Executor

COMMAND = [sys.executable, "-m", "pmh_cli"]
RUN_OPTIONS = ()  # see the fixture `one_worker`
IN_PROCESS = False  # see the fixture `in_process`
JPEG = b"\xff\xd8\xff\xe0 the listing reads no further"


def pmh(*arguments, status=0, **options):
    if arguments[:1] == ("run",):
        arguments = ("run", *RUN_OPTIONS, *arguments[1:])
    if IN_PROCESS and not options:
        result = CliRunner().invoke(cli.pmh, [*map(str, arguments)], catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        errors="surrogateescape",
        timeout=150,
        **options,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def run_json(*arguments, **options):
    return json.loads(pmh(*arguments, "--json", **options).stdout)


def rows(path):
    with open(path, newline="", encoding="utf-8", errors="surrogateescape") as file:
        return list(csv.DictReader(file))


def groups(work):
    """The groups, as a set of sets of file stems."""
    found = defaultdict(set)
    for row in rows(work / "groups.csv"):
        found[row["group"]].add(Path(row["path"]).stem)
    return {frozenset(stems) for stems in found.values()}


def sets(*texts):
    return {frozenset(text.split()) for text in texts}


def links(work):
    return {(Path(row["a"]).stem, Path(row["b"]).stem): row for row in rows(work / "links.csv")}


def keepers(work):
    removable = (row for row in rows(work / "groups.csv") if row["duplicate_of"])
    return {Path(row["path"]).stem: Path(row["duplicate_of"]).stem for row in removable}


def save(folder, **images):
    folder.mkdir(parents=True, exist_ok=True)
    for name, image in images.items():
        image.save(folder / f"{name}.jpg", quality=90)
    return folder


def stored(path, image):
    image.save(path)
    with path.open("rb") as file:
        features, global_descriptor, _ = describe_file(file, Settings())
    return Picture(str(path), image.size, features, global_descriptor[None])


def pair(folder, seed):
    """`p<seed>` and its crop `c<seed>`."""
    photo = picture(seed, (400, 300))
    return save(folder, **{f"p{seed}": photo, f"c{seed}": photo.crop((60, 40, 360, 260))})


def make(root, *names, data=JPEG):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(data)


def decode(path, *arguments, **options):
    return sources.read(str(path), decoding.decode, *arguments, **options)


def pixel_digest(path):
    return sources.read(str(path), pixel_values.pixel_digest)


class Inline(Executor):
    """Runs tasks in this process, where tests can reach them."""

    workers = 1

    def __init__(self, workers=1, **options):
        pass

    def run(self, function, tasks):
        return enumerate(map(function, tasks))
