"""What one picture shows outside the other's frame must be blank."""

import cv2
import numpy as np

from pmh_cli.matching.closelook.view import View, corners, zoom

# In pixels of the coarser picture. Resizers disagree by up to one about where a frame ends, and
# the picture's edge rings for a few more.
_SLACK, _RINGING = 1.0, 4.0
_PAPER, _BLACK = 200, 32  # blank is at least this light in every channel, or at most this dark
_TINT = 24  # levels between the channels: more is a colour, such as the sky's
_MARK = 12  # levels from the margin's tone at which something can be seen in it
_LEAST_SHARED = 0.4  # of the frame: on a larger blank sheet, the picture is an inset


def shows_more(view: View, other: View, homography: np.ndarray) -> bool:
    """`homography` is affine, from `view`'s full-size frame to `other`'s."""
    matrix = view.onto(other, homography)
    pixel = max(1.0, zoom(matrix))  # the coarser picture's, in pixels of `other`
    reached = (matrix @ corners((0, 0, *view.size)))[:2].T + 0.5
    if (reached >= -_SLACK * pixel).all() and (reached <= np.add(other.size, _SLACK * pixel)).all():
        return False
    if other.area < _LEAST_SHARED * view.area * zoom(matrix) ** 2:
        return True
    view = other.near(view, np.linalg.inv(homography))
    matrix = view.onto(other, homography)
    margin, clear = (_outside(view, other, matrix, gap * pixel) for gap in (_SLACK, _RINGING))
    # Each side has its own tone: a scanner's lid may show on one and its shadow on another.
    for side, far in zip(margin, clear, strict=True):
        if side is None:
            continue
        (x, y, width, height), mask = side
        part = view.rgb[y : y + height, x : x + width]
        tone = np.array(cv2.mean(part, mask)[:3])
        if np.ptp(tone) > _TINT or not (tone.min() >= _PAPER or tone.max() <= _BLACK):
            return True
        if far is not None:
            (x, y, width, height), mask = far
            smooth = cv2.blur(view.rgb[y : y + height, x : x + width], (2, 2))
            for channel in cv2.split(smooth):
                level = cv2.mean(channel, mask)[0]
                low, high = cv2.minMaxLoc(channel, mask)[:2]
                if max(level - low, high - level) > _MARK:
                    return True
    return False


def _outside(
    view: View, other: View, matrix: np.ndarray, gap: float
) -> list[tuple[tuple[int, int, int, int], np.ndarray] | None]:
    """For each side of `other`, the box and mask of `view`'s pixels over `gap` beyond it."""
    left, top, right, bottom = view.decoded
    x = np.arange(left, right, dtype=np.float32)
    y = np.arange(top, bottom, dtype=np.float32)[:, None]
    found: list[tuple[tuple[int, int, int, int], np.ndarray] | None] = []
    for (a, b, c), length in zip(matrix[:2].tolist(), other.size, strict=True):
        for beyond in (a * x < -0.5 - gap - c - b * y, a * x > length - 0.5 + gap - c - b * y):
            mask = beyond.view(np.uint8)
            u, v, width, height = cv2.boundingRect(mask)
            box = (left + u, top + v, width, height)
            found.append((box, mask[v : v + height, u : u + width]) if width else None)
    return found
