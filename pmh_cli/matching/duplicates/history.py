"""Which of two versions of a frame is the edit: the turned, mirrored or recoloured one."""

import io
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
from pmh_cli.base.members import LIKELY, PROVEN
from pmh_cli.images.decode import decode
from pmh_cli.images.geometry import corners, project, rescaling
from pmh_cli.images.raster import Raster, turned, unturned
from pmh_cli.images.readers import Wanted, read_raster
from pmh_cli.matching.duplicates.pyramid import View
from pmh_cli.matching.duplicates.resolution import block_dct
from pmh_cli.matching.picture import Picture

# MERGED verify.close_look.jpeg_history
# Which of two files of one size was made from the other.
#
# Saving a JPEG rounds each block's DCT coefficients to the steps of its table. A file that was made
# from the JPEG still has its coefficients near those steps. A file from which the JPEG was made has
# them anywhere between, but gives that JPEG again when it is saved with the same table.
_BLOCKS = 1200
_ON_STEPS = 0.15  # mean cosine of the coefficients' phases: 1 on the steps, 0 anywhere
_ON_STEPS_EXACTLY = 0.45  # a lossless copy has only been rounded to whole levels
_FINER = 1.5  # tables that differ by less share too many steps for the phases to tell
_REPEATED = 0.2  # share of the difference between the files that saving again may leave
_TIE = 0.25  # a coefficient this near to halfway between two steps may be rounded to either
_NOISE = 1.5  # an inexact encoder spills over the finer steps this much more than over the coarser
_FEW_GAPS = 0.2  # share of the expected spill that a copy may have beyond that
_EDIT_FINER = 1.3  # as _FINER, but an edit takes the values off the steps that two tables share
_EDIT_LEAD = 0.25  # in what saving again leaves, which after an edit is never next to nothing
_SLACK, _SPILL = 1.0, 0.01  # decoders differ by a level, and a few coefficients by more
_ROUNDING = 2  # levels by which two decoders of one file differ
_FINE = np.add.outer(np.arange(8), np.arange(8)) >= 3


def _read_table(file: BinaryIO) -> np.ndarray | None:
    """(8, 8): the steps of a JPEG's brightness, from its header alone."""
    if formats.sniff(file.read(formats.HEAD_BYTES)) != "JPEG":
        return None
    file.seek(0)
    try:
        with warnings.catch_warnings(action="ignore"):
            image = JpegImageFile(file)
    except SyntaxError as error:
        raise Unreadable("damaged or unsupported JPEG file: bad header") from error
    tables = image.quantization if image.mode in ("L", "RGB") else {}
    return np.reshape(tables[0], (8, 8)).clip(1) if 0 in tables else None


@dataclass(frozen=True)
class Stored:
    """A file, and what it has stored if it is a JPEG."""

    path: str

    @cached_property
    def _brightness(self) -> Raster:
        """A JPEG's, before colour has rounded and clipped it."""
        return sources.read(self.path, read_raster, Wanted(grey=True, managed=False))

    @cached_property
    def table(self) -> np.ndarray | None:
        return sources.read(self.path, _read_table)

    @property
    def coarseness(self) -> int:
        """0 if it is no JPEG."""
        return 0 if self.table is None else int(self.table.sum())

    @property
    def orientation(self) -> int:
        return self._brightness.orientation

    @cached_property
    def grey(self) -> np.ndarray:
        """As displayed."""
        if self.table is None:
            return sources.read(self.path, decode, None, managed=False)[0]
        return turned(np.asarray(self._brightness.image.convert("L")), self.orientation)

    @cached_property
    def coded(self) -> np.ndarray:
        return _in_grid(self.grey, self)

    @cached_property
    def stored(self) -> np.ndarray:
        """(n, 8, 8): a JPEG's coefficients, on its steps."""
        assert self.table is not None
        return np.rint(_dct(self.coded) / self.table) * self.table


@dataclass(frozen=True)
class _File(Stored):
    lossless: bool
    view: View

    @cached_property
    def _raster(self) -> Raster:
        return sources.read(self.path, read_raster, Wanted())

    def pixels(self, mode: str) -> np.ndarray:
        view = self.view
        if view.info.format == "JPEG" and not (view.reduced or view.info.profile):
            return view.grey if mode == "L" else view.rgb
        image = self._raster.image
        if image.mode.startswith("I;16"):
            image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
        image = image if image.mode in ("L", "RGB") else image.convert("RGBA")
        return turned(np.asarray(image.convert(mode)), self._raster.orientation)


