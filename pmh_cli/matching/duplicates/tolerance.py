"""Which differences are more than saving and resizing explain.

Those leave an error that is alike wherever the contrast is alike, and an edit does not. So the
difference is taken at several scales, cells are sorted by their contrast, and each cell is held
against the usual difference of its class. A clean pair is thus judged far more strictly than a
heavily compressed one.

That is `excess`. Some edits are spread so evenly that no cell stands out from the others, and the
functions after it look for those in the whole picture.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from pmh_cli.matching.duplicates.differences import Cells, Differences
from pmh_cli.matching.duplicates.pyramid import View, corners_of

_CLASSES = np.array([2, 4, 8, 16, 32, 64, 128])  # bounds of contrast, in grey levels
_CLASS_CELLS = 24  # a class with fewer borrows from the next, or an edit would be its own norm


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
_COLOUR_PIXELS = 20_000  # enough to compare colours, and too few for misalignment to matter
_SAME_FRAME = 0.005  # share of a side
_RECOLOURED = 16  # levels in one channel: more than the heaviest compression shifts a whole picture
_MIRROR_PIXELS = 80_000
_CLEARLY_BETTER = 0.7  # share of the error that a mirror image must get below
# A mark stands out by this many grey levels, and by this many times the picture's grain.
_MARK, _OVER_GRAIN = 5.0, 8.0
_MARKED_PIXELS = 24
_SHOWN = 0.25  # share of one picture's marks that the other has, below which they are other marks


def excess(parts: Sequence[Differences]) -> np.ndarray:
    """(scales of luma and chroma, cells): each difference over what is tolerated there."""
    lost = np.concatenate([part.lost.ravel() for part in parts])
    roughness = max(part.roughness for part in parts)
    luma = _excess([part.luma for part in parts], _LUMA, lost, roughness)
    chroma = _excess([part.chroma for part in parts], _CHROMA, lost, roughness)
    return np.array([*luma, *chroma])


def _excess(
    parts: list[Cells], tolerances: Sequence[_Tolerance], lost: np.ndarray, roughness: float
) -> Iterator[np.ndarray]:
    contrast = np.concatenate([part.contrast.ravel() for part in parts])
    classes = np.where(contrast < 0, -1, np.searchsorted(_CLASSES, contrast))
    members = [np.flatnonzero(classes == i) for i in range(len(_CLASSES) + 1)]
    for scale, tolerance in enumerate(tolerances):
        difference = np.concatenate([part.differences[scale].ravel() for part in parts])
        usual = _usual([difference[chosen] for chosen in members])[classes] * tolerance.lenience
        flat = tolerance.flat
        if tolerance is tolerances[-1]:
            # Compression leaves steps. A broad difference without them is one of shading.
            flat = min(flat, tolerance.least + _STEPPED * roughness)
        allowed = np.minimum(
            tolerance.least + usual + tolerance.resampling * contrast,
            np.minimum(flat + tolerance.slope * contrast, tolerance.most),
        )
        yield difference / (allowed + tolerance.aliasing * lost)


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
    strength = [float(np.sqrt(np.square(one[:, 1:]).sum(axis=1).mean())) for one in (a, b)]
    if min(strength) < _GREY and max(strength) > _COLOURED:
        return "one is grey"
    if abs(found.gain) > _GAIN:
        return "the tones differ"

    # Tone is read where it is flat: along edges, resampling shifts it.
    trust = 1 / (1 + np.square(found.sample_contrast / 48))
    bands = (middle[:, 0] / 32).clip(0, 7).astype(np.intp)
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
    ours, theirs = (corners_of((0, 0, *one.full_size)) for one in (view, other))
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
    pictures = view.grey, _seen(view, other, affine, other.grey)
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


def _seen(view: View, other: View, affine: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """`pixels`, which are `other`'s, in `view`'s frame."""
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    matrix = view.onto(other, affine)[:2]
    return cv2.warpAffine(pixels, matrix, view.size, flags=flags, borderMode=cv2.BORDER_REPLICATE)


def _within(view: View, pixels: int) -> View:
    while view.area > pixels and min(view.size) > 1:
        view = view.half
    return view
