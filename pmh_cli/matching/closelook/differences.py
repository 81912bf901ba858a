"""Where two aligned pictures differ by more than saving and resizing explain.

Those leave an error that is alike wherever the contrast is alike, and an edit does not. So the
difference is taken at several scales, cells are sorted by their contrast, and each cell is held
against the usual difference of its class. A clean pair is thus judged far more strictly than a
heavily compressed one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from pmh_cli.matching.closelook.view import View, Window, corners, zoom

CELL = 8  # pixels along a side at the finest scale: one JPEG block
_SMOOTHING = 0.85  # pixels: resamplers disagree on what is finer
_RIM = 3  # pixels left out where one frame ends inside the other
_BLURS = 6  # each twice as wide as the last, so up to an enlargement of about 30 times
_FIT_POINTS = 12_000
_CLASSES = np.array([2, 4, 8, 16, 32, 64, 128])  # bounds of contrast, in grey levels
_CLASS_CELLS = (
    24  # a class with fewer borrows from its neighbours, or an edit would be its own norm
)


@dataclass(frozen=True)
class _Tolerance:
    """For one channel at one scale, in levels of 255."""

    least: float  # never a difference: rounding and dither reach it
    factor: float  # times the usual difference of the cell's class
    flat: float  # always a difference in a flat cell: JPEG at quality 10 stays below it
    slope: float  # what each level of contrast adds to `flat`,
    most: float  # up to this


_LUMA = (
    _Tolerance(4.0, 3.0, 22, 0.5, 48),
    _Tolerance(3.0, 3.0, 14, 0.2, 24),
    _Tolerance(3.0, 3.0, 10, 0.1, 14),
)
# From half size on: most files store colour at half size, and coarsely.
_CHROMA = (
    _Tolerance(6.0, 3.5, 24, 0.8, 70),
    _Tolerance(4.0, 3.5, 18, 0.5, 44),
    _Tolerance(3.0, 3.0, 12, 0.3, 24),
)

# Shifts over a whole band of tones, in levels. Heavy compression rounds flat areas by up to five.
_TONE_SHIFT, _COLOUR_SHIFT, _ROUNDING = 4.0, 2.5, 3.0
_SATURATION = 0.1  # change as a share of the colour itself
_GREY, _COLOURED = 0.3, 1.5  # root mean square of chroma


@dataclass(frozen=True)
class Cells:
    """One channel at one scale. Contrast is negative outside the shared region."""

    contrast: np.ndarray
    difference: np.ndarray


@dataclass(frozen=True)
class Differences:
    layers: list[Cells]  # the scales of luma, then those of chroma
    samples: np.ndarray  # (2, n, 3): luma and chroma of both pictures at the same places


def measure(coarse: View, fine: View, homography: np.ndarray, window: Window) -> Differences:
    """Compare a window of `coarse` with what `fine` shows there."""
    left, top, right, bottom = window
    size = (right - left, bottom - top)
    fine = coarse.near(fine, homography)
    matrix = coarse.onto(fine, homography) @ np.array([[1, 0, left], [0, 1, top], [0, 0, 1]])
    shared = _shared(coarse, fine, matrix, window)

    # Only the part of `fine` that the window needs is converted.
    reach = (matrix @ corners((0, 0, *size)))[:2]
    low = np.clip(reach.min(axis=1) - 8, 0, np.subtract(fine.size, 2)).astype(int)
    high = np.clip(reach.max(axis=1) + 9, low + 2, fine.size).astype(int)
    matrix[:2, 2] -= low
    luma_a, chroma_a = _planes(coarse, window, 1.0)
    luma_b, chroma_b = _planes(fine, (*low, *high), zoom(matrix))
    halve = np.diag([0.5, 0.5, 1])
    chroma_b = [_warp(c, halve @ matrix @ np.linalg.inv(halve), chroma_a[0]) for c in chroma_b]
    luma_a, luma_b = _equally_sharp(luma_a, _warp(luma_b, matrix, luma_a), shared)

    step = max(1, int((luma_a.size / _FIT_POINTS) ** 0.5 / 2)) | 1
    inside = shared[:: 2 * step, :: 2 * step] > 0
    samples = np.array(
        [
            [plane[::step, ::step][inside] for plane in (luma[::2, ::2], *chroma)]
            for luma, chroma in ((luma_a, chroma_a), (luma_b, chroma_b))
        ]
    ).transpose(0, 2, 1)

    difference = luma_a - luma_b
    if samples.shape[1]:  # a slight shift of tone is judged apart, by `changed_tone`
        level, shift = samples[0, :, 0], samples[0, :, 0] - samples[1, :, 0]
        gain = float(np.mean((level - level.mean()) * shift) / (level.var() + 100))
        offset = float(shift.mean() - gain * level.mean())
        difference = cv2.addWeighted(luma_a, 1 - gain, luma_b, -1, -offset)
    layers = _layers([luma_a], [luma_b], [difference], shared, len(_LUMA))
    colour = [a - b for a, b in zip(chroma_a, chroma_b, strict=True)]
    layers += _layers(chroma_a, chroma_b, colour, shared[::2, ::2], len(_CHROMA))
    return Differences(layers, samples)


def _shared(coarse: View, fine: View, matrix: np.ndarray, window: Window) -> np.ndarray:
    """1 where both pictures have decoded pixels."""
    left, top, right, bottom = window
    inverse = np.linalg.inv(matrix)
    theirs, ours = np.array(fine.decoded, float), np.array(coarse.decoded)
    outline = (inverse @ corners(fine.decoded))[:2] + [[left], [top]]
    apart = np.abs(outline - corners((0, 0, *coarse.size))[:2])
    # Sides that coincide need no rim.
    for side, (axis, ends) in enumerate(((0, [0, 3]), (1, [0, 1]), (0, [1, 2]), (1, [2, 3]))):
        inward = zoom(matrix) * (1 if side < 2 else -1)
        theirs[side] += inward * (_RIM if apart[axis, ends].max() > 0.25 else -1)
    outline = (inverse @ corners(tuple(theirs)))[:2].T
    mask = np.zeros((bottom - top, right - left), np.uint8)
    cv2.fillConvexPoly(mask, np.rint(outline * 16).astype(np.int32), 1, shift=4)
    u0, v0, u1, v1 = np.maximum(ours - (left, top, left, top), 0)
    mask[:v0] = mask[v1:] = mask[:, :u0] = mask[:, u1:] = 0
    # Where `coarse` ends first, smoothing sees beyond that end in `fine` only.
    edges = (np.s_[:, :_RIM], np.s_[:_RIM], np.s_[:, -_RIM:], np.s_[-_RIM:])
    frame = (0, 0, *coarse.size)
    for side, (axis, ends) in enumerate(((0, [0, 3]), (1, [0, 1]), (0, [1, 2]), (1, [2, 3]))):
        if window[side] != frame[side] or apart[axis, ends].max() > 0.25:
            mask[edges[side]] = 0
    return mask


def _planes(view: View, window: Window, scale: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """Smoothed luma, and the two chroma planes at every second pixel."""
    left, top, right, bottom = window
    grey = view.grey[top:bottom, left:right].astype(np.float32)
    small = cv2.cvtColor(cv2.pyrDown(view.rgb[top:bottom, left:right]), cv2.COLOR_RGB2YCrCb)
    # Halving has smoothed by half a pixel already. Both are brought to the same total.
    rest = max((1.1 * scale) ** 2 - 0.25, 0.1) ** 0.5
    chroma = [_blur(plane.astype(np.float32) - 128, rest) for plane in cv2.split(small)[1:]]
    return _blur(grey, _SMOOTHING * scale), chroma


def _blur(image: np.ndarray, sigma: float) -> np.ndarray:
    if sigma > 3:
        size = image.shape[::-1]
        small = cv2.resize(image, [-(-side // 2) for side in size], interpolation=cv2.INTER_LINEAR)
        return cv2.resize(_blur(small, sigma / 2), size, interpolation=cv2.INTER_LINEAR)
    taps = 2 * int(2.5 * sigma + 0.8) + 1
    return cv2.GaussianBlur(image, (taps, taps), sigma, borderType=cv2.BORDER_REFLECT)


def _warp(image: np.ndarray, matrix: np.ndarray, like: np.ndarray) -> np.ndarray:
    if image.shape == like.shape and np.allclose(matrix, np.eye(3), atol=1e-6):
        return image
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    size = like.shape[::-1]
    return cv2.warpAffine(image, matrix[:2], size, flags=flags, borderMode=cv2.BORDER_REFLECT)


def _equally_sharp(a: np.ndarray, b: np.ndarray, shared: np.ndarray) -> tuple[np.ndarray, ...]:
    """Soften the sharper one, by the one mixture of blurs that fits best over the whole window."""
    step = int((a.size / _FIT_POINTS) ** 0.5) | 1
    inside = shared[::step, ::step] > 0
    if inside.sum() < 50:
        return a, b
    # Outside the shared region they are made equal, so that no blur carries a difference in.
    b = np.where(shared, b, a) if not shared.all() else b
    slopes = [
        sum(np.square(np.diff(image[lines], axis=axis)).sum() for axis, lines in _lines(step))
        for image in (a, b)
    ]
    sharp, soft = (a, b) if slopes[0] > slopes[1] else (b, a)
    target = (soft[::step, ::step] - sharp[::step, ::step])[inside].astype(np.float64)
    blurs, columns = [sharp], [np.ones(len(target)), sharp[::step, ::step][inside] - 128.0]
    weights, left = np.zeros(2), target.var()
    for octave in range(_BLURS):
        blurred = _blur(blurs[-1], 0.9 * 2**octave)
        column = (blurred[::step, ::step] - blurs[-1][::step, ::step])[inside]
        design = np.array([*columns, column])
        fit = np.linalg.solve(design @ design.T + 10 * np.eye(len(design)), design @ target)
        error = (target - fit @ design).var()
        if octave and error > 0.9 * left - 0.01:
            break
        blurs.append(blurred)
        columns.append(column)
        weights, left = fit, error
        if fit[-1] < 0.3:  # it hardly used this blur, so it has no use for a wider one
            break
    softened = sharp
    for weight, (before, after) in zip(weights[2:], pairwise(blurs), strict=True):
        softened = cv2.scaleAdd(after - before, float(weight), softened)
    return (softened, b) if sharp is a else (a, softened)


def _lines(step: int) -> tuple[tuple[int, tuple[slice, slice]], ...]:
    return (1, np.s_[::step, :]), (0, np.s_[:, ::step])


def _layers(
    a: list[np.ndarray],
    b: list[np.ndarray],
    differences: list[np.ndarray],
    shared: np.ndarray,
    scales: int,
) -> list[Cells]:
    """Every scale has cells of the same area of the picture, so the coarser have fewer pixels."""
    cell = CELL if len(a) == 1 else CELL // 2
    differences = [d * shared for d in differences]
    # The lesser of the two: a mark that only one picture has must not excuse itself.
    contrast = np.minimum(*(np.maximum.reduce([_range(p, cell) for p in side]) for side in (a, b)))
    contrast[_greatest(shared, cell) == 0] = -1
    layers = []
    for scale in range(scales):
        if scale:
            differences = [cv2.pyrDown(d) for d in differences]
        size = np.abs(differences[0]) if len(a) == 1 else cv2.magnitude(*differences)
        layers.append(Cells(contrast, _greatest(size, cell >> scale)))
    return layers


def _greatest(image: np.ndarray, cell: int) -> np.ndarray:
    """The maximum of each cell."""
    for _ in range(2):
        most = image[::cell].copy()
        for row in range(1, cell):
            rows = image[row::cell]
            np.maximum(most[: len(rows)], rows, out=most[: len(rows)])
        image = cv2.transpose(most)
    return image


def _range(image: np.ndarray, cell: int) -> np.ndarray:
    """The contrast in and around each cell: an edge rings throughout its JPEG block."""
    image = np.ascontiguousarray(image[::2, ::2])
    high, low = (cv2.dilate(_greatest(side, cell // 2), None) for side in (image, -image))
    return high + low


def excess(parts: Sequence[Differences]) -> np.ndarray:
    """(layers, cells): each difference as a multiple of what is tolerated there."""
    found = []
    for layer, tolerance in enumerate((*_LUMA, *_CHROMA)):
        contrast = np.concatenate([part.layers[layer].contrast.ravel() for part in parts])
        difference = np.concatenate([part.layers[layer].difference.ravel() for part in parts])
        if layer in (0, len(_LUMA)):
            classes = np.where(contrast < 0, -1, np.searchsorted(_CLASSES, contrast))
            members = [np.flatnonzero(classes == i) for i in range(len(_CLASSES) + 1)]
        usual = _usual([difference[cells] for cells in members])[classes]
        limit = np.minimum(tolerance.flat + tolerance.slope * contrast, tolerance.most)
        found.append(difference / np.minimum(tolerance.least + tolerance.factor * usual, limit))
    return np.array(found)


def _usual(classes: list[np.ndarray]) -> np.ndarray:
    """The upper quartile of each class, never less than that of a flatter one."""
    usual = np.zeros(len(classes), np.float32)
    for i, values in enumerate(classes):
        for other in (*classes[:i][::-1], *classes[i + 1 :]):
            if len(values) >= _CLASS_CELLS or not len(values):
                break
            values = np.concatenate([values, other[:: max(1, len(other) // _CLASS_CELLS)]])
        if len(values):
            place = len(values) * 3 // 4
            usual[i] = np.partition(values, place)[place]
    return np.maximum.accumulate(usual)


def changed_tone(found: Differences) -> str:
    """Why the colours or tones as a whole are not the same, or nothing."""
    a, b = found.samples
    if not len(a):
        return "they share nothing"
    shift, middle = a - b, (a + b) / 2
    strength = [float(np.sqrt(np.square(side[:, 1:]).sum(axis=1).mean())) for side in (a, b)]
    if min(strength) < _GREY and max(strength) > _COLOURED:
        return "one is grey"

    bands = (middle[:, 0] // 32).clip(0, 7).astype(np.intp)
    counts = np.bincount(bands, minlength=8)
    sums = np.array([np.bincount(bands, channel, minlength=8) for channel in shift.T])
    means = sums / np.maximum(counts, 1)
    # Compression that rounds flat areas also scatters the rest, and an edit of tone does not.
    scatter = (shift - means.T[bands]).std(axis=0)
    allowance = min(_ROUNDING, float(scatter.max()))
    # Weighted so that the ink on a page counts, though there is little of it.
    weights = np.sqrt(counts) * (counts >= 0.01 * len(a))
    luma, *chroma = np.square(means) @ weights / weights.sum()
    if luma**0.5 > _TONE_SHIFT + allowance / 2:
        return "the tones differ"
    if sum(chroma) ** 0.5 > _COLOUR_SHIFT + 1.5 * allowance:
        return "the colours differ"
    colour = middle[:, 1] + 1j * middle[:, 2]
    size = float(np.sqrt(np.mean(np.abs(colour) ** 2)))
    # Its real part is a change of saturation, and its imaginary part one of hue.
    along = abs(np.vdot(colour, shift[:, 1] + 1j * shift[:, 2])) / (len(a) * max(size, 1e-3))
    if along > _SATURATION * size + 0.5 + allowance:
        return "the colours differ"
    return ""
