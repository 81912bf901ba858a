"""Which frames of a video stand for it, judged by their thumbnails."""

import numpy as np

LONGEST_GAP = 2.0  # seconds between two key frames
_SHORTEST_GAP = 0.35  # while things move: every other thumbnail
# Motion earns one key frame a second. A quiet spell saves up this many for what passes by.
_SAVED = 5.0
_LEVELS = 20  # of grey, by which a pixel must differ to count as changed
# Shares of the picture that have changed: since the last key frame, and from one look to the next.
_MOVED, _CUT = 0.04, 0.4


def _changed(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.mean(np.abs(one.astype(np.int16) - other) > _LEVELS))


class KeyFrames:
    """A frame is taken when a shot begins, when the picture has moved on, and every few seconds."""

    def __init__(self) -> None:
        self._time, self._was_cut, self._saved = -np.inf, False, 0.0
        self._key = self._last = np.zeros(1, np.uint8)

    def takes(self, time: float, thumbnail: np.ndarray) -> bool:
        gap, is_cut = time - self._time, _changed(thumbnail, self._last) > _CUT
        saved = min(self._saved + gap, _SAVED)
        moved = gap > _SHORTEST_GAP and saved > 0.99 and _changed(thumbnail, self._key) > _MOVED
        taken = gap >= LONGEST_GAP - 0.01 or moved or (is_cut and not self._was_cut)
        self._last, self._was_cut = thumbnail, is_cut
        if taken:
            self._time, self._key, self._saved = time, thumbnail, max(saved - 1, 0)
        return taken
