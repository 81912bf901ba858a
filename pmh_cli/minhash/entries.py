"""The loops over a sketch shard's entries, which are `key << 16 | row`."""

import numpy as np

from pmh_cli.compiled import kernel

_BITS_A_KEY, _MOST_BITS = 128, 27


@kernel
def group_entries(
    keys: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    shift: np.uint64,
    entries: np.ndarray,
    sorted_values: np.ndarray,
    starts: np.ndarray,
) -> None:
    """A counting sort by the keys' leading bits. Their last 16 bits give way to the row."""
    u64 = np.uint64
    for key in keys:
        starts[(key >> shift) + u64(2)] += 1
    for group in range(2, len(starts)):
        starts[group] += starts[group - 1]
    for i in range(len(keys)):
        slot = (keys[i] >> shift) + u64(1)
        at = u64(starts[slot])
        entries[at], sorted_values[at] = keys[i] & ~u64(0xFFFF) | u64(rows[i]), values[i]
        starts[slot] += 1


@kernel
def take_entries(
    entries: np.ndarray, values: np.ndarray, ids: np.ndarray, bounds: tuple, into: tuple, count: int
) -> int:
    """Appends the entries with a key within `bounds` and an id from 0 up. Returns the new count."""
    low, high = bounds
    keys, images, signatures = into
    for row in range(len(entries)):
        key, image = entries[row] >> np.uint64(16), ids[entries[row] & np.uint64(0xFFFF)]
        if key - low < high - low and image >= 0:
            keys[count], images[count], signatures[count] = key, image, values[row]
            count += 1
    return count


class KeySet:
    """Keys from `low` up to `high`. A table of bits rules most others out at a glance."""

    def __init__(self, keys: np.ndarray, low: np.uint64, high: np.uint64) -> None:
        bits = min((len(keys) * _BITS_A_KEY).bit_length(), _MOST_BITS)
        shift = np.uint64(max(int(high - low).bit_length() - bits, 0))
        marks, slots = np.zeros((high - low >> shift >> 6) + 1, np.uint64), keys - low >> shift
        np.bitwise_or.at(marks, slots >> 6, np.uint64(1) << (slots & 63))
        self._keys, self._table = np.append(np.sort(keys), high), (low, high, shift, marks)

    def find(self, entries: np.ndarray) -> np.ndarray:
        """The rows that have one of them."""
        rows = np.empty(len(entries), np.int64)
        rows = rows[: _marked(entries, *self._table, rows)]
        keys = entries[rows] >> 16
        return rows[self._keys[self._keys.searchsorted(keys)] == keys]


@kernel
def _marked(
    entries: np.ndarray,
    low: np.uint64,
    high: np.uint64,
    shift: np.uint64,
    marks: np.ndarray,
    rows: np.ndarray,
) -> int:
    u64, count = np.uint64, 0
    for row in range(len(entries)):
        above = (entries[row] >> u64(16)) - low
        slot = above >> shift
        if above < high - low and marks[slot >> u64(6)] >> (slot & u64(63)) & u64(1):
            rows[count] = row
            count += 1
    return count
