"""The CSV files. Paths are absolute, so no cell starts with a sign that a spreadsheet would run."""

import csv
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from pmh_cli.base.errors import PmhError
from pmh_cli.base.files import replacing
from pmh_cli.base.members import Box, Link
from pmh_cli.base.text import printable
from pmh_cli.base.timelines import VideoMatch
from pmh_cli.sources.local import head_of
from pmh_cli.store.results import Tables

T = TypeVar("T")

GROUP_COLUMNS = ("group", "path", "width", "height", "bytes", "duplicate_of")
LINK_COLUMNS = (
    *("a", "b", "relation", "inliers", "cover_a", "cover_b", "mirrored"),
    *("a_x", "a_y", "a_w", "a_h", "b_x", "b_y", "b_w", "b_h", "homography", "similarity"),
)
_CHUNK = 10_000  # rows that are objects at one time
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


def _in_chunks(rows: np.ndarray, make: Callable[[np.ndarray], Iterable[T]]) -> Iterator[T]:
    for start in range(0, len(rows), _CHUNK):
        yield from make(rows[start : start + _CHUNK])


def write_tables(folder: Path, tables: Tables) -> None:
    def group_rows(rows: np.ndarray) -> Iterable[Sequence[Any]]:
        return zip(*(tables.column(name, rows) for name in GROUP_COLUMNS), strict=True)

    with (  # none replaces an old file until all are written
        replacing(folder / "groups.csv", text=True) as groups,
        replacing(folder / "links.csv", text=True) as links,
    ):
        write_csv(groups, GROUP_COLUMNS, _in_chunks(np.flatnonzero(tables.groups), group_rows))
        write_links(links, _in_chunks(np.arange(len(tables.ends)), tables.links))
        groups.flush()
        links.flush()
        _write_videos(folder / "videos.csv", tables.video_matches())
        write_skipped(folder, tables.skipped())


def _write_videos(path: Path, matches: list[VideoMatch] | None) -> None:
    """Only a collection with videos has this file, so a user's own may have its name."""
    header = ",".join(VideoMatch._fields).encode()
    is_ours = header in head_of(path, 100).replace(b'"', b"").replace(b";", b",")
    if matches is None:
        if is_ours:
            path.unlink()
        return
    if not is_ours and head_of(path, 1):
        raise PmhError(
            f"{printable(path)} was not written by pmh, which would overwrite it. Move it"
        )
    with replacing(path, text=True) as file:
        rows = ((*match[:2], *(round(time, 1) for time in match[2:])) for match in matches)
        write_csv(file, VideoMatch._fields, rows)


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
