"""Whether two frames lie on each other as duplicates do.

The transform must be a resizing, a shift and at most a slight skew. `refine` makes it exact on the
pixels. What one picture then shows outside the other's frame must be blank.
"""

import cv2
import numpy as np

from pmh_cli.base.members import Size
from pmh_cli.images.geometry import centre_of, rescaling
from pmh_cli.matching.duplicates.pyramid import View, corners_of, zoom

_MAX_SKEW = 5.2  # degrees: five, and the error of measuring it
_LEAST_SKEW = 0.2
_MAX_SQUEEZE = 0.005  # between the axes, on top of rounding each side to whole pixels
# A fit to keypoints is rough, most of all far from them, so the gate in front is wider.
_ROUGH_SKEW, _ROUGH_SQUEEZE, _ROUGH_PERSPECTIVE = 6.5, 0.06, 0.04

_POINTS = 1500  # the steepest of up to eight times as many
_STEPS = 20
_SETTLED = 0.02  # pixels moved in a step
_SAME_FIT = 1.08  # frame onto frame is taken unless its error is larger by this factor
_CROSS = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]], np.float32)[:, None, :]

_SLACK = 1.0  # pixels of the coarser picture: resizers disagree by this much on where a frame ends
# From this many pixels out, a mark of this many levels counts. Nearer, the picture's edge rings.
_MARKS = ((3.0, 48), (10.0, 12))
_NEAR_MARK = 24  # levels: there a mark must have this much more than the edge can have spilt
_REACH = 4  # pixels from which it spills
_PAPER, _BLACK = 200, 32  # blank is at least this light in every channel, or at most this dark
_TINT = 24  # levels between the channels: more is a colour, such as the sky's
_LEAST_SHARED = 0.4  # of the frame: on a larger blank sheet, the picture is an inset


def could_be_duplicate(homography: np.ndarray, size_a: Size, size_b: Size) -> bool:
    """Whether this is roughly a resizing, a shift and a slight skew."""
    affine, error = affine_part(np.asarray(homography, float).reshape(3, 3), size_a, size_b)
    return error <= _ROUGH_PERSPECTIVE and roughly_undistorted(affine, size_a, size_b)


def affine_part(homography: np.ndarray, size_a: Size, size_b: Size) -> tuple[np.ndarray, float]:
    """The nearest affine transform over the shared region, and its worst error in region sizes."""
    nothing = (np.eye(3), np.inf)
    if not np.isfinite(homography).all() or np.linalg.det(homography) == 0:
        return nothing
    back = np.linalg.solve(homography, corners_of((0, 0, *size_b)))
    low, high = np.zeros(2), np.array(size_a, float)
    if (back[2] * back[2, 0] > 0).all():
        back = back[:2] / back[2]
        low, high = np.maximum(low, back.min(axis=1)), np.minimum(high, back.max(axis=1))
    if (high - low < 1).any():
        return nothing
    if not homography[2, :2].any():
        return homography / homography[2, 2], 0.0
    x, y = np.meshgrid(*np.linspace(low, high, 4).T)
    points = np.stack([x.ravel(), y.ravel(), np.ones(x.size)])
    mapped = homography @ points
    if not (mapped[2] * mapped[2, 0] > 0).all():
        return nothing
    mapped /= mapped[2]
    affine = np.linalg.lstsq(points.T, mapped.T)[0].T
    affine[2] = 0, 0, 1
    extent = max(float(np.ptp(mapped, axis=1).max()), 1e-9)
    return affine, float(np.abs(affine @ points - mapped).max()) / extent


def _skew_and_squeeze(affine: np.ndarray) -> tuple[float, float]:
    """In degrees, and as the share by which one axis is scaled more than the other."""
    (a, b), (c, d) = affine[:2, :2]
    turning, mirroring = np.hypot(a + d, c - b), np.hypot(a - d, c + b)
    if turning <= mirroring:
        return 180.0, np.inf
    return abs(np.degrees(np.arctan2(c - b, a + d))), 2 * mirroring / (turning - mirroring)


def is_skewed(affine: np.ndarray) -> bool:
    """As a page is that was scanned again."""
    return _skew_and_squeeze(affine)[0] > _LEAST_SKEW


def _rounding(size_a: Size, size_b: Size) -> float:
    return 1 / min(*size_a, *size_b) + 1 / min(max(size_a), max(size_b))


def roughly_undistorted(affine: np.ndarray, size_a: Size, size_b: Size) -> bool:
    skew, squeeze = _skew_and_squeeze(affine)
    return bool(skew <= _ROUGH_SKEW and squeeze <= _ROUGH_SQUEEZE + _rounding(size_a, size_b))


