"""Arrays of ids: pairs as one number, runs of equal values, and connected components."""

import numpy as np

ORDINARY, REFERENCE = 1, 2  # bits of an image's side: the kinds of file that hold it


def pair_keys(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """One number for each unordered pair of ids, which sorts as the pairs do."""
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)


def pair_ends(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return keys >> 32, keys & 0xFFFFFFFF


def distinct_pairs(records: np.ndarray) -> np.ndarray:
    """The first with each "key", by key."""
    return records[np.unique(records["key"], return_index=True)[1]]


def in_one_video(keys: np.ndarray, videos: np.ndarray) -> np.ndarray:
    """For each pair, whether both are key frames of one video. `videos` is by id; 0 is none."""
    a, b = (videos.take(ids, mode="clip") for ids in pair_ends(keys.astype(np.int64)))
    return (a == b) & (a > 0)


def frame_pairs(videos: np.ndarray) -> np.ndarray:
    """(2, frames): each key frame's id, and that of the first of its video."""
    frames = np.flatnonzero(videos)
    _, first, video = np.unique(videos[frames], return_index=True, return_inverse=True)
    return np.stack([frames, frames[first][video]])


def equal_rows(values: np.ndarray) -> list[np.ndarray]:
    """For each distinct value, in ascending order, the rows that have it."""
    order = np.argsort(values, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(values[order])) + 1) if len(order) else []


def ranks(ascending: np.ndarray) -> np.ndarray:
    """Each row's position among the rows of its value."""
    return np.arange(len(ascending)) - ascending.searchsorted(ascending)


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """`arange(start, start + length)` for each pair, joined."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def connected(a: np.ndarray, b: np.ndarray, images: int) -> np.ndarray:
    """For each image id, the lowest id that a chain of these pairs connects it with.

    SciPy can do this too, but importing it takes longer than most runs spend here.
    """
    labels = np.arange(images)
    while len(a):
        low, high = np.minimum(a, b), np.maximum(a, b)
        np.minimum.at(labels, high, low)  # each root joins the lowest one beside it
        while ((above := labels[labels[high]]) != labels[high]).any():
            labels[high] = above
        a, b = labels[low], labels[high]
        a, b = a[a != b], b[a != b]
    while ((above := labels[labels]) != labels).any():
        labels = above
    return labels
