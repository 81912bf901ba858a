"""Sketch shards, laid out so that a range of keys can be read without the rest.

An entry is `key << 16 | row`, with a 48-bit key and the image's row in the shard, beside a 64-bit
value. Entries are grouped by their leading bits, and `starts` says where each group begins.
Pending entries, which the lazy engine leaves, are kept apart; their value is their table.
"""

from pathlib import Path
from typing import Any

import numpy as np

from pmh_cli.store.stage_file import StoredFile, write_file

KEY_BITS = 48
GATHERED = 32  # shards that mining gathers into one, if there are very many
_GROUP = 512  # entries in a group, roughly


def pack_entries(
    keys: np.ndarray, rows: np.ndarray, values: np.ndarray, *, pending: bool = False, part: int = 1
) -> dict[str, np.ndarray]:
    """The arrays for one kind of entry. Only the leading bits of the 64-bit keys are kept.

    They all lie in one of `part` equal ranges.
    """
    from pmh_cli.minhash.buckets import group_entries  # loads numba

    bits = min(max((len(keys) * part // _GROUP).bit_length(), 1), 16)
    entries, sorted_values = np.empty((2, len(keys)), np.uint64)
    starts = np.zeros((1 << bits) + 2, np.int64)
    given = (keys, rows.astype(np.int32, copy=False), values.astype(np.uint64, copy=False))
    group_entries(*given, np.uint64(64 - bits), entries, sorted_values, starts)
    arrays = {"entries": entries, "values": sorted_values, "starts": starts[:-1]}
    return {array_name(name, pending): array for name, array in arrays.items()}


def write_sketches(
    path: Path,
    stamp: str,
    ids: np.ndarray,
    entries: dict[str, np.ndarray],
    meta: dict[str, Any] | None = None,
    *,
    durable: bool = True,
) -> None:
    write_file(path, "sketches", stamp, {"ids": ids, **entries}, meta, durable=durable)


def entry_count(file: StoredFile, *, pending: bool = False) -> int:
    name = array_name("entries", pending)
    return file.length(name) if name in file.layout else 0


def find_entries(file: StoredFile, low: int, high: int, *, pending: bool = False) -> range:
    """Rows that hold all keys from `low` to `high - 1`, and a few others."""
    shift = KEY_BITS + 1 - (file.length(array_name("starts", pending)) - 1).bit_length()
    starts = file.read(array_name("starts", pending), low >> shift, ((high - 1) >> shift) + 2)
    return range(starts[0], starts[-1])


def array_name(array: str, pending: bool) -> str:
    return f"pending_{array}" if pending else array
