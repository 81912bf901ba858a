"""Which frames of a video stand for it, judged by their thumbnails."""

import numpy as np

from pmh_cli.errors import Unreadable
from pmh_cli.records.timelines import CUT, changed

MOST_PIXELS = 70_000_000  # a frame of 8K has half as many
LONGEST_GAP = 2.0  # seconds between two key frames
_SHORTEST_GAP = 0.35  # while things move: every other thumbnail
# Motion earns one key frame a second. A quiet spell saves up this many for what passes by.
_SAVED = 5.0
_MOVED = 0.04  # share of the picture that has changed since the last key frame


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
