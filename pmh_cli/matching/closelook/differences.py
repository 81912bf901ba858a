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
    flat: float  # always a difference in a flat cell: JPEG at quality 10 stays below it
    slope: float  # what each level of contrast adds to `flat`,
    most: float  # up to this
    resampling: float = 0.0  # share of the contrast: overshoot is cut off at black and white
    lenience: float = 1.0  # on the usual difference
    aliasing: float = 0.0  # share of the contrast that the softer picture has lost


_LUMA = (
    _Tolerance(4.0, 24, 0.5, 52, 0.03, aliasing=0.4),
    _Tolerance(3.0, 15, 0.2, 26, 0.06, aliasing=0.2),
    _Tolerance(3.0, 10, 0.1, 15, 0.035, aliasing=0.05),
)
# From half size on: most files store colour at half size, and coarsely.
_CHROMA = (
    _Tolerance(6.0, 26, 0.8, 70, 0.2, lenience=1.3),
    _Tolerance(4.0, 20, 0.5, 44, 0.12, lenience=1.3),
    _Tolerance(3.0, 14, 0.3, 26, 0.05, lenience=1.2),
)
# A share of a class's cells, and the factor on their greatest difference. The strictest holds: the
# median sees through an edit that covers much, the last is tight where errors are even, as in text.
_QUANTILES = ((0.5, 4.5), (0.75, 3.0), (0.95, 1.7))
_STEPPED = 1.2  # broad difference that each level of roughness excuses
_NEXT_CLASS = 1.4  # how much errors grow from one class to the next
_WIPED = 0.5  # share of the usual difference at edges that is allowed in flat cells too