def source_lead(
    paths: tuple[str, str], lossless: tuple[bool, bool], views: tuple[View, View]
) -> int:
    """LIKELY or PROVEN if the second was made from the first, and negative the other way round."""
    a, b = map(_File, paths, lossless, views)
    grey_a, grey_b = a.pixels("L"), b.pixels("L")
    if min(grey_a.shape) < 8 or np.array_equal(grey_a, grey_b):
        return PROVEN * (b.lossless - a.lossless)
    if a.table is not None and b.table is not None:
        if a.coarseness >= b.coarseness:
            return _between_jpegs(a, b, grey_a, grey_b)
        return -_between_jpegs(b, a, grey_b, grey_a)
    if a.table is not None and (lead := _jpeg_lead(a, b, grey_b)):
        return lead
    if b.table is not None and (lead := _jpeg_lead(b, a, grey_a)):
        return -lead
    if a.lossless != b.lossless:
        apart = np.abs(a.pixels("RGB").astype(np.int16) - b.pixels("RGB")).max()
        return LIKELY * (a.lossless - b.lossless) * (1 if apart > _ROUNDING else -1)
    # Newer codecs leave no steps to be seen, but they only ever take fine detail away.
    fine_a, fine_b = (np.square(_dct(_blocks(grey))[:, _FINE]).sum() for grey in (grey_a, grey_b))
    return LIKELY * int(np.sign(fine_a - fine_b))


def resaved_lead(paths: tuple[str, str], onto: np.ndarray) -> int:
    """As `source_lead`, for an edit. `onto` mirrors or turns the first onto the second."""
    (a, b), sign = map(Stored, paths), 1
    if a.coarseness < b.coarseness:
        a, b, onto, sign = b, a, np.linalg.inv(onto), -1
    if a.table is None:
        return 0
    as_a, as_b = _laid_on(a.grey, b.grey, np.linalg.inv(onto)), _laid_on(b.grey, a.grey, onto)
    by_chance, to_b = (_on_steps(as_b, b), _left_by_saving(as_b, b)) if b.coarseness else (0, 1)
    is_finer = a.coarseness > _EDIT_FINER * b.coarseness
    if is_finer and _on_steps(as_a, a) > max(by_chance + _ON_STEPS, 0):
        return sign * LIKELY
    lead = _left_by_saving(as_a, a) - to_b
    return sign * LIKELY * int(np.sign(lead)) if abs(lead) > _EDIT_LEAD else 0


def _laid_on(target: np.ndarray, grey: np.ndarray, onto: np.ndarray) -> np.ndarray:
    """`grey` in the target's frame, and in its tones."""
    grey = cv2.warpAffine(grey, onto[:2], target.shape[::-1], flags=cv2.INTER_NEAREST)
    ours, theirs = _blocks(grey).ravel().astype(int), _blocks(target).ravel()
    levels = np.flatnonzero(counts := np.bincount(ours))
    tones = np.interp(np.arange(256), levels, np.bincount(ours, theirs)[levels] / counts[levels])
    return cv2.LUT(grey, np.rint(tones).astype(np.uint8))


def _between_jpegs(coarse: _File, fine: _File, coarse_grey: np.ndarray, grey: np.ndarray) -> int:
    assert coarse.table is not None and fine.table is not None
    to_fine = _left_by_saving(coarse_grey, fine)
    if np.array_equal(coarse.table, fine.table):
        return LIKELY * int(np.sign(_left_by_saving(grey, coarse) - to_fine))
    if to_fine < _REPEATED:
        return PROVEN
    if coarse.coarseness > _FINER * fine.coarseness and _on_steps(grey, coarse) > _ON_STEPS_EXACTLY:
        return PROVEN
    # Another encoder rounds halves its own way, so that saving again does not repeat its file. But
    # if the finer file came first, many of its values are none that the coarser steps round to.
    unlike = coarse.table > fine.table
    expected = ((fine.stored != 0) * unlike * (1 - fine.table / coarse.table)).sum()
    noise = _NOISE * _spill(grey, coarse, unlike)
    if _spill(coarse_grey, fine, unlike) < noise + _FEW_GAPS * expected:
        return LIKELY
    return -PROVEN if _left_by_saving(grey, coarse) < _REPEATED else -LIKELY


def _spill(grey: np.ndarray, jpeg: _File, where: np.ndarray) -> int:
    """How many of the picture's coefficients no encoder would round to the JPEG's."""
    assert jpeg.table is not None
    apart = np.abs(_dct(_in_grid(grey, jpeg)) - jpeg.stored)
    return int(((apart > jpeg.table / 2 + _TIE) & where).sum())


def _jpeg_lead(jpeg: _File, other: _File, grey: np.ndarray) -> int:
    assert jpeg.table is not None
    on_steps = _on_steps(grey, jpeg)
    if on_steps > _ON_STEPS_EXACTLY:
        return PROVEN
    if on_steps > _ON_STEPS and not other.lossless:
        return LIKELY
    if _left_by_saving(grey, jpeg) < _REPEATED:
        return -PROVEN
    own, theirs = _dct(jpeg.coded), _dct(_in_grid(grey, jpeg))
    kept = np.abs(own) > jpeg.table / 2
    spilt = kept & (np.abs(own - theirs) > jpeg.table / 2 + _SLACK)
    return -LIKELY if spilt.sum() < _SPILL * kept.sum() else 0


