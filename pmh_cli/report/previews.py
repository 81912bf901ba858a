"""One small JPEG for each distinct picture. It is the thumbnail and the large view alike."""

import hashlib
import io
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pmh_cli.atomic import replacing
from pmh_cli.executors.worker import time_limit
from pmh_cli.records import Member
from pmh_cli.report.folder import ReportFolder, preview_name
from pmh_cli.tasks.context import Context, batched

PIXELS = 360_000  # about 700 x 520: the quarter of a laptop's screen that the page gives it
_QUALITY = 80
_COPIED_BYTES = 150_000  # about what the largest previews take
_BATCH = 32
_COPIES_TRIED = 3  # of the files with one content, in case the first has gone


class _Job(NamedTuple):
    digest: str
    copies: list[Member]


def make_previews(ctx: Context, folder: ReportFolder, members: list[Member]) -> dict[str, str]:
    """The preview's name for each digest that has one. Fills in sizes that members lack."""
    present = folder.previews()
    names: dict[str, str] = {}
    wanted: dict[str, list[Member]] = {}
    for member in members:
        name = preview_name(member.digest)
        if name in present and member.width:
            names[member.digest] = name
        elif len(copies := wanted.setdefault(member.digest, [])) < _COPIES_TRIED:
            copies.append(member)
    if not wanted:
        return names
    work = partial(_write_batch, folder.pictures, ctx.settings.time_limit)
    jobs = [_Job(*item) for item in wanted.items()]
    size = max(1, min(_BATCH, len(jobs) // (2 * ctx.executor.workers)))
    done, _ = ctx.map_batches(work, batched(jobs, size), "report", "image")
    sizes = {digest: size for batch in done for digest, size in batch.items()}
    for member in members:
        if not member.width and member.digest in sizes:
            member.width, member.height = sizes[member.digest]
    return names | {digest: preview_name(digest) for digest in sizes}


def _write_batch(folder: Path, seconds: int, jobs: Sequence[_Job]) -> dict[str, tuple[int, int]]:
    from pmh_cli.images.raster import Unreadable

    sizes = {}
    for job in jobs:
        for member in job.copies:
            try:
                with time_limit(seconds):
                    if not _is_unchanged(member):
                        continue
                    data, sizes[job.digest] = _as_it_is(member) or _encoded(member)
            except (Unreadable, OSError):
                continue
            with replacing(folder / preview_name(job.digest), durable=False) as file:
                file.write(data)
            break
    return sizes


def _as_it_is(member: Member) -> tuple[bytes, tuple[int, int]] | None:
    """A small JPEG is its own preview, unless it has metadata, which a report must not pass on."""
    from PIL import JpegImagePlugin

    small = 0 < member.width * member.height <= 2 * PIXELS and member.bytes <= _COPIED_BYTES
    if not small or member.truncated:
        return None
    data = Path(member.path).read_bytes()
    try:
        image = JpegImagePlugin.JpegImageFile(io.BytesIO(data))
    except (SyntaxError, ValueError, OSError):
        return None
    bare = [marker for marker, _ in image.applist] == ["APP0"] and data.endswith(b"\xff\xd9")
    # Browsers read only Huffman coding, whose tables have this marker.
    ordinary = image.mode in ("L", "RGB") and b"\xff\xc4" in data
    return (data, image.size) if bare and ordinary else None


def _encoded(member: Member) -> tuple[bytes, tuple[int, int]]:
    from PIL import Image

    from pmh_cli.images.decode import decode

    pixels, info = decode(member.path, PIXELS, colour=True)
    image, buffer = Image.fromarray(pixels), io.BytesIO()
    image.thumbnail((16_000, 16_000))  # a thin strip can be longer than JPEG allows
    image.save(buffer, "JPEG", quality=_QUALITY)
    return buffer.getvalue(), (info.width, info.height)


def _is_unchanged(member: Member) -> bool:
    """A preview is reused by its digest, so it must never be made from other content."""
    status = os.stat(member.path)
    if status.st_size != member.bytes:
        return False
    if status.st_mtime_ns == member.mtime_ns:
        return True
    with open(member.path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == member.digest
