"""What is kept of a video between its key frames, and what comparing two videos gives."""

from typing import NamedTuple

import numpy as np

TICK = 0.2  # seconds between two thumbnails of a timeline
SIDE = 40  # pixels along each side of a thumbnail, whatever the video's shape
# A timeline is (ticks, SIDE, SIDE) uint8: grey, upright, and with tick i at i × TICK seconds.

_LEVELS = 20  # of grey, by which a pixel must differ to count as changed
CUT = 0.4  # share of the picture that changes from one tick to the next when a shot begins

# Key frames have one `picture` if a chain of links joins them, also through other videos.
KEY_FRAME = np.dtype([("time", "<f8"), ("picture", "<i8")])
# A link between two key frames. Its coordinates are shares of the pictures' sides.
ANCHOR = np.dtype(
    [
        ("a", "<f8"),  # seconds
        ("b", "<f8"),
        ("inliers", "<i8"),
        ("geometry", "<f8", (3, 3)),  # the homography
        ("boxes", "<f8", (2, 4)),  # x, y, width and height of what agrees, in each
    ]
)
STRETCH = np.dtype([(name, "<f4") for name in ("a_start", "a_end", "b_start", "b_end")])  # seconds


class Video(NamedTuple):
    timeline: np.ndarray
    key_frames: np.ndarray  # KEY_FRAME, by time


class VideoMatch(NamedTuple):
    """A row of videos.csv."""

    a: str
    b: str
    a_start: float
    a_end: float
    b_start: float
    b_end: float


def changed(one: np.ndarray, other: np.ndarray) -> float:
    """The share of the picture in which two thumbnails differ."""
    return float(np.mean(np.abs(one.astype(np.int16) - other) > _LEVELS))


def geometry_of(homographies: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """From pixels to shares of the pictures' sides, for one or for arrays. Sizes are (w, h)."""

    def to_pixels(sizes: np.ndarray) -> np.ndarray:
        matrices = np.zeros((*sizes.shape[:-1], 3, 3))
        matrices[..., 2], matrices[..., [0, 1], [0, 1]] = (-0.5, -0.5, 1), sizes
        return matrices

    return np.linalg.inv(to_pixels(targets)) @ homographies @ to_pixels(sources)
