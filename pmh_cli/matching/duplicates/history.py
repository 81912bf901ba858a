"""Which of two files was made from the other: of two duplicates, or of a picture and its edit.

A file that was made from a JPEG still has its DCT coefficients near that JPEG's steps. A file from
which the JPEG was made has them anywhere between, but gives that JPEG again when it is saved with
the same table.
"""

import io
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from PIL import Image

from pmh_cli import sources
from pmh_cli.base.pairs import LIKELY, PROVEN
from pmh_cli.images.decode import decode
from pmh_cli.images.geometry import corners, project, rescaling
from pmh_cli.images.raster import Raster, turned
from pmh_cli.images.readers import Wanted, read_raster
from pmh_cli.matching.duplicates.jpeg import Jpeg, block_dct, coarseness, read_jpeg, some_blocks
from pmh_cli.matching.duplicates.pyramid import View
from pmh_cli.matching.picture import Picture

_ON_STEPS = 0.15  # mean cosine of the coefficients' phases: 1 on the steps, 0 anywhere
_ON_STEPS_EXACTLY = 0.45  # a lossless copy has only been rounded to whole levels
_FINER = 1.5  # tables that differ by less share too many steps for the phases to tell
_REPEATED = 0.2  # share of the difference between the files that saving again may leave
_TIE = 0.25  # a coefficient this near to halfway between two steps may be rounded to either
_NOISE = 1.5  # an inexact encoder spills over the finer steps this much more than over the coarser
_FEW_GAPS = 0.2  # share of the expected spill that a copy may have beyond that
_SLACK, _SPILL = 1.0, 0.01  # decoders differ by a level, and a few coefficients by more
_ROUNDING = 2  # levels by which two decoders of one file differ
_FINE = np.add.outer(np.arange(8), np.arange(8)) >= 3  # the coefficients that hold fine detail

_EDIT_FINER = 1.3  # as _FINER, but an edit takes the values off the steps that two tables share
_EDIT_LEAD = 0.25  # in what saving again leaves, which after an edit is never next to nothing
_LEAST_ADDED = 0.01  # of a picture's area; less is an error of alignment
_RIM = 9  # pixels around the other frame's edge, where resampling and JPEG have blurred it
_BLANK, _BLANK_LEVELS = 0.95, 3  # a blank has this share of its pixels this near to one grey
_SAME_FRAME = 0.02  # of the longer side, by which a fit may miss a corner


@dataclass(frozen=True)
class _Duplicate:
    path: str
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
    a, b = map(_Duplicate, paths, lossless, views)
    grey_a, grey_b = a.pixels("L"), b.pixels("L")
    if min(grey_a.shape) < 8 or np.array_equal(grey_a, grey_b):
        return PROVEN * (b.lossless - a.lossless)
    jpeg_a, jpeg_b = map(read_jpeg, paths)
    if jpeg_a and jpeg_b:
        if coarseness(jpeg_a) >= coarseness(jpeg_b):
            return _between_jpegs(jpeg_a, jpeg_b, grey_a, grey_b)
        return -_between_jpegs(jpeg_b, jpeg_a, grey_b, grey_a)
    if jpeg_a and (lead := _jpeg_lead(jpeg_a, grey_b, lossless=b.lossless)):
        return lead
    if jpeg_b and (lead := _jpeg_lead(jpeg_b, grey_a, lossless=a.lossless)):
        return -lead
    if a.lossless != b.lossless:
        # The lossless one came first, unless it is only the other one decoded.
        apart = np.abs(a.pixels("RGB").astype(np.int16) - b.pixels("RGB")).max()
        lead = LIKELY if a.lossless else -LIKELY
        return lead if apart > _ROUNDING else -lead
    # Newer codecs leave no steps to be seen, but they only ever take fine detail away.
    return LIKELY * int(np.sign(_fine_energy(grey_a) - _fine_energy(grey_b)))


def _fine_energy(grey: np.ndarray) -> float:
    return np.square(block_dct(some_blocks(grey) - np.float32(128))[:, _FINE]).sum()


def _between_jpegs(coarse: Jpeg, fine: Jpeg, coarse_grey: np.ndarray, grey: np.ndarray) -> int:
    to_fine = _left_by_saving(coarse_grey, fine)
    if np.array_equal(coarse.table, fine.table):
        return LIKELY * int(np.sign(_left_by_saving(grey, coarse) - to_fine))
    if to_fine < _REPEATED:
        return PROVEN
    is_coarser = coarseness(coarse) > _FINER * coarseness(fine)
    if is_coarser and _on_steps(grey, coarse) > _ON_STEPS_EXACTLY:
        return PROVEN
    # Another encoder rounds halves its own way, so that saving again does not repeat its file. But
    # if the finer file came first, many of its values are none that the coarser steps round to.
    unlike = coarse.table > fine.table
    expected = ((fine.coefficients != 0) * unlike * (1 - fine.table / coarse.table)).sum()
    noise = _NOISE * _spill(grey, coarse, unlike)
    if _spill(coarse_grey, fine, unlike) < noise + _FEW_GAPS * expected:
        return LIKELY
    return -PROVEN if _left_by_saving(grey, coarse) < _REPEATED else -LIKELY


def _spill(grey: np.ndarray, jpeg: Jpeg, where: np.ndarray) -> int:
    """How many of the picture's coefficients no encoder would round to the JPEG's."""
    apart = np.abs(jpeg.dct_of(grey) - jpeg.coefficients)
    return int(((apart > jpeg.table / 2 + _TIE) & where).sum())


