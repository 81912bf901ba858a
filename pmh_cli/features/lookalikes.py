"""Candidates by whole-image signature, for pictures whose features are too few to collide."""

from collections.abc import Callable

import numpy as np

from pmh_cli.features.whole_image import NEAR, glance_distance, glance_keys
from pmh_cli.records.pairs import ORDINARY, REFERENCE, pair_ends, pair_keys

_NEIGHBOURS = 3  # in a bucket, so that a crowded one stays linear
_CHUNK = 20_000


def lookalikes(
    ids: np.ndarray,
    glances: Callable[[np.ndarray], np.ndarray],
    sizes: np.ndarray,
    sides: np.ndarray | None,
) -> np.ndarray:
    """Pair keys. With `sides`, each image is paired with its nearest of the other side."""
    chunks = [ids[start : start + _CHUNK] for start in range(0, len(ids), _CHUNK)]
    if not chunks:
        return np.empty(0, np.int64)
    tables = np.vstack([glance_keys(glances(some), sizes[some]) for some in chunks])
    keys = np.empty(0, np.int64)
    for table in tables.T:
        order = np.argsort(table, kind="stable")
        first, second = _neighbours(table[order], None if sides is None else sides[ids[order]])
        keys = np.union1d(keys, pair_keys(ids[order[first]], ids[order[second]]))
    near = np.zeros(len(keys), bool)
    for start in range(0, len(keys), _CHUNK):
        a, b = map(glances, pair_ends(keys[start : start + _CHUNK]))
        near[start : start + _CHUNK] = glance_distance(a, b) < NEAR
    return keys[near]


def _neighbours(keys: np.ndarray, sides: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of positions in sorted `keys` that hold one key."""
    if sides is None:
        repeats = np.flatnonzero(keys[1:] == keys[:-1])
        roles = [(np.union1d(repeats, repeats + 1),) * 2]
    else:
        ordinary, reference = (np.flatnonzero(sides & bit) for bit in (ORDINARY, REFERENCE))
        roles = [(ordinary, reference), (reference, ordinary)]
    found = [np.empty((2, 0), np.int64)]
    for own, others in roles:
        for step in range(-_NEIGHBOURS, _NEIGHBOURS + 1) if len(others) else ():
            other = others[np.clip(np.searchsorted(others, own) + step, 0, len(others) - 1)]
            found.append(np.stack([own, other])[:, (keys[own] == keys[other]) & (own != other)])
    first, second = np.hstack(found)
    return first, second