# Shifts over a whole band of tones, in levels. Heavy compression rounds flat areas by up to five.
_TONE_SHIFT, _COLOUR_SHIFT, _ROUNDING = 4.0, 2.5, 3.0
_GAIN = 0.1  # change of contrast, as a share
_SATURATION = 0.1  # change as a share of the colour itself
_GREY, _COLOURED = 0.3, 1.5  # root mean square of chroma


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
    luma_a, luma_b, lost = _equally_sharp(luma_a, _warp(luma_b, matrix, luma_a), shared)

    step = max(1, int((luma_a.size / _FIT_POINTS) ** 0.5 / 2)) | 1
    inside = shared[:: 2 * step, :: 2 * step] > 0
    samples = np.array(
        [
            [plane[::step, ::step][inside] for plane in (luma[::2, ::2], *chroma)]
            for luma, chroma in ((luma_a, chroma_a), (luma_b, chroma_b))
        ]
    ).transpose(0, 2, 1)

    gain = offset = 0.0
    if samples.shape[1]:  # a slight shift of tone is judged apart, by `changed_tone`
        level, shift = samples[0, :, 0], samples[0, :, 0] - samples[1, :, 0]
        gain = float(np.mean((level - level.mean()) * shift) / (level.var() + 100))
        offset = float(shift.mean() - gain * level.mean())
    difference = cv2.addWeighted(luma_a, 1 - gain, luma_b, -1, -offset)
    luma = _cells([luma_a], [luma_b], [difference], shared, CELL)
    colour = [a - b for a, b in zip(chroma_a, chroma_b, strict=True)]
    chroma = _cells(chroma_a, chroma_b, colour, shared[::2, ::2], CELL // 2)
    rows, columns = np.nonzero(inside)
    around = luma.contrast[rows * 2 * step // CELL, columns * 2 * step // CELL]
    lost = cv2.dilate(_greatest(lost, CELL), None)
    spans = _range(difference, CELL)[cv2.erode(luma.contrast, None, iterations=2) >= 0]
    roughness = float(np.quantile(spans, 0.9)) if len(spans) else 0.0
    return Differences(luma, chroma, lost, samples, around, roughness, gain)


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
    if image.shape == like.shape and np.allclose(matrix, np.eye(3), atol=1e-6):
        return image
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    size = like.shape[::-1]
    return cv2.warpAffine(image, matrix[:2], size, flags=flags, borderMode=cv2.BORDER_REFLECT)


def _equally_sharp(a: np.ndarray, b: np.ndarray, shared: np.ndarray) -> tuple[np.ndarray, ...]:
    """Soften the sharper one, by the one mixture of blurs that fits best over the whole window.

    The third result is how much that took away at each pixel.
    """
    step = int((a.size / _FIT_POINTS) ** 0.5) | 1
    inside = shared[::step, ::step] > 0
    if inside.sum() < 50:
        return a, b, np.zeros_like(a)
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
    # A slight blur loses nothing for good, and so excuses nothing.
    lost = cv2.absdiff(softened, sharp) * float(np.clip(1.5 * weights[2:].sum() - 0.6, 0, 1))
    return (softened, b, lost) if sharp is a else (a, softened, lost)


def _lines(step: int) -> tuple[tuple[int, tuple[slice, slice]], ...]:
    return (1, np.s_[::step, :]), (0, np.s_[:, ::step])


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
    contrast = np.minimum(*(np.maximum.reduce([_range(p, cell) for p in side]) for side in (a, b)))
    contrast[_greatest(shared, cell) == 0] = -1
    greatest = []
    for scale in range(len(_LUMA)):
        if scale:
            differences = [cv2.pyrDown(d) for d in differences]
        size = np.abs(differences[0]) if len(a) == 1 else cv2.magnitude(*differences)
        greatest.append(_greatest(size, cell >> scale))
    return Cells(contrast, greatest)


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
    """(scales of luma and chroma, cells): each difference over what is tolerated there."""
    lost = np.concatenate([part.lost.ravel() for part in parts])
    roughness = max(part.roughness for part in parts)
    found = []
    for cells, tolerances in (
        ([p.luma for p in parts], _LUMA),
        ([p.chroma for p in parts], _CHROMA),
    ):
        contrast = np.concatenate([part.contrast.ravel() for part in cells])
        classes = np.where(contrast < 0, -1, np.searchsorted(_CLASSES, contrast))
        members = [np.flatnonzero(classes == i) for i in range(len(_CLASSES) + 1)]
        for scale, tolerance in enumerate(tolerances):
            difference = np.concatenate([part.differences[scale].ravel() for part in cells])
            usual = _usual([difference[chosen] for chosen in members])[classes] * tolerance.lenience
            flat = tolerance.flat
            if tolerance is tolerances[-1]:
                # Compression leaves steps. A broad difference without them is one of shading.
                flat = min(flat, tolerance.least + _STEPPED * roughness)
            allowed = np.minimum(
                tolerance.least + usual + tolerance.resampling * contrast,
                np.minimum(flat + tolerance.slope * contrast, tolerance.most),
            )
            found.append(difference / (allowed + tolerance.aliasing * lost))
    return np.array(found)


def _usual(classes: list[np.ndarray]) -> np.ndarray:
    """The most that saving and resizing are expected to leave in each class."""
    usual = np.zeros(len(classes), np.float32)
    for i, values in enumerate(classes):
        for j in (*range(i - 1, -1, -1), *range(i + 1, len(classes))):
            if len(values) >= _CLASS_CELLS or not len(values):
                break
            borrowed = classes[j][:: max(1, len(classes[j]) // _CLASS_CELLS)]
            values = np.concatenate([values, borrowed * (_NEXT_CLASS if j < i else 1)])
        if len(values):
            values = np.sort(values)
            usual[i] = min(
                factor * values[min(int(share * len(values)), len(values) - 1)]
                for share, factor in _QUANTILES
            )
    # Compression that disturbs edges so much also wipes out faint marks.
    return np.maximum(np.maximum.accumulate(usual), _WIPED * usual.max())


def changed_tone(found: Differences) -> str:
    """Why the colours or tones as a whole are not the same, or nothing."""
    a, b = found.samples
    if not len(a):
        return "they share nothing"
    shift, middle = a - b, (a + b) / 2
    strength = [float(np.sqrt(np.square(side[:, 1:]).sum(axis=1).mean())) for side in (a, b)]
    if min(strength) < _GREY and max(strength) > _COLOURED:
        return "one is grey"

    if abs(found.gain) > _GAIN:
        return "the tones differ"

    # Tone is read where it is flat: along edges, resampling shifts it.
    trust = 1 / (1 + np.square(found.sample_contrast / 48))
    bands = (middle[:, 0] // 32).clip(0, 7).astype(np.intp)
    counts = np.bincount(bands, trust, minlength=8)
    sums = np.array([np.bincount(bands, trust * channel, minlength=8) for channel in shift.T])
    means = sums / np.maximum(counts, 1e-3)
    # Compression that rounds flat areas also scatters the rest, and an edit of tone does not.
    scatter = float((shift[:, 0] - means[0, bands]).std())
    allowance = min(_ROUNDING, 2 * max(scatter - 0.7, 0))
    # Weighted so that a band counts though there is little of it.
    weights = np.sqrt(counts) * (counts >= 0.01 * counts.sum())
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
