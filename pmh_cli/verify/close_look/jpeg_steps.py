"""Whether a heavily compressed JPEG shows something that its compression does not explain.

Among the pixels, a faint mark is no larger than the artefacts around it. But saving moves each DCT
coefficient by half a step of the file's table at most, and a mark moves some of them further.
"""

import cv2
import numpy as np
from PIL import Image

from pmh_cli.images.raster import unturned
from pmh_cli.verify.close_look.jpeg_history import Stored
from pmh_cli.verify.close_look.pyramid import File, View, zoom
from pmh_cli.verify.close_look.resolution import block_dct
from pmh_cli.verify.homography import rescaling

_COARSE = 1800  # sum of the steps, as at quality 75: finer ones hide nothing from `excess`
_SUSPECT = 0.45  # of what `excess` tolerates: only a block that differs by more can be a mark
_BLOCKS = 200  # the most suspect, which also show what is usual
_GAIN = 0.1  # share of a coefficient by which resizing filters differ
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
    beyond = np.abs(block_dct(ours) - source) - jpeg.table / 2 - _GAIN * np.abs(source)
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
