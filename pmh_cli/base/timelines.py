"""What is kept of a video: a timeline of thumbnails, and the key frames that stand for it."""

from typing import NamedTuple

import numpy as np

from pmh_cli.base.errors import Unreadable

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
MOST_PIXELS = 70_000_000  # a frame of 8K has half as many
LONGEST_GAP = 2.0  # seconds between two key frames
_SHORTEST_GAP = 0.35  # while things move: every other thumbnail
# Motion earns one key frame a second. A quiet spell saves up this many for what passes by.
_SAVED = 5.0
_MOVED = 0.04  # share of the picture that has changed since the last key frame


class Video(NamedTuple):
    timeline: np.ndarray
    key_frames: np.ndarray  # KEY_FRAME, by time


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


def require_frame_size(width: int, height: int) -> None:
    if width * height > MOST_PIXELS:
        raise Unreadable(f"its frames are over the limit of {MOST_PIXELS // 10**6} megapixels")


class KeyFrames:
    """A frame is taken when a shot begins, when the picture has moved on, and every few seconds."""

    def __init__(self) -> None:
        self._time, self._was_cut, self._saved = -np.inf, False, 0.0
        self._key = self._last = np.zeros(1, np.uint8)

    def takes(self, time: float, thumbnail: np.ndarray) -> bool:
        gap, is_cut = time - self._time, changed(thumbnail, self._last) > CUT
        saved = min(self._saved + gap, _SAVED)
        moved = gap > _SHORTEST_GAP and saved > 0.99 and changed(thumbnail, self._key) > _MOVED
        taken = gap >= LONGEST_GAP - 0.01 or moved or (is_cut and not self._was_cut)
        self._last, self._was_cut = thumbnail, is_cut
        if taken:
            self._time, self._key, self._saved = time, thumbnail, max(saved - 1, 0)
        return taken
