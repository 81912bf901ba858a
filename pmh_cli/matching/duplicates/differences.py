"""The differences between two aligned pictures, cell by cell and at several scales."""

from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from pmh_cli.images.geometry import shifting
from pmh_cli.matching.duplicates.pyramid import Bounds, View, corners_of, zoom

CELL = 8  # pixels along a side at the finest scale: one JPEG block
_SCALES = 3  # each half the size of the last
_SMOOTHING = 0.85  # pixels: resamplers disagree on what is finer
_RIM = 3  # pixels left out where one frame ends inside the other
_EDGE_WEIGHT = 0.6
_BLURS = 6  # each twice as wide as the last, so up to an enlargement of about 30 times
_FIT_POINTS = 12_000  # pixels from which tone and sharpness are fitted
# Left, top, right and bottom: the axis across each, and its two corners in `corners_of`.
_SIDES = ((0, [0, 3]), (1, [0, 1]), (0, [1, 2]), (1, [2, 3]))


@dataclass(frozen=True)
class Cells:
    """Luma or chroma, cell by cell."""

    contrast: np.ndarray  # negative outside the shared region
    differences: list[np.ndarray]  # the greatest in the cell, at each scale


@dataclass(frozen=True)
class Differences:
    luma: Cells
    chroma: Cells
    lost: np.ndarray  # in each cell, the contrast that only the sharper picture has
    samples: np.ndarray  # (2, n, 3): luma and chroma of both pictures at the same places
    sample_contrast: np.ndarray
    roughness: float  # how much the difference itself varies from one cell to the next
    gain: float  # by how much the contrast of one exceeds the other's, as a share


