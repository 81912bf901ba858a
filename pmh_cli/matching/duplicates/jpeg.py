"""What a JPEG file has stored, and whether that explains its difference from another picture.

Saving rounds the DCT coefficients of each 8 × 8 block to the steps of the file's table.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO

import cv2
import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from pmh_cli import sources
from pmh_cli.base import formats
from pmh_cli.base.errors import Unreadable
from pmh_cli.images.geometry import rescaling
from pmh_cli.images.raster import Raster, turned, unturned
from pmh_cli.images.readers import Wanted, read_raster
from pmh_cli.matching.duplicates.pyramid import File, View, zoom

_SAMPLED = 1200  # blocks that stand for a whole picture
_DCT = np.cos(np.pi * np.outer(np.arange(8), np.arange(8) + 0.5) / 8).astype(np.float32) / 2
_DCT[0] /= 2**0.5
_BLOCK_DCT = np.kron(_DCT, _DCT).T.copy()

_COARSE = 1800  # sum of the steps, as at quality 75: finer ones hide nothing from `excess`
_SUSPECT = 0.45  # of what `excess` tolerates: only a block that differs by more can be a mark
_SUSPECTS = 200  # blocks: the most suspect, which also show what is usual
_FILTER_GAIN = 0.1  # share of a coefficient by which resizing filters differ
# What a block may have beyond the half steps, as the root of the sum of squares:
_LEAST = 6.0  # for rounding,
_CLIPPING = 0.3  # of the first step, for ringing that was cut off at black and white,
_RESAMPLING = 0.1  # of the contrast around it,
_USUAL, _OVER_USUAL = 0.85, 6.0  # and a factor on this quantile, for earlier savings and filters


@dataclass(frozen=True, eq=False)
class Jpeg:
    path: str
    table: np.ndarray  # (8, 8): the steps of its brightness
    decoded: np.ndarray | None = None  # its brightness, if that is at hand and needs no turn

    @cached_property
    def _brightness(self) -> Raster:
        """Before colour has rounded and clipped it."""
        return sources.read(self.path, read_raster, Wanted(grey=True, managed=False))

    @property
    def orientation(self) -> int:
        return self._brightness.orientation if self.decoded is None else 1

    @cached_property
    def grey(self) -> np.ndarray:
        """As displayed."""
        if self.decoded is not None:
            return self.decoded
        return turned(np.asarray(self._brightness.image.convert("L")), self.orientation)

    @cached_property
    def blocks(self) -> np.ndarray:
        return self.blocks_of(self.grey)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Of its `blocks`, on its steps."""
        return np.rint(self.dct_of(self.grey) / self.table) * self.table

    def blocks_of(self, grey: np.ndarray) -> np.ndarray:
        """`some_blocks` of a picture as displayed, cut the way that this file's are."""
        return some_blocks(unturned(grey, self.orientation))

    def dct_of(self, grey: np.ndarray) -> np.ndarray:
        return block_dct(self.blocks_of(grey) - np.float32(128))


def read_jpeg(path: str, view: np.ndarray | None = None) -> Jpeg | None:
    """From its header alone. None for another format, or a JPEG with no table for brightness.

    `view` is what `decode` gave in grey, which may spare decoding it again.
    """
    header = sources.read(path, _read_header)
    if header is None or header.mode not in ("L", "RGB") or 0 not in header.quantization:
        return None
    as_stored = header.info.keys().isdisjoint(("exif", "icc_profile"))
    is_whole = view is not None and view.shape[::-1] == header.size
    table = np.reshape(header.quantization[0], (8, 8)).clip(1)
    return Jpeg(path, table, view if as_stored and is_whole else None)


def _read_header(file: BinaryIO) -> JpegImageFile | None:
    if formats.sniff(file.read(formats.HEAD_BYTES)) != "JPEG":
        return None
    file.seek(0)
    try:
        with warnings.catch_warnings(action="ignore"):
            return JpegImageFile(file)
    except SyntaxError as error:
        raise Unreadable("damaged or unsupported JPEG file: bad header") from error


def coarseness(jpeg: Jpeg | None) -> int:
    return int(jpeg.table.sum()) if jpeg else 0


def block_dct(blocks: np.ndarray) -> np.ndarray:
    """Of (n, 8, 8) blocks, as JPEG takes it."""
    return (blocks.astype(np.float32, "C", copy=False).reshape(-1, 64) @ _BLOCK_DCT).reshape(
        -1, 8, 8
    )


def some_blocks(grey: np.ndarray) -> np.ndarray:
    """(n, 8, 8), spread over the picture."""
    count = (grey.shape[0] // 8) * (grey.shape[1] // 8)
    return _blocks(grey, np.linspace(0, count - 1, min(_SAMPLED, count)).astype(int))


def _blocks(grey: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The whole blocks are numbered row by row."""
    rows, columns = grey.shape[0] // 8, grey.shape[1] // 8
    y, x = np.divmod(numbers, columns)
    return grey[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8)[y, :, x]


def exceeds_steps(
    files: tuple[File, File], view: View, other: View, affine: np.ndarray, suspicion: np.ndarray
) -> bool:
    """Whether a heavily compressed JPEG shows something that its compression does not explain.

    Among the pixels, a faint mark is no larger than the artefacts around it. But saving moves a
    coefficient by half a step at most, and a mark moves some further. The JPEG is `view`, the
    coarser picture, or the more compressed if both have one size. `suspicion` is each of its cells'
    difference over what is tolerated there.
    """
    if view.reduced or suspicion.max() <= _SUSPECT:
        return False
    jpeg, second = (read_jpeg(file.path) for file in files)
    if view.size == other.full_size and coarseness(second) > coarseness(jpeg):
        jpeg, view, other, affine = second, other, view, np.linalg.inv(affine)
    if jpeg is None or coarseness(jpeg) < _COARSE:
        return False
    ours = unturned(view.grey, jpeg.orientation)
    theirs = unturned(_resampled(view, other, affine), jpeg.orientation)
    rows, columns = np.floor_divide(ours.shape, 8)
    suspicion = unturned(suspicion, jpeg.orientation)[:rows, :columns].ravel()
    chosen = np.argsort(-suspicion)[: min(_SUSPECTS, np.count_nonzero(suspicion))]
    ours, theirs = _blocks(ours, chosen), _blocks(theirs, chosen)
    shared = np.isfinite(theirs).all(axis=(1, 2))
    if not shared.any():
        return False
    ours, theirs, suspect = ours[shared], theirs[shared], suspicion[chosen][shared] > _SUSPECT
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
