"""Fetching the photos that training_photos.toml names, and parting them into fit and validation."""

import json
import re
import subprocess
import tomllib
from pathlib import Path
from typing import NamedTuple

MANIFEST = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
_HELD_OUT = 7  # one photo in so many


class Part(NamedTuple):
    """The photos for the fit, or those for validation. No photo or person is in both."""

    name: str
    sources: tuple[tuple[str, ...], ...]  # paths of different photos
    people: tuple[tuple[str, ...], ...]  # paths of photos of one person
    shops: tuple[tuple[str, ...], ...]  # paths of receipts of one shop


def checked_out(entry, cache):
    """The folder that holds the entry's commit, whose name is a checksum of its files."""
    folder = cache / entry["commit"]
    if not folder.exists():
        part = folder.with_suffix(".part")
        subprocess.run(["git", "init", "--quiet", part], check=True)
        git = ["git", "-C", part]
        subprocess.run(
            [*git, "fetch", "--depth=1", entry["repository"], entry["commit"]], check=True
        )
        subprocess.run([*git, "checkout", "--quiet", entry["commit"]], check=True)
        part.rename(folder)
    return folder


def _fetched(entry, cache):
    folder = checked_out(entry, cache)
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))
    names = [name for name in names if re.fullmatch(entry["files"], name)]
    return tuple(str(folder / name) for name in names[slice(*entry.get("take", [None]))])


def _numbered(entry, name, cache):
    """The files in each of the ranges that the entry gives to this part."""
    numbers = {path: int(Path(path).stem[-3:]) for path in _fetched(entry, cache)}
    return tuple(
        tuple(path for path, number in numbers.items() if first <= number <= last)
        for first, last in entry[name]
    )


def _by_shop(paths):
    shops = {}
    for path in paths:
        facts = json.loads((Path(path).parents[1] / "key" / f"{Path(path).stem}.json").read_bytes())
        shops.setdefault(facts["company"], []).append(path)
    return tuple(map(tuple, shops.values()))


def parts(cache):
    sources = [_fetched(entry, cache) for entry in MANIFEST["photos"]]
    for name in ("fit", "validation"):
        own = (
            tuple(path for n, path in enumerate(paths) if (n % _HELD_OUT > 0) == (name == "fit"))
            for paths in sources
        )
        people, papers = (_numbered(MANIFEST[key], name, cache) for key in ("retakes", "papers"))
        yield Part(name, tuple(own), people, _by_shop(path for some in papers for path in some))
