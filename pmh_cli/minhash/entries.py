"""The loops over a sketch shard's entries, which are `key << 16 | row`."""

import numpy as np

from pmh_cli.compiled import kernel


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
    entries: np.ndarray,
    values: np.ndarray,
    ids: np.ndarray,
    bounds: tuple[np.uint64, np.uint64],
    marks: np.ndarray,
    shift: np.uint64,
    into: tuple,
    count: int,
) -> int:
    """Appends a shard's entries with a key within `bounds`, and returns the new count.

    Left out are rows whose id is negative, and keys that `mark` has not put in `marks`, if any.
    """
    u64 = np.uint64
    low, high = bounds
    keys, images, signatures = into
    for row in range(len(entries)):
        key = entries[row] >> u64(16)
        if key - low >= high - low:
            continue
        slot = (key - low) >> shift
        if len(marks) and not marks[slot >> u64(6)] >> (slot & u64(63)) & u64(1):
            continue
        image = ids[entries[row] & u64(0xFFFF)]
        if image >= 0:
            keys[count], images[count], signatures[count] = key, image, values[row]
            count += 1
    return count


@kernel
def mark(keys: np.ndarray, low: np.uint64, shift: np.uint64, marks: np.ndarray) -> None:
    for key in keys:
        slot = (key - low) >> shift
        marks[slot >> np.uint64(6)] |= np.uint64(1) << (slot & np.uint64(63))
