"""Questions that are settled by laying one whole picture over the other.

Each concerns a difference that is spread so evenly that no cell stands out from the others.
"""

import cv2
import numpy as np

from pmh_cli.matching.duplicates.pyramid import View, window_corners

_COLOUR_PIXELS = 20_000  # enough to compare colours, and too few for misalignment to matter
_SAME_FRAME = 0.005  # share of a side
_RECOLOURED = 16  # levels in one channel: more than the heaviest compression shifts a whole picture
_MIRROR_PIXELS = 80_000
_CLEARLY_BETTER = 0.7  # share of the error that a mirror image must get below
# A mark stands out by this many grey levels, and by this many times the picture's grain.
_MARK, _OVER_GRAIN = 5.0, 8.0
_MARKED_PIXELS = 24
_SHOWN = 0.25  # share of one picture's marks that the other has, below which they are other marks


def _seen(view: View, other: View, affine: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """`pixels`, which are `other`'s, in `view`'s frame."""
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    matrix = view.onto(other, affine)[:2]
    return cv2.warpAffine(pixels, matrix, view.size, flags=flags, borderMode=cv2.BORDER_REPLICATE)


def _within(view: View, pixels: int) -> View:
    while view.area > pixels and min(view.size) > 1:
        view = view.half
    return view


def colour_error(view: View, other: View, affine: np.ndarray) -> float:
    view = _within(view, _COLOUR_PIXELS)
    other = view.near(other, affine)
    left, top, right, bottom = view.decoded
    apart = view.rgb.astype(np.float32) - _seen(view, other, affine, other.rgb)
    apart = cv2.blur(apart, (5, 5))[top:bottom, left:right]  # edges differ in sharpness
    return float(np.abs(apart).mean()) if apart.size else 0.0


def is_recoloured(view: View, other: View, affine: np.ndarray) -> bool:
    """So plainly that the mean colours show it. This only saves the time of aligning them."""
    size = np.array([*other.full_size, 1])[:, None]
    ours, theirs = (window_corners((0, 0, *one.full_size)) for one in (view, other))
    apart = affine @ ours - theirs
    if view.info.truncated or other.info.truncated or np.abs(apart / size).max() > _SAME_FRAME:
        return False
    return bool(np.abs(np.subtract(cv2.mean(view.rgb), cv2.mean(other.rgb))).max() > _RECOLOURED)


def is_mirrored(view: View, other: View, affine: np.ndarray) -> bool:
    """Of a nearly symmetrical picture, which passes for its own mirror image."""
    view = _within(view, _MIRROR_PIXELS)
    other = view.near(other, affine)
    seen = _seen(view, other, affine, other.grey)
    flipped = min(cv2.norm(cv2.flip(view.grey, axis), seen) for axis in (0, 1, -1))
    return bool(flipped < _CLEARLY_BETTER * cv2.norm(view.grey, seen))


def have_other_marks(view: View, other: View, affine: np.ndarray) -> bool:
    """Whether each has small marks where the other has none, as two fields of stars do.

    Of a picture and its copy, the sharper one has all the marks that the softer one has.
    """
    other = view.near(other, affine)
    pictures = (view.grey, _seen(view, other, affine, other.grey))
    ours, theirs = (
        cv2.blur(grey, (3, 3)).astype(np.float32) - cv2.blur(grey, (9, 9)) for grey in pictures
    )
    for one, second in ((ours, theirs), (theirs, ours)):
        size = np.abs(one)
        marks = size > max(_MARK, _OVER_GRAIN * float(np.median(size[::7, ::7])))
        own = one[marks]
        if len(own) < _MARKED_PIXELS or own @ second[marks] > _SHOWN * (own @ own):
            return False
    return True
