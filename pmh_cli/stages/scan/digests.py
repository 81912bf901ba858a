"""Hashing files and objects on the workers."""

from collections.abc import Sequence
from functools import partial
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from pmh_cli import sources
from pmh_cli.base import formats
from pmh_cli.base.errors import Unreadable
from pmh_cli.sources import packed, remote, streams, urls
from pmh_cli.sources.copies import Copies, hash_and_write
from pmh_cli.workers.context import Context, batched
from pmh_cli.workers.fetching import BLOCK, budget

Digest = bytes | str | None  # or the reason why it cannot be read, or None if it is no image


class _File(NamedTuple):
    path: str
    size: int
    copied: bool


def digests_of(ctx: Context, paths: Sequence[str], sizes: np.ndarray) -> list[Digest]:
    """Objects are copied on the way while there is room, so that they are downloaded once."""
    copied = np.fromiter(map(urls.is_url, paths), bool, len(paths))
    if copied.any():
        ctx.copies.create()
        room = budget(ctx) - sum(max(size, BLOCK) for size in ctx.copies.sizes().values())
        copied &= np.cumsum(np.maximum(sizes, BLOCK) * copied) <= room
    files = list(map(_File, paths, sizes.tolist(), copied.tolist()))
    # A task of requests ends with few in flight, so those are longer.
    each, most = (2, 1024) if urls.is_url(paths[-1]) else (8, 256)
    tasks = batched(files, int(np.clip(-(-len(files) // (each * ctx.executor.workers)), 64, most)))
    return list(chain.from_iterable(ctx.map(partial(_digests, ctx.copies), tasks, "reading files")))


def _digests(copies: Copies, files: Sequence[_File]) -> list[Digest]:
    found, digest = list[Digest](), partial(_digest, copies)
    for server, alike in groupby(files, lambda file: urls.server(file.path)):
        some = list(alike)
        found += remote.in_flight(digest, some, server) if server else map(digest, some)
    return found


def _digest(copies: Copies, file: _File) -> Digest:
    try:
        return _of_object(copies, file) if urls.is_url(file.path) else sources.digest_of(file.path)
    except Unreadable as error:
        return str(error)
    except OSError as error:
        return f"cannot be read: {error.strerror}"


def _of_object(copies: Copies, file: _File) -> bytes | None:
    pieces = packed.object_pieces(file.path, file.size)
    if formats.extension(file.path) not in formats.IMAGE_EXTENSIONS:
        if file.size > streams.CHUNK:
            head = remote.get(file.path, 0, formats.HEAD_BYTES)
        else:
            pieces = iter([head := next(pieces)])
        if not formats.sniff(head):
            return None
    return copies.add(pieces) if file.copied else hash_and_write(pieces)
