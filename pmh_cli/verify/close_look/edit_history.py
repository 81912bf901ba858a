"""Which of two versions of a frame is the edit: the turned, mirrored or recoloured one."""

import cv2
import numpy as np

from pmh_cli.records import LIKELY
from pmh_cli.verify.close_look.jpeg_history import resaved_lead
from pmh_cli.verify.homography import corners, project, rescaling
from pmh_cli.verify.picture import Picture

_LEAST_ADDED = 0.01  # of a picture's area; less is an error of alignment
_RIM = 9  # pixels around the other frame's edge, where resampling and JPEG have blurred it
_BLANK, _NOISE = 0.95, 3  # a blank has this share of its pixels within these levels of one grey
_SAME_FRAME = 0.02  # of the longer side, by which a fit may miss a corner


def edit_lead(a: Picture, b: Picture, homography: np.ndarray) -> int:
    """LIKELY if `b` was made from `a`, negative for the reverse, and 0 if they do not show it."""
    if a.truncated or b.truncated:
        return 0
    views = rescaling(b.size, b.view_size) @ homography @ rescaling(a.view_size, a.size)
    if lead := _adds_blank(b, a, np.linalg.inv(views)) - _adds_blank(a, b, views):
        return LIKELY * lead
    onto = _pixel_on_pixel(a, b, homography)
    return 0 if onto is None else resaved_lead((a.path, b.path), onto)


def _adds_blank(picture: Picture, other: Picture, onto_other: np.ndarray) -> bool:
    """Whether it reaches beyond the other's frame and shows nothing there, as after a turn."""
    flags = cv2.WARP_INVERSE_MAP | cv2.INTER_NEAREST
    inside = cv2.warpPerspective(
        np.ones_like(other.view), onto_other, picture.view_size, flags=flags
    )
    added = picture.view[cv2.dilate(inside, np.ones((_RIM, _RIM), np.uint8)) == 0]
    if added.size < _LEAST_ADDED * inside.size:
        return False
    return bool((np.abs(added - np.median(added)) <= _NOISE).mean() > _BLANK)


def _pixel_on_pixel(a: Picture, b: Picture, homography: np.ndarray) -> np.ndarray | None:
    """The exact transform, if it is at most a mirror and quarter turns."""
    exact = np.eye(3)
    exact[:2, :2] = np.rint(homography[:2, :2] / homography[2, 2])
    reach = exact[:2, :2] @ np.subtract(a.size, 1)
    exact[:2, 2] = np.maximum(-reach, 0)
    miss = np.abs(project(exact, corners(a.size)) - project(homography, corners(a.size))).max()
    fits = np.array_equal(np.abs(reach) + 1, b.size) and miss < _SAME_FRAME * max(a.size)
    return exact if fits and np.count_nonzero(exact[:2, :2]) == 2 else None