def _on_steps(grey: np.ndarray, jpeg: Stored) -> float:
    """How near the picture's coefficients lie to the JPEG's steps, less what chance may add."""
    assert jpeg.table is not None
    steps = _dct(_in_grid(grey, jpeg)) / jpeg.table
    telling = (np.abs(steps) > 0.5) & (jpeg.table > 1)
    telling[:, 0, 0] = False
    if not telling.any():
        return 0.0
    return float(np.cos(2 * np.pi * steps[telling]).mean() - 2 / telling.sum() ** 0.5)


def _left_by_saving(grey: np.ndarray, jpeg: Stored) -> float:
    """The share of a picture's difference from the JPEG that saving it with that table leaves."""
    assert jpeg.table is not None
    blocks, wanted = (
        side.swapaxes(0, 1).reshape(8, -1) for side in (_in_grid(grey, jpeg), jpeg.coded)
    )
    saved = io.BytesIO()
    table = jpeg.table.ravel().tolist()
    Image.fromarray(blocks).save(saved, "JPEG", qtables=[table])
    again = np.asarray(Image.open(saved, formats=["JPEG"]))
    return cv2.norm(again, wanted, cv2.NORM_L1) / max(cv2.norm(blocks, wanted, cv2.NORM_L1), 1)


def _in_grid(grey: np.ndarray, jpeg: Stored) -> np.ndarray:
    return _blocks(unturned(grey, jpeg.orientation))


def _blocks(grey: np.ndarray) -> np.ndarray:
    """(n, 8, 8), spread over the picture."""
    rows, columns = grey.shape[0] // 8, grey.shape[1] // 8
    chosen = np.linspace(0, rows * columns - 1, min(_BLOCKS, rows * columns)).astype(int)
    y, x = np.divmod(chosen, columns)
    return grey[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8)[y, :, x]


def _dct(blocks: np.ndarray) -> np.ndarray:
    return block_dct(blocks - np.float32(128))


# MERGED verify.close_look.edit_history
_LEAST_ADDED = 0.01  # of a picture's area; less is an error of alignment
_RIM = 9  # pixels around the other frame's edge, where resampling and JPEG have blurred it
_BLANK, _BLANK_LEVELS = (
    0.95,
    3,
)  # a blank has this share of its pixels within these levels of one grey
_SAME_FRAME = 0.02  # of the longer side, by which a fit may miss a corner


def edit_lead(a: Picture, b: Picture, homography: np.ndarray) -> int:
    """LIKELY if `b` was made from `a`, negative for the reverse, and 0 if they do not show it."""
    if a.truncated or b.truncated:
        return 0
    views = rescaling(b.size, b.view_size) @ homography @ rescaling(a.view_size, a.size)
    if lead := _adds_blank(b, a, np.linalg.inv(views)) - _adds_blank(a, b, views):
        return LIKELY * lead
    onto = _pixel_on_pixel(a, b, homography)
    return 0 if onto is None else resaved_lead((a.path, b.path), onto)


def _adds_blank(picture: Picture, other: Picture, onto_other: np.ndarray) -> bool:
    """Whether it reaches beyond the other's frame and shows nothing there, as after a turn."""
    flags = cv2.WARP_INVERSE_MAP | cv2.INTER_NEAREST
    inside = cv2.warpPerspective(
        np.ones_like(other.view), onto_other, picture.view_size, flags=flags
    )
    added = picture.view[cv2.dilate(inside, np.ones((_RIM, _RIM), np.uint8)) == 0]
    if added.size < _LEAST_ADDED * inside.size:
        return False
    return bool((np.abs(added - np.median(added)) <= _BLANK_LEVELS).mean() > _BLANK)


def _pixel_on_pixel(a: Picture, b: Picture, homography: np.ndarray) -> np.ndarray | None:
    """The exact transform, if it is at most a mirror and quarter turns."""
    exact = np.eye(3)
    exact[:2, :2] = np.rint(homography[:2, :2] / homography[2, 2])
    reach = exact[:2, :2] @ np.subtract(a.size, 1)
    exact[:2, 2] = np.maximum(-reach, 0)
    miss = np.abs(project(exact, corners(a.size)) - project(homography, corners(a.size))).max()
    fits = np.array_equal(np.abs(reach) + 1, b.size) and miss < _SAME_FRAME * max(a.size)
    return exact if fits and np.count_nonzero(exact[:2, :2]) == 2 else None
