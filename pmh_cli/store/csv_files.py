"""The CSV files. Paths are absolute, so no cell starts with a sign that a spreadsheet would run."""

import csv
import re
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from pmh_cli.base.errors import PmhError
from pmh_cli.base.files import replacing
from pmh_cli.base.members import Box
from pmh_cli.base.pairs import Link
from pmh_cli.base.text import printable
from pmh_cli.base.texts import unpack_pairs
from pmh_cli.sources.local import head_of
from pmh_cli.store.results import Results, Rows

GROUP_COLUMNS = ("group", "path", "width", "height", "bytes", "duplicate_of")
LINK_COLUMNS = (
    *("a", "b", "relation", "inliers", "cover_a", "cover_b", "mirrored"),
    *("a_x", "a_y", "a_w", "a_h", "b_x", "b_y", "b_w", "b_h", "homography", "similarity"),
)
VIDEO_COLUMNS = ("a", "b", "a_start", "a_end", "b_start", "b_end")
_RISKY = re.compile(r"[\r;\t]")


def write_csv(file: IO[str], header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    plain = csv.writer(file, lineterminator="\n")
    # With this line ending, older Pythons leave a carriage return unquoted.
    quoted = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    plain.writerow(header)
    for row in rows:
        # A spreadsheet may split at these too, and take the rest of a name for a formula.
        risky = _RISKY.search("".join([cell for cell in row if isinstance(cell, str)]))
        (quoted if risky else plain).writerow(row)


def _link_row(link: Link) -> list[Any]:
    return [
        link.a,
        link.b,
        link.relation,
        link.inliers,
        round(link.cover_a, 3),
        round(link.cover_b, 3),
        int(link.mirrored),
        *(link.box_a or [""] * 4),
        *(link.box_b or [""] * 4),
        " ".join(f"{value + 0.0:.7g}" for value in link.homography or ()),
        round(link.similarity, 3),
    ]


def write_links(file: IO[str], links: Iterable[Link]) -> None:
    write_csv(file, LINK_COLUMNS, map(_link_row, links))


def write_tables(folder: Path, results: Results) -> None:
    grouped = np.flatnonzero(results.column("group"))

    def group_rows(some: np.ndarray) -> list[Sequence[Any]]:
        columns = (results.values(name, grouped[some]) for name in GROUP_COLUMNS)
        return list(zip(*columns, strict=True))

    with (  # none replaces an old file until all are written
        replacing(folder / "groups.csv", text=True) as groups,
        replacing(folder / "links.csv", text=True) as links,
    ):
        write_csv(groups, GROUP_COLUMNS, Rows(len(grouped), group_rows))
        write_links(links, results.links)
        groups.flush()
        links.flush()
        _write_videos(folder / "videos.csv", results)
        write_skipped(folder, results.skipped)


def _write_videos(path: Path, results: Results) -> None:
    """Only a collection with videos has this file, so a user's own may have its name."""
    header = ",".join(VIDEO_COLUMNS).encode()
    is_ours = header in head_of(path, 100).replace(b'"', b"").replace(b";", b",")
    if "stretches" not in results.arrays:
        if is_ours:
            path.unlink()
        return
    if not is_ours and head_of(path, 1):
        raise PmhError(
            f"{printable(path)} was not written by pmh, which would overwrite it. Move it"
        )
    videos, stretches = unpack_pairs(results.arrays["video_paths"]), results.arrays["stretches"]
    times = ([round(time, 1) for time in stretch] for stretch in stretches.tolist())
    with replacing(path, text=True) as file:
        write_csv(file, VIDEO_COLUMNS, ((*a, *b) for a, b in zip(videos, times, strict=True)))


def write_skipped(folder: Path, skipped: Iterable[tuple[str, str]]) -> None:
    with replacing(folder / "skipped.csv", text=True) as file:
        write_csv(file, ("path", "reason"), skipped)


def write_objects(folder: Path, objects: Sequence[Sequence[tuple[str, Box]]]) -> None:
    rows = ((number, path, *box) for number, boxes in enumerate(objects, 1) for path, box in boxes)
    with replacing(folder / "objects.csv", text=True) as file:
        write_csv(file, ("object", "path", "x", "y", "w", "h"), rows)


def table_checksums(folder: Path) -> list[int | None]:
    paths = [folder / name for name in ("groups.csv", "links.csv", "skipped.csv")]
    paths += filter(Path.exists, [folder / "videos.csv"])
    return [_checksum(path) if path.exists() else None for path in paths]


def _checksum(path: Path) -> int:
    checksum = 0
    with open(path, "rb") as file:
        while block := file.read(1 << 22):
            checksum = zlib.crc32(block, checksum)
    return checksum
