"""Pairs of image ids, each as one number, and the components that pairs connect."""

import numpy as np

ORDINARY, REFERENCE = 1, 2  # bits of an image's side: the kinds of file that hold it


def pair_keys(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """One number for each unordered pair of ids, which sorts as the pairs do."""
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)


def pair_ends(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return keys >> 32, keys & 0xFFFFFFFF


def connected(a: np.ndarray, b: np.ndarray, images: int) -> np.ndarray:
    """A label for each image id, equal for those that a chain of these pairs connects."""
    from scipy.sparse import coo_array, csgraph  # slow to import, and most commands do not need it

    graph = coo_array((np.ones(len(a), bool), (a, b)), shape=(images, images))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)
