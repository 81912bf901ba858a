"""What one picture shows outside the other's frame must be blank."""

import cv2
import numpy as np

from pmh_cli.verify.close_look.pyramid import View, window_corners, zoom

_SLACK = 1.0  # pixels of the coarser picture: resizers disagree by this much on where a frame ends
# From this many pixels out, a mark of this many levels counts. Nearer, the picture's edge rings.
_MARKS = ((3.0, 48), (10.0, 12))
_NEAR_MARK = 24  # levels: there a mark must have this much more than the edge can have spilt
_REACH = 4  # pixels from which it spills
_PAPER, _BLACK = 200, 32  # blank is at least this light in every channel, or at most this dark
_TINT = 24  # levels between the channels: more is a colour, such as the sky's
_LEAST_SHARED = 0.4  # of the frame: on a larger blank sheet, the picture is an inset


def shows_more(view: View, other: View, homography: np.ndarray) -> bool:
    """`homography` is affine, from `view`'s full-size frame to `other`'s."""
    matrix = view.onto(other, homography)
    pixel = max(1.0, zoom(matrix))  # the coarser picture's, in pixels of `other`
    reached = (matrix @ window_corners((0, 0, *view.size)))[:2].T + 0.5
    if (reached >= -_SLACK * pixel).all() and (reached <= np.add(other.size, _SLACK * pixel)).all():
        return False
    if other.area < _LEAST_SHARED * view.area * zoom(matrix) ** 2:
        return True
    view = other.near(view, np.linalg.inv(homography))
    matrix = view.onto(other, homography)
    left, top, right, bottom = view.decoded
    x = np.arange(left, right, dtype=np.float32)
    y = np.arange(top, bottom, dtype=np.float32)[:, None]
    rgb = view.rgb[top:bottom, left:right]
    # Each side has its own tone: a scanner's lid may show on one and its shadow on another.
    for (a, b, c), length in zip((matrix[:2] / pixel).tolist(), other.size, strict=True):
        start, end = -0.5 / pixel, (length - 0.5) / pixel
        for across, down in ((-a * x, start - c - b * y), (a * x, b * y + c - end)):
            if not _is_blank(rgb, across, down):
                return True
    return False


def _is_blank(rgb: np.ndarray, across: np.ndarray, down: np.ndarray) -> bool:
    """A pixel lies as far outside the other frame as the sum of its `across` and its `down`."""
    if across.max() + down.max() <= _SLACK:
        return True
    columns = np.flatnonzero(across + down.max() > -_REACH)
    rows = np.flatnonzero(down + across.max() > -_REACH)
    box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    rgb, outside = rgb[box], across[box[1]] + down[box[0]]
    tone = np.array(cv2.mean(rgb, (outside > _SLACK).view(np.uint8))[:3])
    if np.ptp(tone) > _TINT or not (tone.min() >= _PAPER or tone.max() <= _BLACK):
        return False
    luma, *chroma = cv2.split(cv2.cvtColor(cv2.blur(rgb, (2, 2)), cv2.COLOR_RGB2YCrCb))
    for gap, mark in _MARKS:
        mask = (outside > gap).view(np.uint8)
        for channel in (luma, *chroma):
            level = cv2.mean(channel, mask)[0]
            low, high = cv2.minMaxLoc(channel, mask)[:2]
            if max(level - low, high - level) > mark:
                return False
    return not _runs_on(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), outside)


def _runs_on(luma: np.ndarray, outside: np.ndarray) -> bool:
    """Whether the picture runs on into the first pixels beyond the other frame.

    No blur carries more than half of a step in tone across the edge.
    """
    margin = outside > _SLACK
    ink = np.abs(luma - np.float32(np.median(luma[margin])))
    spilt = cv2.dilate(ink * ~margin, None, iterations=_REACH) / 2
    near = margin & (outside <= _MARKS[0][0])
    return bool((ink > spilt + _NEAR_MARK)[near].any())
