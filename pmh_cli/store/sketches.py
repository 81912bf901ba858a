"""Sketch shards, laid out so that a range of keys can be read without the rest.

In memory an *entry* is `key << 16 | row`, with a 48-bit key and the image's row in the shard, and
it has a 32-bit value. A file groups them by the leading bits of their keys, which it then need not
store: `starts` says where each group begins. A *short* key has 37 bits, so the rest fits in 32.
Pending entries, which the lazy engine leaves, are kept apart; their value is their table.
"""

from pathlib import Path
from typing import Any

import numpy as np

from pmh_cli.base.settings import Settings
from pmh_cli.store.stage_file import StoredFile, write_file

KEY_BITS = 48
GATHERED = 32  # shards that mining gathers into one, if there are very many
_GROUP_BITS = 5  # besides those of a row: there are 32 groups for each image
_SHORTER = 11  # bits


def entry_type(settings: Settings) -> np.dtype:
    """Sketches of two words are equal by chance ten times as often as short keys are."""
    return np.dtype(np.uint32 if settings.sketch_size <= 2 else np.uint64)


def pack_entries(
    keys: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    images: int,
    kind: np.dtype,
    *,
    pending: bool = False,
) -> dict[str, np.ndarray]:
    """The arrays for one kind of entry. Only the leading bits of the 64-bit keys are kept."""
    from pmh_cli.minhash.buckets import group_entries  # loads numba

    row_bits = (images - 1).bit_length()
    bits = _GROUP_BITS + row_bits
    rest = keys << bits >> bits + 64 - KEY_BITS + _dropped(kind)
    given = ((rest << row_bits | rows.astype(np.uint64)).astype(kind), values.astype(np.uint32))
    entries, values = map(np.empty_like, given)
    starts = np.zeros((1 << bits) + 2, np.uint32)
    group_entries(keys >> 64 - bits, given, (entries, values), starts)
    arrays = {"entries": entries, "values": values, "starts": starts[:-1]}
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


def find_entries(file: StoredFile, low: int, high: int, *, pending: bool = False) -> np.ndarray:
    """The starts and the last end of the groups that hold all keys from `low` to `high - 1`."""
    shift = KEY_BITS - _group_bits(file, pending)
    starts = file.read(array_name("starts", pending), low >> shift, ((high - 1) >> shift) + 2)
    return starts.astype(np.int64)


def read_entries(
    file: StoredFile, low: int, starts: np.ndarray, *, pending: bool = False
) -> np.ndarray:
    """Those of the groups that `find_entries` gave."""
    from pmh_cli.minhash.buckets import widen_entries  # loads numba

    bits = _group_bits(file, pending)
    stored = file.read(array_name("entries", pending), starts[0], starts[-1])
    entries = np.empty(len(stored), np.uint64)
    shifts = np.array([64 - bits, bits - _GROUP_BITS, 16 + _dropped(stored.dtype)], np.uint64)
    widen_entries(stored, low >> KEY_BITS - bits, starts - starts[0], shifts, entries)
    return entries


def array_name(array: str, pending: bool) -> str:
    return f"pending_{array}" if pending else array


def _group_bits(file: StoredFile, pending: bool) -> int:
    return (file.length(array_name("starts", pending)) - 1).bit_length() - 1


def _dropped(kind: np.dtype) -> int:
    return _SHORTER if kind == np.uint32 else 0
