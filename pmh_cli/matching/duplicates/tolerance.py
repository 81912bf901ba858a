"""Which differences are more than saving and resizing explain.

Those leave an error that is alike wherever the contrast is alike, and an edit does not. So the
difference is taken at several scales, cells are sorted by their contrast, and each cell is held
against the usual difference of its class. A clean pair is thus judged far more strictly than a
heavily compressed one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from PIL import Image

from pmh_cli.images.geometry import rescaling
from pmh_cli.images.raster import unturned
from pmh_cli.matching.duplicates.differences import Differences
from pmh_cli.matching.duplicates.history import Stored
from pmh_cli.matching.duplicates.pyramid import File, View, zoom
from pmh_cli.matching.duplicates.resolution import block_dct

# MERGED verify.close_look.jpeg_steps
# Whether a heavily compressed JPEG shows something that its compression does not explain.
#
# Among the pixels, a faint mark is no larger than the artefacts around it. But saving moves each
# DCT
# coefficient by half a step of the file's table at most, and a mark moves some of them further.
_COARSE = 1800  # sum of the steps, as at quality 75: finer ones hide nothing from `excess`
_SUSPECT = 0.45  # of what `excess` tolerates: only a block that differs by more can be a mark
_BLOCKS = 200  # the most suspect, which also show what is usual
_FILTER_GAIN = 0.1  # share of a coefficient by which resizing filters differ
# What a block may have beyond the half steps, as the root of the sum of squares:
_LEAST = 6.0  # for rounding,
_CLIPPING = 0.3  # of the first step, for ringing that was cut off at black and white,
_RESAMPLING = 0.1  # of the contrast around it,
_USUAL, _OVER_USUAL = 0.85, 6.0  # and a factor on this quantile, for earlier savings and filters


def exceeds_steps(
    files: tuple[File, File], view: View, other: View, affine: np.ndarray, suspicion: np.ndarray
) -> bool:
    """Of `view`, the coarser picture, or of the more compressed if both have one size.

    `suspicion` is each of its cells' difference over what is tolerated there.
    """
    if view.reduced or suspicion.max() <= _SUSPECT:
        return False
    jpeg, second = (Stored(file.path) for file in files)
    if view.size == other.full_size and second.coarseness > jpeg.coarseness:
        jpeg, view, other, affine = second, other, view, np.linalg.inv(affine)
    if jpeg.table is None or jpeg.coarseness < _COARSE:
        return False
    ours, theirs, suspicion = (
        unturned(plane, jpeg.orientation)
        for plane in (view.grey, _resampled(view, other, affine), suspicion)
    )
    rows, columns = np.floor_divide(ours.shape, 8)
    suspicion = suspicion[:rows, :columns]
    order = np.argsort(-suspicion, axis=None)[: min(_BLOCKS, np.count_nonzero(suspicion))]
    y, x = np.divmod(order, columns)
    ours, theirs = (
        plane[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8)[y, :, x]
        for plane in (ours, theirs)
    )
    shared = np.isfinite(theirs).all(axis=(1, 2))
    if not shared.any():
        return False
    ours, theirs, suspect = ours[shared], theirs[shared], suspicion[y, x][shared] > _SUSPECT
    source = block_dct(theirs)
    beyond = np.abs(block_dct(ours) - source) - jpeg.table / 2 - _FILTER_GAIN * np.abs(source)
    beyond[:, 0, 0] = 0  # a block's mean tone is judged among the pixels
    unexplained = np.linalg.norm(np.maximum(beyond, 0), axis=(1, 2))
    allowed = (
        _LEAST
        + _CLIPPING * jpeg.table[0, 0]
        + _RESAMPLING * np.ptp(theirs, axis=(1, 2))
        + _OVER_USUAL * np.sort(unexplained)[int(_USUAL * len(unexplained))]
    )
    return bool((unexplained > allowed)[suspect].any())


def _resampled(view: View, other: View, affine: np.ndarray) -> np.ndarray:
    """`other`'s grey on `view`'s pixels, as sharp as they allow, and NaN where a frame ends."""
    other = view.near(other, affine, 4.0)
    matrix = view.onto(other, affine)
    one_frame = np.allclose(matrix, rescaling(view.size, other.size))
    width, height = view.size if one_frame else (round(n / zoom(matrix)) for n in other.size)
    # OpenCV's filters fold fine patterns into coarse ones when they reduce.
    grey = np.asarray(Image.fromarray(other.grey).resize((width, height), Image.Resampling.LANCZOS))
    if one_frame:
        return grey
    matrix = rescaling(other.size, (width, height)) @ matrix
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    seen = cv2.warpAffine(
        grey.astype(np.float32), matrix[:2], view.size, flags=flags, borderValue=np.nan
    )
    seen[[0, -1]] = seen[:, [0, -1]] = np.nan
    return seen


# MERGED verify.close_look.tolerance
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