def distortion(affine: np.ndarray, size_a: Size, size_b: Size) -> str:
    """Why a refined transform is not a duplicate's, or nothing."""
    skew, squeeze = _skew_and_squeeze(affine)
    if skew > _MAX_SKEW:
        return "it is turned or mirrored"
    if squeeze > _MAX_SQUEEZE + _rounding(size_a, size_b):
        return "the aspect ratio differs"
    return ""


def refine(coarse: View, fine: View, affine: np.ndarray) -> np.ndarray:
    """Gauss-Newton steps on `coarse`'s steepest pixels. `affine` joins the full-size frames."""
    fine = coarse.near(fine, affine, 1.5)
    matrix = coarse.onto(fine, affine)
    fixed = cv2.GaussianBlur(coarse.grey, (5, 5), 1.0)
    moving = cv2.GaussianBlur(fine.grey, (5, 5), max(zoom(matrix), 0.5)).astype(np.float32)
    points, around = _steep_points(fixed, coarse, fine, matrix)
    if len(points) < 12:
        return affine

    centre, reach = centre_of(points).astype(np.float32), max(coarse.size) / 2
    place = np.vstack([(points - centre).T / reach, np.ones(len(points), np.float32)]) / 4
    to_place = np.array([[1, 0, -centre[0]], [0, 1, -centre[1]], [0, 0, reach]]) / reach
    crosses, design = points + _CROSS, np.ones((9, len(points)), np.float32)
    for _ in range(_STEPS):
        seen = _sample(moving, crosses, matrix)
        both, error = around + seen, around[0] - seen[0]
        design[:3], design[3:6] = place * (both[1] - both[2]), place * (both[3] - both[4])
        # The last three rows absorb tone and sharpness, which would pull the fit aside.
        design[7], design[8] = both[0] / 256 - 1, both[1:].sum(axis=0) / 4 - both[0]
        weighted = design / (1 + np.square(error / (3 * np.abs(error).sum() / len(error) + 1)))
        step = np.linalg.solve(weighted @ design.T + 10 * np.eye(9), weighted @ error)[:6]
        matrix = matrix @ (np.eye(3) + np.vstack([step.reshape(2, 3) @ to_place, np.zeros(3)]))
        if np.abs(step).max() < _SETTLED:
            break

    frames = rescaling(coarse.size, fine.size)
    misfit = [np.std(around[0] - _sample(moving, points[None], m)[0]) for m in (frames, matrix)]
    if misfit[0] <= _SAME_FIT * misfit[1] + 0.1:
        return rescaling(coarse.full_size, fine.full_size)
    return np.linalg.solve(fine.from_full, matrix @ coarse.from_full)


def _steep_points(
    grey: np.ndarray, coarse: View, fine: View, matrix: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Points inside both pictures, and the grey levels at and around each."""
    left, top, right, bottom = coarse.decoded
    # Odd, so that the points do not all fall on the borders of JPEG blocks.
    stride = int((coarse.area / (8 * _POINTS)) ** 0.5) // 2 * 2 + 1
    shifted = [
        grey[top + 2 + y : bottom - 2 + y : stride, left + 2 + x : right - 2 + x : stride]
        for x, y in _CROSS[:, 0].astype(int)
    ]
    around = np.stack(shifted).reshape(5, -1).astype(np.float32)
    slope = np.abs(around[1] - around[2]) + np.abs(around[3] - around[4])
    chosen = np.arange(len(slope))
    if len(slope) > _POINTS:
        # Steep for their part of the picture, so that one bold heading does not take them all.
        grid = slope.reshape(shifted[0].shape)
        slope = (grid / (cv2.blur(grid, (15, 15)) + 4)).ravel()
        chosen = np.argpartition(-slope, _POINTS)[:_POINTS]
    rows, columns = np.divmod(chosen, max(shifted[0].shape[1], 1))
    points = np.column_stack([columns, rows]) * stride + (left + 2, top + 2)
    there = points @ matrix[:2, :2].T + matrix[:2, 2]
    low, high = np.reshape(fine.decoded, (2, 2))
    inside = ((there >= low + 2) & (there <= high - 3)).all(axis=1)
    return points[inside].astype(np.float32), around[:, chosen[inside]]


def _sample(image: np.ndarray, points: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    there = cv2.transform(points, matrix[:2])
    return cv2.remap(image, there, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def shows_more(view: View, other: View, homography: np.ndarray) -> bool:
    """`homography` is affine, from `view`'s full-size frame to `other`'s."""
    matrix = view.onto(other, homography)
    pixel = max(1.0, zoom(matrix))  # the coarser picture's, in pixels of `other`
    reached = (matrix @ corners_of(view.bounds))[:2].T + 0.5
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
