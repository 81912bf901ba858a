"""What a work folder holds, and which stages are up to date."""

from typing import Any

import numpy as np

from pmh_cli.errors import DamagedError, PmhError
from pmh_cli.settings import Settings
from pmh_cli.stages import extract, index, vocab
from pmh_cli.stages import group as cluster
from pmh_cli.stages import hash as hashing
from pmh_cli.store.catalog import Catalog, read_catalog
from pmh_cli.store.collection import Collection
from pmh_cli.store.files import open_file, try_open
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.state import State
from pmh_cli.text import printable

_NEEDS = {
    "vocab": ("extract",),
    "index": ("extract", "vocab"),
    "hash": ("extract", "vocab"),
    "cluster": ("extract", "vocab", "hash"),
}


def _is_current(stage: str, work: WorkFolder, settings: Settings, catalog: Catalog | None) -> bool:
    """Given that the stages before it are."""
    if catalog is None or not catalog.complete:
        return False
    if stage == "extract":
        return not len(extract.missing_images(work, settings, catalog))
    if stage == "vocab":
        return vocab.is_current(work, settings)
    if stage == "index":
        return index.is_current(work)
    if stage == "hash":
        return hashing.is_current(work, settings)
    return cluster.is_current(work, settings, catalog)


def require_before(stage: str, work: WorkFolder, settings: Settings) -> Catalog:
    """The catalog, if the stages that this one reads are up to date."""
    catalog = read_catalog(work)
    for earlier in _NEEDS[stage]:
        if not _is_current(earlier, work, settings, catalog):
            raise PmhError(
                f"the {earlier} stage in {printable(work.root)} is missing or out of date. "
                f"Run `pmh {earlier}` first, or `pmh run` for every stage"
            )
    assert catalog is not None
    return catalog


def count_files(work: WorkFolder, settings: Settings, catalog: Catalog) -> dict[str, int]:
    collection = Collection.open(work, settings, catalog)
    return {
        "images": int(np.count_nonzero(collection.usable[catalog.files["image"]])),
        "skipped": len(collection.skipped()),
    }


def describe(work: WorkFolder, state: State, settings: Settings, *, check: bool) -> dict[str, Any]:
    """It takes no lock, so it can watch a run."""
    damaged, size = [], 0
    for path in work.stage_files():
        try:
            size += path.stat().st_size
            open_file(path, check=check)
        except DamagedError:
            damaged.append(str(path))
        except FileNotFoundError:
            continue
    catalog, stages = read_catalog(work), dict[str, str]()
    for stage in ("extract", *_NEEDS):
        ready = all(stages[earlier] == "current" for earlier in _NEEDS.get(stage, ()))
        stages[stage] = (
            "current" if ready and _is_current(stage, work, settings, catalog) else "stale"
        )
    vocabulary, results = try_open(work.file("vocabulary")), try_open(work.file("results"))
    return {
        "work": str(work.root),
        "roots": state.roots,
        "references": state.references,
        **count_files(work, settings, catalog or Catalog()),
        "words": vocabulary.meta["words"] if vocabulary else 0,
        "groups": results.meta["groups"] if results else 0,
        "bytes": size,
        "stages": stages,
        "damaged": damaged,
        "preset": state.preset,
        "settings": state.settings,
    }
