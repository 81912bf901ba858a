"""Going on from a work folder that is damaged, or that an earlier release wrote."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pmh_cli import sources
from pmh_cli.errors import Unreadable
from pmh_cli.settings import IMPLIED
from pmh_cli.store.catalog import Catalog, read_catalog
from pmh_cli.store.folder import CACHES, WorkFolder
from pmh_cli.store.results import mark_finished
from pmh_cli.store.stage_file import try_open


def mend(work: WorkFolder, damaged: list[Path]) -> None:
    """Deal with the damaged files that no stage might write again."""
    for path in damaged:
        if path.parent == work.root / "splits":  # no run can make it again, so `export` objects
            continue
        if path.parent != work.root or path.stem in (*CACHES, "details"):
            path.unlink()
        elif path.stem == "finished" and (results := try_open(work.file("results"))):
            mark_finished(work, results)


def lasting_settings(work: WorkFolder) -> dict[str, Any]:
    """For a folder that has lost its state: the extractor that its features came from."""
    for shard in filter(None, map(try_open, work.shards("features").values())):
        return {name: shard.meta["settings"].get(name, value) for name, value in IMPLIED.items()}
    return {}


def known_catalog(work: WorkFolder) -> Catalog:
    """The stored catalog. Without one, image ids are recovered from the feature shards."""
    if catalog := read_catalog(work):
        return _without_misread(catalog) if catalog.version == 1 else catalog
    shards = filter(None, map(try_open, work.shards("features").values()))
    tables = [shard.read("images") for shard in shards]
    digests = np.zeros((max((table["id"].max() + 1 for table in tables), default=0), 32), np.uint8)
    for table in tables:
        digests[table["id"]] = table["digest"]
    return Catalog(digests=digests)


def _without_misread(catalog: Catalog) -> Catalog:
    """Version 1 has features of garbled TIFFs. Once their contents are forgotten, they are new."""
    from pmh_cli.images.tiff import needs_tifffile

    for image, row in enumerate(catalog.first_files.tolist()):
        with suppress(Unreadable):
            if row >= 0 and sources.read(catalog.paths[row], needs_tifffile):
                catalog.digests[image] = 0
    forgotten = np.isin(catalog.files["image"], np.flatnonzero(~catalog.digests.any(axis=1)))
    catalog.files["size"][forgotten] = -1  # so that they count as changed
    return catalog
