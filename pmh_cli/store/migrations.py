"""All that pmh knows of the formats of earlier releases. docs/work-folder.md has the versions.

Most functions turn what was read into today's form in memory, so that a command which only reads
leaves an old folder as it is. The next run writes each file anew.
"""

import os
from contextlib import suppress
from dataclasses import MISSING, fields, replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from pmh_cli.base import formats
from pmh_cli.base.members import Member
from pmh_cli.base.pairs import LINK
from pmh_cli.base.settings import IMPLIED, MANY_SKETCHES, Settings
from pmh_cli.base.text import log
from pmh_cli.store.catalog import Catalog, write_catalog
from pmh_cli.store.features import (
    OTHER_PICTURES,
    gather,
    has_histograms,
    live_rows,
    open_features,
    write_features,
)
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import StoredFile, is_ours, try_open

# Caches, which are made again in `cache/`.
_RETIRED_FILES = ("completion", "deeper", "closer", "wider", "screened", "stretches", "facts")
_RETIRED_FOLDERS = ("pairs", "evidence", "windows", "closer")
MISREAD, _READ_IN_PART = "misread", "read in part"


def delete_retired(work: WorkFolder) -> None:
    for path in map(work.file, _RETIRED_FILES):
        if is_ours(path):
            path.unlink()
    for kind in _RETIRED_FOLDERS:
        work.keep_only(kind)
        with suppress(OSError):
            (work.root / kind).rmdir()


def has_checksum(state_version: int) -> bool:
    return state_version >= 7


def state(work: WorkFolder, stored: dict[str, Any], version: int) -> dict[str, Any]:
    """Before version 7, exclusions held for one call. Those of the last scan become stored ones.

    Before version 9, the default number of sketches was stored as a fixed one.
    """
    if version < 7:
        catalog = try_open(work.file("catalog"))
        patterns = catalog.meta.get("exclude", ()) if catalog else ()
        stored["exclude"] = [[pattern] for pattern in patterns]
    if version < 9 and stored["settings"].get("sketches") == MANY_SKETCHES:
        stored["settings"]["sketches"] = 0
    if stored["settings"]:
        stored["settings"] = IMPLIED | stored["settings"]
    return stored


def has_old_words(work: WorkFolder) -> bool:
    """Those of histograms. All that follows the features must then be made again."""
    vocabulary = try_open(work.file("vocabulary"))
    return vocabulary is not None and has_histograms(vocabulary)


def earlier_links(work: WorkFolder) -> StoredFile | None:
    """Version 1 had no file of verdicts, and kept the linked pairs with the group ids."""
    return try_open(work.file("finished"))


def sighting_key(digest: str, name: str, path: str) -> str:
    """Before version 7, all rows that named one file shared its sighting, under this key."""
    return f"{digest} {name}" if digest else path


def journal(stored: dict[str, Any], default_name: str) -> dict[str, Any]:
    """Version 1 has one root at most, and none with --to. It tells nothing of the drives."""
    if stored["format_version"] > 1:
        return stored
    root = stored["root"]
    moves = [
        move | {"root": root or os.path.commonpath([move["original"], move["keeper"]])}
        for move in stored["moves"]
    ]
    folder = os.path.join(root, default_name) if root else ""
    return {"moves": moves, "folder": folder, "inode": 0, "roots": {}}


