"""gzip, bzip2, xz and Zstandard: around a tar, or around one file, which is the only member."""

from collections.abc import Iterator
from functools import partial

from pmh_cli.base import container_kinds, formats
from pmh_cli.base.locations import STREAMED
from pmh_cli.sources import contents
from pmh_cli.sources.containers import Allowance, Entry, Item, Wanted, tar
from pmh_cli.sources.containers.spans import decompressing
from pmh_cli.sources.streams import Source, chunks


def entries(
    compression: str, name: str, source: Source, allowance: Allowance, wanted: Wanted
) -> Iterator[Item]:
    opened, name = partial(decompressing, source, compression), container_kinds.uncompressed(name)
    if _is_tar(opened().read(container_kinds.HEAD_BYTES), name):
        yield from tar.entries(source, allowance, wanted, opened())
        return
    size = 0
    for piece in chunks(opened()):  # nothing states its size
        allowance.spend(len(piece))
        size += len(piece)
    yield Entry(name or "data", size, lambda: chunks(opened()), STREAMED, counted=True)


def _is_tar(head: bytes, name: str) -> bool:
    """A tar that is empty, or damaged at its start, is known only by its name."""
    if contents.declared_by(head):
        return container_kinds.sniff(head)[0] == "tar" and not formats.sniff(head)
    return container_kinds.by_name(name) == container_kinds.ARCHIVES
