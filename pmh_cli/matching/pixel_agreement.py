"""Where two aligned pictures show the same thing.

Inliers alone mislead, because letters, toolbars and watermarks do match. So `overlay` lays one
picture over the other, and `compare` correlates their gradients patch by patch. Where blur, noise
or a poor alignment hide a match, `equally_sharp`, `coarser` and `realign` give another overlay.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from pmh_cli.base.compiled import fast_kernel, kernel
from pmh_cli.base.members import Size
from pmh_cli.images.geometry import beyond_horizon, corners, project, rescaling, scale_at, shifting
from pmh_cli.matching.ransac import fit_transform

# What is known of each cell.
# An EDGE is a straight line that both show: any two frames or toolbars have those.
OUTSIDE, BLANK, EDGE, DIFFERENT, SAME = range(5)

_CANVAS_PIXELS = 64_000
_CELLS = 2000  # on a canvas; a patch is 3 × 3 of them
_ACROSS, _ALONG = 0.6, 0.5  # correlation across a patch's main direction, and along it
_STRAIGHT = 0.025  # energy along a straight edge, as a share of that across it
_FAINT, _CLEAR = 0.5, 1.6  # gradient, in grey levels a pixel, of texture that may and must agree
_BOLD, _UNLIKE = 8, 0.3  # a gradient and a correlation. Neither blur nor compression gives both
_SUMS = 15  # products of two of five terms
_SHARPER = 1.25  # times the other picture's sharpness, from which one is blurred
_SLIGHT_BLUR, _BLUR = (cv2.getGaussianKernel(*shape, cv2.CV_32F) for shape in ((5, 0.8), (7, 1)))


@dataclass(frozen=True)
class Overlay:
    """The part that two views have in common, both drawn on one canvas at the coarser scale."""

    a: np.ndarray
    b: np.ndarray
    valid: np.ndarray  # uint8: where both have pixels
    from_a: np.ndarray  # from a's view to the canvas
    from_b: np.ndarray

    @property
    def size(self) -> Size:
        return self.a.shape[1], self.a.shape[0]

    @property
    def is_tiny(self) -> bool:
        return self.a.size < _CANVAS_PIXELS / 8


class Cells(NamedTuple):
    """The canvas, cell by cell."""

    states: np.ndarray  # OUTSIDE, BLANK, EDGE, DIFFERENT or SAME
    correlation: np.ndarray  # of the gradients, the mean of both directions
    clashes: float  # share of the cells where each picture shows something bold, unlike the other


def overlay(
    a: np.ndarray,
    b: np.ndarray,
    homography: np.ndarray,
    centre: np.ndarray,
    pixels: int = _CANVAS_PIXELS,
) -> Overlay | None:
    """`centre` is a point of `a` in the matched part. None if too little is in common."""
    if beyond_horizon(project(homography, centre[None])):
        return None
    zoom = scale_at(homography, centre)
    if zoom >= 1 - 1e-6:
        return _on_coarser(a, b, homography, zoom, pixels)
    turned = _on_coarser(b, a, np.linalg.inv(homography), 1 / zoom, pixels)
    return turned and Overlay(turned.b, turned.a, turned.valid, turned.from_b, turned.from_a)


def _on_coarser(
    a: np.ndarray, b: np.ndarray, homography: np.ndarray, zoom: float, pixels: int
) -> Overlay | None:
    """`a` is the coarser of the two, by `zoom`."""
    size_a, size_b = a.shape[1::-1], b.shape[1::-1]
    # The canvas is the part of a's view that b's frame covers.
    outline = project(np.linalg.inv(homography), corners(size_b))
    outline = corners(size_a) if beyond_horizon(outline) else outline
    spans = list(zip(outline.T.tolist(), size_a, strict=True))
    low = [min(max(math.ceil(min(values) + 0.01), 0), side) for values, side in spans]
    high = [min(max(math.floor(max(values) + 0.99), 0), side) for values, side in spans]
    part = (high[0] - low[0], high[1] - low[1])
    shrink = min((pixels / max(part[0] * part[1], 1)) ** 0.5, 1)
    size = (round(part[0] * shrink), round(part[1] * shrink))
    if min(size) < 16:
        return None
    from_a = rescaling(part, size) @ shifting(-low[0], -low[1])
    from_b = from_a @ np.linalg.inv(homography)
    factor = min(shrink / zoom, 1)
    small = (max(round(size_b[0] * factor), 2), max(round(size_b[1] * factor), 2))
    warp = from_b @ rescaling(small, size_b)
    affine = np.abs(warp[2, :2]).max() < 1e-12
    draw = cv2.warpAffine if affine else cv2.warpPerspective
    matrix = warp[:2] / warp[2, 2] if affine else warp
    shown_b = draw(_shrunk(b, small), matrix, size, borderMode=cv2.BORDER_REPLICATE)
    quad = project(from_b, corners(size_b))
    if np.abs(quad).max() < 30_000:  # beyond that, OpenCV's fixed-point numbers overflow
        valid = np.zeros(size[::-1], np.uint8)
        cv2.fillConvexPoly(valid, np.rint(16 * quad).astype(np.int32), 1, shift=4)
    else:
        valid = draw(np.ones(small[::-1], np.uint8), matrix, size, flags=cv2.INTER_NEAREST)
    shown_a = _shrunk(a[low[1] : high[1], low[0] : high[0]], size)
    return Overlay(shown_a, shown_b, valid, from_a, from_b)


def _shrunk(image: np.ndarray, size: Size) -> np.ndarray:
    """In linear steps of a half at most, which is several times faster than area averaging."""
    while 2 * size[0] < image.shape[1] and min(image.shape[:2]) > 3:
        image = cv2.resize(image, (image.shape[1] // 2, image.shape[0] // 2))
    if image.shape[1::-1] == size:
        return np.ascontiguousarray(image)
    scaling = rescaling(image.shape[1::-1], size)[:2]  # `resize` takes longer over the same
    return cv2.warpAffine(image, scaling, size, borderMode=cv2.BORDER_REPLICATE)


def compare(shown: Overlay) -> Cells:
    cell = max(round((shown.a.size / _CELLS) ** 0.5), 4)
    a, b = (
        cv2.sepFilter2D(one, cv2.CV_32F, _SLIGHT_BLUR, _SLIGHT_BLUR) for one in (shown.a, shown.b)
    )
    sums = np.zeros((*(max(side // cell, 1) for side in a.shape), _SUMS), np.float32)
    _cell_sums(a, b, shown.valid, sums)
    found = _patch_measures(cv2.boxFilter(sums, -1, (3, 3), borderType=cv2.BORDER_CONSTANT))
    covered = sums[:, :, 0] > 0.5 * cell**2
    states = np.zeros(covered.shape, np.uint8)
    gain_a, gain_b = map(_gain, found[:2] * covered)
    clashes = _states(found, covered, gain_a, gain_b, states)
    return Cells(states, (found[2] + found[3]) / 2, clashes / max(int(covered.sum()), 1))


def _gain(energy: np.ndarray) -> float:
    """What raises the energy of a picture that is faint all over to that of an ordinary one."""
    place = energy.size - 1 - energy.size // 20
    return min(max(36 / max(float(np.partition(energy, place, axis=None)[place]), 1e-6), 1.0), 16.0)


@fast_kernel
def _cell_sums(a: np.ndarray, b: np.ndarray, valid: np.ndarray, sums: np.ndarray) -> None:
    """For each cell, the sum of each product of two of these: 1, and the gradients of a and b."""
    (height, width), (rows, columns, _) = a.shape, sums.shape
    inner, half = width - 2, np.float32(0.5)
    terms = np.zeros((5, inner), np.float32)
    for row in range(rows):
        products = np.zeros((_SUMS, inner), np.float32)
        top, bottom = -(-row * height // rows), -(-(row + 1) * height // rows)  # rounded up
        for y in range(max(top, 1), min(bottom, height - 1)):
            for x in range(inner):
                terms[0, x] = valid[y, x + 1]
            for k, image in ((1, a), (3, b)):
                for x in range(inner):
                    terms[k, x] = (image[y, x + 2] - image[y, x]) * half * terms[0, x]
                for x in range(inner):
                    down = image[y + 1, x + 1] - image[y - 1, x + 1]
                    terms[k + 1, x] = down * half * terms[0, x]
            k = 0
            for i in range(5):
                for j in range(i, 5):
                    for x in range(inner):
                        products[k, x] += terms[i, x] * terms[j, x]
                    k += 1
        for column in range(columns):
            start, stop = -(-column * width // columns), -(-(column + 1) * width // columns)
            for x in range(np.uint64(max(start, 1) - 1), np.uint64(min(stop - 1, inner))):
                for k in range(_SUMS):
                    sums[row, column, k] += products[k, x]


@kernel
def _patch_measures(patches: np.ndarray) -> np.ndarray:
    """For each patch: both energies, the correlation across and along, and both energies along.

    Lines of print correlate across the lines whatever they say, so the directions are kept apart.
    """
    rows, columns, _ = patches.shape
    found, m = np.zeros((6, rows, columns)), np.zeros(_SUMS)
    for y in range(rows):
        for x in range(columns):
            each = 1 / max(patches[y, x, 0], 1e-6)
            for k in range(_SUMS):
                m[k] = patches[y, x, k] * each
            ax, ay, bx, by = m[1], m[2], m[3], m[4]
            a = (m[5] - ax * ax, m[6] - ax * ay, m[9] - ay * ay)  # xx, xy, yy
            b = (m[12] - bx * bx, m[13] - bx * by, m[14] - by * by)
            ab = (m[7] - ax * bx, (m[8] - ax * by + m[10] - ay * bx) / 2, m[11] - ay * by)
            in_a, in_b = max(a[0] + a[2], 1e-6), max(b[0] + b[2], 1e-6)
            cos = (a[0] - a[2]) / in_a + (b[0] - b[2]) / in_b  # of twice the main direction
            sin = 2 * (a[1] / in_a + b[1] / in_b)
            length = np.sqrt(cos * cos + sin * sin) + 1e-9
            found[0, y, x], found[1, y, x] = in_a, in_b
            for k in range(2):
                sign = 1 - 2 * k  # across, then along
                c, s = sign * cos / length, sign * sin / length
                one = max((in_a + c * (a[0] - a[2])) / 2 + s * a[1], 1e-6)
                other = max((in_b + c * (b[0] - b[2])) / 2 + s * b[1], 1e-6)
                both = (ab[0] + ab[2] + c * (ab[0] - ab[2])) / 2 + s * ab[1]
                found[2 + k, y, x] = both / np.sqrt(one * other)
                found[4, y, x], found[5, y, x] = one, other
    return found


@kernel
def _states(
    found: np.ndarray, covered: np.ndarray, gain_a: float, gain_b: float, states: np.ndarray
) -> int:
    """Sets those of the covered cells by their `_patch_measures`. Returns how many clash."""
    clashes = 0
    for y in range(len(states)):
        for x in range(states.shape[1]):
            if not covered[y, x]:
                continue
            energy_a, energy_b, across = found[0, y, x], found[1, y, x], found[2, y, x]
            along, along_a, along_b = found[3, y, x], found[4, y, x], found[5, y, x]
            clashes += min(energy_a, energy_b) > _BOLD**2 and across < _UNLIKE
            is_clear = max(energy_a * gain_a, energy_b * gain_b) > _CLEAR**2
            states[y, x] = DIFFERENT if is_clear else BLANK
            if min(energy_a * gain_a, energy_b * gain_b) > _FAINT**2 and across > _ACROSS:
                straight = max(along_a / energy_a, along_b / energy_b) < _STRAIGHT
                if along > _ALONG and not straight:
                    states[y, x] = SAME
                elif straight or max(along_a * gain_a, along_b * gain_b) < _CLEAR**2 / 2:
                    states[y, x] = EDGE
    return clashes


def equally_sharp(shown: Overlay) -> Overlay:
    """With the sharper picture blurred to match one that is out of focus; else `shown` itself."""
    widths, scale = ((1, 3, 7), 0.55) if shown.is_tiny else ((3, 7, 17), 1)
    inner = cv2.erode(shown.valid, np.ones((widths[1] + 2,) * 2, np.uint8))

    def sharpness(image: np.ndarray) -> float:
        """The amplitude of fine detail over that of coarse detail."""
        fine, middle, coarse = (cv2.blur(image, (width, width)) for width in widths)
        fine_detail = cv2.norm(fine, middle, cv2.NORM_L2, inner)
        return fine_detail / (cv2.norm(middle, coarse, cv2.NORM_L2, inner) + 1)

    of_a, of_b = sharpness(shown.a), sharpness(shown.b)
    if max(of_a, of_b) < _SHARPER * min(of_a, of_b):
        return shown
    for sigma in (1.0, 1.6, 2.4, 3.5, 5.0):
        blurred = cv2.GaussianBlur(shown.a if of_a >= of_b else shown.b, (0, 0), scale * sigma)
        if sharpness(blurred) < 1.1 * min(of_a, of_b):
            break
    return replace(shown, a=blurred) if of_a >= of_b else replace(shown, b=blurred)


def coarser(shown: Overlay) -> Overlay:
    """At two fifths of the size, where noise has averaged out."""
    size = (max(shown.size[0] * 2 // 5, 16), max(shown.size[1] * 2 // 5, 16))
    a, b = (cv2.resize(cv2.blur(image, (3, 3)), size) for image in (shown.a, shown.b))
    valid, shrink = cv2.resize(shown.valid, size), rescaling(shown.size, size)
    return Overlay(a, b, valid, shrink @ shown.from_a, shrink @ shown.from_b)


def realign(shown: Overlay, homography: np.ndarray, mirrored: bool) -> np.ndarray:
    """A homography between the views that follows the pixels, also where features were few."""
    a, b = (evened(image) for image in (shown.a, shown.b))
    spacing = max((a.size / 400) ** 0.5, 5)
    spots = cv2.goodFeaturesToTrack(a, 150, 0.02, spacing, mask=shown.valid, blockSize=5)
    if spots is None:
        return homography
    moved, found, error = cv2.calcOpticalFlowPyrLK(a, b, spots, None, winSize=(15, 15), maxLevel=2)
    tracked = (found[:, 0] > 0) & (error[:, 0] < 22)
    if tracked.sum() < 10:
        return homography
    in_a = project(np.linalg.inv(shown.from_a), spots[tracked, 0])
    in_b = project(np.linalg.inv(shown.from_b), moved[tracked, 0])
    tolerance = 1.5 / scale_at(shown.from_b, in_b.mean(axis=0))
    better, inliers = fit_transform(in_a, in_b, tolerance, mirrored)
    return homography if better is None or len(inliers) < 10 else better


def realign_whole(shown: Overlay, homography: np.ndarray) -> np.ndarray:
    """The same for a canvas that is too small to track spots on (Evangelidis and Psarakis)."""
    start, until = np.eye(2, 3, dtype=np.float32), (cv2.TERM_CRITERIA_COUNT, 12, 0)
    try:
        _, warp = cv2.findTransformECC(
            shown.a, shown.b, start, cv2.MOTION_AFFINE, until, shown.valid, 3
        )
    except cv2.error:  # they do not converge
        return homography
    return np.linalg.inv(shown.from_b) @ np.vstack([warp, (0, 0, 1)]) @ shown.from_a


def evened(image: np.ndarray) -> np.ndarray:
    """Without local brightness and contrast, which tracking takes to be equal."""
    values = cv2.sepFilter2D(image, cv2.CV_32F, _BLUR, _BLUR)
    values -= cv2.blur(values, (15, 15))
    spread = cv2.blur(np.abs(values), (21, 21))
    spread += 2
    values /= spread
    return cv2.addWeighted(values, 40, values, 0, 127.5, dtype=cv2.CV_8U)