def results(file: StoredFile) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Its arrays and its summary. Before version 8, each field of a link was an array."""
    arrays, summary = file.all_mapped(), dict(file.meta)
    if file.version >= 8:
        return arrays, summary
    count = len(arrays["member_group"])
    for spec in fields(Member):
        name = f"member_{spec.name}"
        if spec.default not in (MISSING, None):  # an empty text is one NUL
            default = np.uint8(0) if spec.type is str else spec.default
            arrays.setdefault(name, np.full(count, default))
        if spec.type is bool:
            arrays[name] = arrays[name].astype(bool)
    arrays["member_group"] = arrays["member_group"].astype(np.int64)
    arrays["member_image"] = np.unique(arrays["member_digest"].view("S65"), return_inverse=True)[1]
    arrays["member_row"] = arrays.get("catalog_rows", np.arange(count))
    arrays["links"] = links = _links(arrays)
    if "unstored" not in summary:  # before version 6, only its links tell a leak check
        held = arrays["member_reference"]
        across = (held[links["a"]] != held[links["b"]]).all() and held.any()
        summary["unstored"] = {"cross_only": True} if across else {}
    return arrays, {"rules": 0, "decided": "", **summary, "grouping": file.stamp}


def _links(arrays: dict[str, np.ndarray]) -> np.ndarray:
    ends = arrays["link_ends"].reshape(-1, 2)
    links = np.zeros(len(ends), LINK)
    links["a"], links["b"] = ends.T
    columns = {name: links[name] for name in LINK.names or ()}
    for number, end in enumerate("ab"):
        columns |= {f"{name}_{end}": links[name][:, number] for name in ("cover", "box")}
    for name, column in columns.items():
        if f"link_{name}" in arrays:
            column[...] = arrays[f"link_{name}"].reshape(column.shape)
    return links


def results_fit(summary: dict[str, Any], catalog: Catalog, rows: np.ndarray, images: int) -> bool:
    """Whether results are of this catalog, in which their members have these rows.

    Before version 6 they did not name theirs, and the files must tell.
    """
    if "catalog" in summary:
        return bool(summary["catalog"] == catalog.stamp)
    log.warning("an earlier release made these results: `pmh run` improves the representatives")
    return bool((rows >= 0).all() and summary["images"] == images)


class Doubt(NamedTuple):
    """An image whose features are older than version 7."""

    image: int
    version: int
    sealed: bool


def doubted_features(work: WorkFolder, settings: Settings) -> list[StoredFile]:
    """The shards and parts whose images must be examined before their features are trusted."""
    stage = settings.of_stage("extract")
    kinds = (open_features(work, stage, kind).values() for kind in ("features", "parts"))
    return [file for files in kinds for file in files if file.version < 7]


def doubts(files: list[StoredFile], catalog: Catalog) -> np.ndarray:
    """A row of Doubt for each image of these files, but for key frames, which pmh wrote."""
    found, frames = [], catalog.files["image"][np.flatnonzero(catalog.locations["video"])]
    for file in files:
        images = file.read("images")
        images = images[live_rows(images, catalog)]
        images = images[(images["skipped"] == 0) & ~np.isin(images["id"], frames)]
        found.append(np.c_[images["id"], np.full(len(images), file.version), images["sealed"]])
    return np.concatenate(found)


def examine(file: BinaryIO, doubt: Doubt, settings: Settings) -> str:
    """What is wrong with the features of this file, if anything. Mostly its header tells.

    Version 1 garbled some TIFFs. Versions up to 6 turned a picture as its XMP said, and did not
    tell other pictures from the rest of what seals a file.
    """
    from pmh_cli.images.other_pictures import holds_other_pictures
    from pmh_cli.images.readers import has_xmp_orientation
    from pmh_cli.images.tiff import needs_tifffile

    if (doubt.version == 1 and needs_tifffile(file)) or has_xmp_orientation(file):
        return MISREAD
    file.seek(0)
    kind = formats.sniff(file.read(formats.HEAD_BYTES)) or "RAW"
    is_raw = formats.extension(str(getattr(file, "name", ""))) in formats.RAW_EXTENSIONS
    may_hold_more = (doubt.sealed and not is_raw) or kind == "JPEG"
    if may_hold_more and holds_other_pictures(file, kind, settings.max_pixels):
        return _READ_IN_PART
    return ""


def store_findings(
    work: WorkFolder, catalog: Catalog, files: list[StoredFile], found: dict[int, str]
) -> Catalog:
    """Stores what `examine` found, by image id. If it is interrupted, that is only found again.

    A misread image gets a new id, so that nothing that a later stage remembers passes to it.
    """
    if misread := sorted(image for image, finding in found.items() if finding == MISREAD):
        ids, rows = np.arange(len(catalog.digests)), catalog.files.copy()
        ids[misread] = len(ids) + np.arange(len(misread))
        digests = np.vstack([catalog.digests, catalog.digests[misread]])
        rows["image"], digests[misread] = ids[rows["image"]], 0
        work.keep_only("cache/facts")  # so the report makes its previews again
        write_catalog(work, catalog := replace(catalog, files=rows, digests=digests))
    in_part = [image for image, finding in found.items() if finding == _READ_IN_PART]
    for file in files:
        # A deleted image was not examined, and may come back.
        live = live_rows(file.read("images"), catalog)
        if not len(live):
            file.path.unlink()
            continue
        shard = gather([(file, row) for row in live.tolist()])
        shard.images["sealed"][np.isin(shard.images["id"], in_part)] = OTHER_PICTURES
        write_features(file.path, shard, file.meta["settings"])
    return catalog
