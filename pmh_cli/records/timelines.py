"""What is kept of a video between its key frames, and what comparing two videos gives."""

import numpy as np

TICK = 0.2  # seconds between two thumbnails of a timeline
SIDE = 40  # pixels along each side of a thumbnail, whatever the video's shape
# A timeline is (ticks, SIDE, SIDE) uint8: grey, upright, and with tick i at i × TICK seconds.

STRETCH = np.dtype([(name, "<f4") for name in ("a_start", "a_end", "b_start", "b_end")])  # seconds
