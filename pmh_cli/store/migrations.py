"""Going on from a work folder that is damaged, or that an earlier release wrote."""

from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pmh_cli.base import formats
from pmh_cli.base.settings import IMPLIED, Settings
from pmh_cli.store.catalog import Catalog, read_catalog, write_catalog
from pmh_cli.store.features import OTHER_PICTURES, gather, open_features, still_live, write_features
from pmh_cli.store.folder import CACHES, RETIRED, WorkFolder
from pmh_cli.store.results import mark_finished
from pmh_cli.store.stage_file import StoredFile, is_ours, try_open

MISREAD, _READ_IN_PART = "misread", "read in part"
_DOUBT = np.dtype([("id", "<i8"), ("version", "u1"), ("sealed", "?")])


def mend(work: WorkFolder, damaged: list[Path]) -> None:
    """Deal with the damaged files that no stage might write again."""
    for path in filter(is_ours, filter(Path.exists, map(work.file, RETIRED))):
        path.unlink()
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
        return catalog
    shards = filter(None, map(try_open, work.shards("features").values()))
    tables = [shard.read("images") for shard in shards]
    digests = np.zeros((max((table["id"].max() + 1 for table in tables), default=0), 32), np.uint8)
    for table in tables:
        digests[table["id"]] = table["digest"]
    return Catalog(digests=digests)


def outdated_features(work: WorkFolder, settings: Settings) -> list[StoredFile]:
    """The shards and parts whose images must be examined before their features are trusted."""
    stage = settings.of_stage("extract")
    kinds = (open_features(work, stage, kind).values() for kind in ("features", "parts"))
    return [file for files in kinds for file in files if file.version < 7]


def doubts(files: list[StoredFile], catalog: Catalog) -> np.ndarray:
    """A _DOUBT for each image that these files describe, but for key frames, which pmh wrote."""
    found, frames = [], catalog.files["image"][np.flatnonzero(catalog.locations["video"])]
    for file in files:
        images = file.read("images")
        images = images[still_live(images, catalog.digests, catalog.live)]
        images = images[(images["skipped"] == 0) & ~np.isin(images["id"], frames)]
        found.append(rows := np.empty(len(images), _DOUBT))
        rows["id"], rows["version"], rows["sealed"] = images["id"], file.version, images["sealed"]
    return np.concatenate(found)


def examine(file: BinaryIO, version: int, sealed: bool, settings: Settings) -> str:
    """What is wrong with the features of this file, if anything. Mostly its header tells.

    Version 1 garbled some TIFFs. Versions up to 6 turned a picture as its XMP said, and did not
    tell other pictures from the rest of what seals a file.
    """
    from pmh_cli.images.other_pictures import holds_other_pictures
    from pmh_cli.images.readers import has_xmp_orientation
    from pmh_cli.images.tiff import needs_tifffile

    if (version == 1 and needs_tifffile(file)) or has_xmp_orientation(file):
        return MISREAD
    file.seek(0)
    kind = formats.sniff(file.read(formats.HEAD_BYTES)) or "RAW"
    is_raw = formats.extension(str(getattr(file, "name", ""))) in formats.RAW_EXTENSIONS
    doubted = (sealed and not is_raw) or kind == "JPEG"
    return (
        _READ_IN_PART if doubted and holds_other_pictures(file, kind, settings.max_pixels) else ""
    )


def upgraded(
    work: WorkFolder, catalog: Catalog, files: list[StoredFile], found: list[tuple[int, str]]
) -> Catalog:
    """Stores what `examine` found, by image id. If it is interrupted, that is only found again.

    A misread image gets a new id, so that nothing that a later stage remembers passes to it.
    """
    if misread := sorted({image for image, finding in found if finding == MISREAD}):
        ids, rows = np.arange(len(catalog.digests)), catalog.files.copy()
        ids[misread] = len(ids) + np.arange(len(misread))
        digests = np.vstack([catalog.digests, catalog.digests[misread]])
        rows["image"], digests[misread] = ids[rows["image"]], 0
        work.file("facts").unlink(missing_ok=True)  # so the report makes its previews again
        write_catalog(work, catalog := replace(catalog, files=rows, digests=digests))
    in_part = [image for image, finding in found if finding == _READ_IN_PART]
    for file in files:
        # A deleted image was not examined, and may come back.
        live = np.flatnonzero(still_live(file.read("images"), catalog.digests, catalog.live))
        if not len(live):
            file.path.unlink()
            continue
        shard = gather([(file, row) for row in live.tolist()])
        shard.images["sealed"][np.isin(shard.images["id"], in_part)] = OTHER_PICTURES
        write_features(file.path, shard, file.meta["settings"])
    return catalog