def _jpeg_lead(jpeg: Jpeg, grey: np.ndarray, *, lossless: bool) -> int:
    """Over a file of another format, with these pixels."""
    on_steps = _on_steps(grey, jpeg)
    if on_steps > _ON_STEPS_EXACTLY:
        return PROVEN
    if on_steps > _ON_STEPS and not lossless:
        return LIKELY
    if _left_by_saving(grey, jpeg) < _REPEATED:
        return -PROVEN
    own, theirs = jpeg.dct_of(jpeg.grey), jpeg.dct_of(grey)
    kept = np.abs(own) > jpeg.table / 2
    spilt = kept & (np.abs(own - theirs) > jpeg.table / 2 + _SLACK)
    return -LIKELY if spilt.sum() < _SPILL * kept.sum() else 0


def _on_steps(grey: np.ndarray, jpeg: Jpeg) -> float:
    """How near the picture's coefficients lie to the JPEG's steps, less what chance may add."""
    steps = jpeg.dct_of(grey) / jpeg.table.astype(np.float32)
    telling = (np.abs(steps) > 0.5) & (jpeg.table > 1)
    telling[:, 0, 0] = False
    if not telling.any():
        return 0.0
    return float(np.cos(2 * np.pi * steps[telling]).mean() - 2 / telling.sum() ** 0.5)


def _left_by_saving(grey: np.ndarray, jpeg: Jpeg) -> float:
    """The share of a picture's difference from the JPEG that saving it with that table leaves."""
    blocks, wanted = _in_a_row(jpeg.blocks_of(grey)), _in_a_row(jpeg.blocks)
    saved = io.BytesIO()
    Image.fromarray(blocks).save(saved, "JPEG", qtables=[jpeg.table.ravel().tolist()])
    again = cv2.imdecode(np.frombuffer(saved.getvalue(), np.uint8), cv2.IMREAD_GRAYSCALE)
    return cv2.norm(again, wanted, cv2.NORM_L1) / max(cv2.norm(blocks, wanted, cv2.NORM_L1), 1)


def _in_a_row(blocks: np.ndarray) -> np.ndarray:
    lines = np.ascontiguousarray(blocks).view(np.uint64)[..., 0]  # eight pixels move as one number
    return np.ascontiguousarray(lines.T).view(np.uint8)


def edit_lead(a: Picture, b: Picture, homography: np.ndarray) -> int:
    """LIKELY if `b` was made from `a`, negative for the reverse, and 0 if they do not show it."""
    if a.truncated or b.truncated:
        return 0
    views = rescaling(b.size, b.view_size) @ homography @ rescaling(a.view_size, a.size)
    if lead := _adds_blank(b, a, np.linalg.inv(views)) - _adds_blank(a, b, views):
        return LIKELY * lead
    onto = _pixel_on_pixel(a, b, homography)
    return 0 if onto is None else _resaved_lead(a, b, onto)


def _adds_blank(picture: Picture, other: Picture, onto_other: np.ndarray) -> bool:
    """Whether it reaches beyond the other's frame and shows nothing there, as after a turn."""
    reached = project(onto_other, corners(picture.view_size))
    if (reached > -1).all() and (reached < other.view_size).all():
        return False
    flags = cv2.WARP_INVERSE_MAP | cv2.INTER_NEAREST
    frame = np.ones_like(other.view)
    inside = cv2.warpPerspective(frame, onto_other, picture.view_size, flags=flags)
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


def _resaved_lead(first: Picture, second: Picture, onto: np.ndarray) -> int:
    """As `source_lead`, for an edit. `onto` mirrors or turns the first onto the second."""
    a, b = (read_jpeg(picture.path, picture.view) for picture in (first, second))
    path_b, sign = second.path, 1
    if coarseness(a) < coarseness(b):
        a, b, path_b, onto, sign = b, a, first.path, np.linalg.inv(onto), -1
    if a is None:
        return 0
    grey_b = b.grey if b else sources.read(path_b, decode, None, managed=False)[0]
    by_chance, left_of_b = 0.0, 1.0
    if b:
        as_b = _laid_on(b.grey, a.grey, onto)
        by_chance, left_of_b = _on_steps(as_b, b), _left_by_saving(as_b, b)
    as_a = _laid_on(a.grey, grey_b, np.linalg.inv(onto))
    is_coarser = coarseness(a) > _EDIT_FINER * coarseness(b)
    if is_coarser and _on_steps(as_a, a) > max(by_chance + _ON_STEPS, 0):
        return sign * LIKELY
    lead = _left_by_saving(as_a, a) - left_of_b
    return sign * LIKELY * int(np.sign(lead)) if abs(lead) > _EDIT_LEAD else 0


def _laid_on(target: np.ndarray, grey: np.ndarray, onto: np.ndarray) -> np.ndarray:
    """`grey` in the target's frame, and in its tones."""
    if not np.array_equal(onto, np.eye(3)):
        grey = cv2.warpAffine(grey, onto[:2], target.shape[::-1], flags=cv2.INTER_NEAREST)
    ours, theirs = some_blocks(grey).ravel().astype(int), some_blocks(target).ravel()
    levels = np.flatnonzero(counts := np.bincount(ours))
    tones = np.interp(np.arange(256), levels, np.bincount(ours, theirs)[levels] / counts[levels])
    return cv2.LUT(grey, np.rint(tones).astype(np.uint8))