def measure(coarse: View, fine: View, homography: np.ndarray, bounds: Bounds) -> Differences:
    """Compare a part of `coarse` with what `fine` shows there."""
    left, top, right, bottom = bounds
    size = (right - left, bottom - top)
    fine = coarse.near(fine, homography)
    matrix = coarse.onto(fine, homography) @ shifting(left, top)
    shared = _shared(coarse, fine, matrix, bounds)

    # Only the part of `fine` that this needs is converted.
    reach = (matrix @ corners_of((0, 0, *size)))[:2]
    low = np.clip(reach.min(axis=1) - 8, 0, np.subtract(fine.size, 2)).astype(int)
    high = np.clip(reach.max(axis=1) + 9, low + 2, fine.size).astype(int)
    matrix[:2, 2] -= low
    luma_a, chroma_a = _planes(coarse, bounds, 1.0)
    luma_b, chroma_b = _planes(fine, (*low, *high), zoom(matrix))
    halve = np.diag([0.5, 0.5, 1])
    chroma_b = [_warp(c, halve @ matrix @ np.linalg.inv(halve), chroma_a[0]) for c in chroma_b]
    luma_a, luma_b, lost = _equally_sharp(luma_a, _warp(luma_b, matrix, luma_a), shared)

    step = max(1, int((luma_a.size / _FIT_POINTS) ** 0.5 / 2)) | 1
    inside = shared[:: 2 * step, :: 2 * step] > 0

    def sampled(luma: np.ndarray, chroma: list[np.ndarray]) -> list[np.ndarray]:
        return [plane[::step, ::step][inside] for plane in (luma[::2, ::2], *chroma)]

    samples = np.array([sampled(luma_a, chroma_a), sampled(luma_b, chroma_b)]).transpose(0, 2, 1)
    gain = offset = 0.0
    if samples.shape[1]:  # a slight shift of tone is judged apart, by `changed_tone`
        level, shift = samples[0, :, 0], samples[0, :, 0] - samples[1, :, 0]
        gain = float(np.mean((level - level.mean()) * shift) / (level.var() + 100))
        offset = float(shift.mean() - gain * level.mean())
    difference = cv2.addWeighted(luma_a, 1 - gain, luma_b, -1, -offset)
    _discount_edge(difference, 1)
    luma = _cells([luma_a], [luma_b], [difference], shared, CELL)
    colour = [a - b for a, b in zip(chroma_a, chroma_b, strict=True)]
    for plane in colour:
        _discount_edge(plane, 2)
    chroma = _cells(chroma_a, chroma_b, colour, shared[::2, ::2], CELL // 2)
    rows, columns = np.nonzero(inside)
    around = luma.contrast[rows * 2 * step // CELL, columns * 2 * step // CELL]
    lost = cv2.dilate(_greatest(lost, CELL), None)
    spans = _range(difference, CELL)[cv2.erode(luma.contrast, None, iterations=2) >= 0]
    roughness = float(np.sort(spans)[len(spans) * 9 // 10]) if len(spans) else 0.0
    return Differences(luma, chroma, lost, samples, around, roughness, gain)


def _discount_edge(difference: np.ndarray, width: int) -> None:
    """Resizers treat the frame's edge each in their own way, and JPEG blocks end short there."""
    difference[:width] *= _EDGE_WEIGHT
    difference[-width:] *= _EDGE_WEIGHT
    difference[width:-width, :width] *= _EDGE_WEIGHT
    difference[width:-width, -width:] *= _EDGE_WEIGHT


def _shared(coarse: View, fine: View, matrix: np.ndarray, bounds: Bounds) -> np.ndarray:
    """1 where both pictures have decoded pixels."""
    left, top, right, bottom = bounds
    inverse = np.linalg.inv(matrix)
    outline = (inverse @ corners_of(fine.decoded))[:2] + np.array([[left], [top]])
    gaps = np.abs(outline - corners_of(coarse.bounds)[:2])
    apart = [gaps[axis, ends].max() > 0.25 for axis, ends in _SIDES]
    # Sides that coincide need no rim.
    theirs = fine.decoded + zoom(matrix) * np.where(apart, _RIM, -1) * (1, 1, -1, -1)
    outline = (inverse @ corners_of(tuple(theirs)))[:2].T
    mask = np.zeros((bottom - top, right - left), np.uint8)
    cv2.fillConvexPoly(mask, np.rint(outline * 16).astype(np.int32), 1, shift=4)
    u0, v0, u1, v1 = np.maximum(np.subtract(coarse.decoded, (left, top, left, top)), 0)
    mask[:v0] = mask[v1:] = mask[:, :u0] = mask[:, u1:] = 0
    # Where `coarse` ends first, smoothing sees beyond that end in `fine` only.
    for side, rim in enumerate((mask[:, :_RIM], mask[:_RIM], mask[:, -_RIM:], mask[-_RIM:])):
        if apart[side] or bounds[side] != coarse.bounds[side]:
            rim[:] = 0
    return mask


def _planes(view: View, bounds: Bounds, scale: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """Smoothed luma, and the two chroma planes at every second pixel."""
    left, top, right, bottom = bounds
    grey = view.grey[top:bottom, left:right].astype(np.float32)
    planes = cv2.split(view.rgb[top:bottom, left:right])  # one by one takes half the time
    small = cv2.cvtColor(cv2.merge([cv2.pyrDown(plane) for plane in planes]), cv2.COLOR_RGB2YCrCb)
    # Halving has smoothed by half a pixel already. Both are brought to the same total.
    rest = max((1.1 * scale) ** 2 - (1 + view.softness) / 4, 0.1) ** 0.5
    chroma = [_blur(plane.astype(np.float32) - 128, rest) for plane in cv2.split(small)[1:]]
    return _blur(grey, max((_SMOOTHING * scale) ** 2 - view.softness, 0.1) ** 0.5), chroma


def _blur(image: np.ndarray, sigma: float) -> np.ndarray:
    if sigma > 3:
        size = image.shape[::-1]
        small = cv2.resize(image, [-(-side // 2) for side in size], interpolation=cv2.INTER_LINEAR)
        return cv2.resize(_blur(small, sigma / 2), size, interpolation=cv2.INTER_LINEAR)
    taps = 2 * int(2.5 * sigma + 0.8) + 1
    return cv2.GaussianBlur(image, (taps, taps), sigma, borderType=cv2.BORDER_REFLECT)


def _warp(image: np.ndarray, matrix: np.ndarray, like: np.ndarray) -> np.ndarray:
    if image.shape == like.shape and np.abs(matrix - np.eye(3)).max() < 1e-5:
        return image
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    size = like.shape[::-1]
    return cv2.warpAffine(image, matrix[:2], size, flags=flags, borderMode=cv2.BORDER_REFLECT)


def _equally_sharp(a: np.ndarray, b: np.ndarray, shared: np.ndarray) -> tuple[np.ndarray, ...]:
    """Soften the sharper one, by the one mixture of blurs that fits best over the whole part.

    The third result is how much that took away at each pixel.
    """
    step = int((a.size / _FIT_POINTS) ** 0.5) | 1
    inside = np.flatnonzero(shared[::step, ::step])
    if len(inside) < 50:
        return a, b, np.zeros_like(a)

    def sampled(image: np.ndarray) -> np.ndarray:
        return image[::step, ::step].ravel().take(inside).astype(np.float64)

    # Outside the shared region they are made equal, so that no blur carries a difference in.
    b = np.where(shared, b, a) if not shared.all() else b
    sharp, soft = (a, b) if _slopes(a, step) > _slopes(b, step) else (b, a)
    blurs, last = [sharp], sampled(sharp)
    target, columns = sampled(soft) - last, np.empty((2 + _BLURS, len(inside)))
    columns[0], columns[1] = 1, last - 128
    weights, left = np.zeros(2), 0.0
    for octave in range(_BLURS):
        blurred = _blur(blurs[-1], 0.9 * 2**octave)
        design, seen = columns[: octave + 3], sampled(blurred)
        design[-1] = seen - last
        fit = np.linalg.solve(design @ design.T + 10 * np.eye(len(design)), design @ target)
        error = cv2.meanStdDev(target - fit @ design)[1].item() ** 2
        if octave and error > 0.9 * left - 0.01:
            break
        blurs.append(blurred)
        weights, left, last = fit, error, seen
        if fit[-1] < 0.3:  # it hardly used this blur, so it has no use for a wider one
            break
    softened = sharp
    for weight, (before, after) in zip(weights[2:], pairwise(blurs), strict=True):
        softened = cv2.scaleAdd(after - before, float(weight), softened)
    # A slight blur loses nothing for good, and so excuses nothing.
    lost = cv2.absdiff(softened, sharp) * float(np.clip(1.5 * weights[2:].sum() - 0.6, 0, 1))
    return (softened, b, lost) if sharp is a else (a, softened, lost)


def _slopes(image: np.ndarray, step: int) -> float:
    """The sum of their squares, along some rows and columns."""
    rows, columns = image[::step], np.ascontiguousarray(image[:, ::step])
    across = cv2.norm(rows[:, 1:], rows[:, :-1], cv2.NORM_L2SQR)
    return across + cv2.norm(columns[1:], columns[:-1], cv2.NORM_L2SQR)


def _cells(
    a: list[np.ndarray],
    b: list[np.ndarray],
    differences: list[np.ndarray],
    shared: np.ndarray,
    cell: int,
) -> Cells:
    """A cell covers the same part of the picture at every scale."""
    if not shared.all():
        differences = [d * shared for d in differences]
    # The lesser of the two: a mark that only one picture has must not excuse itself.
    contrast = np.minimum(*(np.maximum.reduce([_range(p, cell) for p in one]) for one in (a, b)))
    contrast[_greatest(shared, cell) == 0] = -1
    greatest = []
    for scale in range(_SCALES):
        if scale:
            differences = [cv2.pyrDown(d) for d in differences]
        size = np.abs(differences[0]) if len(a) == 1 else cv2.magnitude(*differences)
        greatest.append(_greatest(size, cell >> scale))
    return Cells(contrast, greatest)


def _greatest(image: np.ndarray, cell: int) -> np.ndarray:
    """The maximum of each cell."""
    if cell == 1:
        return image
    for _ in range(2):  # down, and then across
        whole, width = len(image) // cell, image.shape[1]
        most = np.empty((-(-len(image) // cell), width), image.dtype)
        image[: whole * cell].reshape(whole, cell, width).max(axis=1, out=most[:whole])
        if whole < len(most):
            image[whole * cell :].max(axis=0, out=most[whole])
        image = cv2.transpose(most)
    return image


def _range(image: np.ndarray, cell: int) -> np.ndarray:
    """The contrast in and around each cell: an edge rings throughout its JPEG block."""
    image = np.ascontiguousarray(image[::2, ::2])
    high, low = (cv2.dilate(_greatest(one, cell // 2), None) for one in (image, -image))
    return high + low
