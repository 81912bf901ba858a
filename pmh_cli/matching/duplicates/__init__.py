"""The duplicate check: whether two files show the same whole picture, so that one of them can go.

Both are decoded (`pyramid`), aligned (`align`) and compared from small to large (`differences`).
The first difference that saving and resizing do not explain ends it (`tolerance`, `jpeg`,
`exact_values`). Of two duplicates, `resolution` says which has more detail, and `history` which was
made from the other.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import cv2
import numpy as np

from pmh_cli import sources
from pmh_cli.base.members import DITHERED, Inventory
from pmh_cli.base.pairs import LIKELY, PROVEN
from pmh_cli.features.global_descriptor import FLAT, TINY
from pmh_cli.images.geometry import rescaling
from pmh_cli.images.pixel_values import pixel_digest
from pmh_cli.inventory import inventory_of, is_lossless
from pmh_cli.matching.duplicates.align import (
    affine_part,
    could_be_duplicate,
    distortion,
    is_skewed,
    refine,
    roughly_undistorted,
    shows_more,
)
from pmh_cli.matching.duplicates.differences import CELL, measure
from pmh_cli.matching.duplicates.exact_values import is_reduction, same_values
from pmh_cli.matching.duplicates.history import source_lead
from pmh_cli.matching.duplicates.jpeg import exceeds_steps
from pmh_cli.matching.duplicates.pyramid import Bounds, File, View, zoom
from pmh_cli.matching.duplicates.resolution import detail_lead
from pmh_cli.matching.duplicates.tolerance import (
    changed_tone,
    colour_error,
    excess,
    have_other_marks,
    is_mirrored,
    is_recoloured,
)

_PIXELS = 1_000_000  # at least, in the comparison of the whole picture
_GLIMPSE_PIXELS = 80_000  # of the first, which ends most near misses
_GLIMPSE_EXCESS = 1.5  # it is not yet aligned well, so only a clear difference counts
_FINER = 16  # times `pixels`: the most at which suspect places are looked at again
_AS_FINE = 0.95  # of the resolution of the coarser picture's view, that the other's must have
_SUSPECTS, _SUSPECT_SIDE = 16, 192  # how many such places, and their pixels along a side
_MOST_PIXELS = 64_000_000  # even at full resolution: two such pictures take about 1 GB
_TILE = 1024  # pixels along a side of what is compared at one time, at full resolution
_LEAST_DECODED = 0.1  # of a truncated file's frame
_TRUNCATED = 1.0  # octaves of detail that a truncated file is behind, at least
_CLEARLY_MORE = 0.3  # octaves
_DITHER = 1.0  # octaves of its size that dither spends on tones


@dataclass(frozen=True)
class Outcome:
    relation: str  # "identical", "duplicate", or "" for neither
    homography: np.ndarray  # from a to b, in full-size pixels
    detail: float = 0.0  # log2 of a's real linear resolution over b's
    reason: str = ""  # why they are neither
    source: int = 0  # these two as in Link
    profile: int = 0

    def turned(self) -> "Outcome":
        back = np.linalg.inv(self.homography)
        return Outcome(self.relation, back, -self.detail, self.reason, -self.source, -self.profile)


class _Differ(Exception):
    """The two are not duplicates, for this reason."""


def check_duplicates(
    path_a: str,
    path_b: str,
    given: np.ndarray,
    *,
    pixels: int | None = _PIXELS,
    plain: bool = False,
) -> Outcome:
    """Raises Unreadable.

    `given` is a rough homography from a to b. The whole picture is compared at `pixels` or more,
    and its most suspect places at up to 16 times that; with None, all of it at the smaller file's
    full resolution. `plain` pictures are identical or nothing.
    """
    files = File(path_a), File(path_b)
    a, b = (file.view(pixels or _PIXELS) for file in files)
    sizes = (a.full_size, b.full_size)
    if a.info.sealed or b.info.sealed:
        return Outcome("", given, reason="a file holds more than one picture")
    if _may_be_identical(a, b) and len({sources.read(f.path, pixel_digest) for f in files}) == 1:
        # Only a lossless file can repeat a lossy one exactly.
        source = PROVEN * (_is_lossless(path_b, b) - _is_lossless(path_a, a))
        return Outcome("identical", np.eye(3), source=source)
    if plain or min(*a.size, *b.size) < TINY:
        return Outcome("", given, reason="plain pictures match only when identical")
    if not could_be_duplicate(given, *sizes):
        return Outcome("", given, reason="it is turned, mirrored, stretched or seen at an angle")
    affine = affine_part(given, *sizes)[0]
    # The same pair is judged the same way whichever file is named first.
    scale = zoom(affine)
    one_scale = abs(scale - 1) <= 0.02
    swap = (a.full_size, path_a) > (b.full_size, path_b) if one_scale else scale < 1
    try:
        if swap:
            return _duplicate(files[::-1], b, a, np.linalg.inv(affine), pixels).turned()
        return _duplicate(files, a, b, affine, pixels)
    except _Differ as why:
        return Outcome("", given, reason=str(why))


def _may_be_identical(a: View, b: View) -> bool:
    if a.full_size != b.full_size:
        return False
    if not (a.reduced or b.reduced) or a.info.format == b.info.format == "JPEG":
        gap = cv2.norm(a.rgb, b.rgb, cv2.NORM_INF)
        return bool(gap <= (2 if a.reduced else 0))
    # Each format has its own short cut to a reduced picture.
    size = a.half.half.half.size
    ours, theirs = (cv2.resize(one.grey, size, interpolation=cv2.INTER_AREA) for one in (a, b))
    return bool(cv2.norm(ours, theirs, cv2.NORM_L1) < 1.5 * ours.size)


def _is_lossless(path: str, view: View) -> bool:
    return view.info.format != "JPEG" and is_lossless(path)


def _facts(path: str, view: View) -> Inventory:
    """What matters here of a file's inventory, which for a lossy one takes no decoding."""
    return inventory_of(path) if _is_lossless(path, view) else Inventory()


def _duplicate(
    files: tuple[File, File], coarse: View, fine: View, affine: np.ndarray, pixels: int | None
) -> Outcome:
    """From `coarse` to `fine`."""
    profiles = coarse.info.profile, fine.info.profile
    profile = bool(profiles[0]) - bool(profiles[1])  # 1 or -1 if only that one has a profile
    if profile or (profiles[0] and profiles[0] == profiles[1]):
        # Values in one colour space are compared as they are, since sRGB would clip some of them.
        # A file with no profile was converted to sRGB, or has the same values and has lost it.
        bare = File(files[0].path, managed=False), File(files[1].path, managed=False)
        ours, theirs = (file.view(pixels or _PIXELS) for file in bare)
        if not profile or colour_error(ours, theirs, affine) <= colour_error(coarse, fine, affine):
            files, coarse, fine = bare, ours, theirs
        else:
            profile = 0
    for view in (coarse, fine):
        _require_content(view)
    try:
        affine, lead = _compare(files, coarse, fine, affine, pixels)
    except _Differ:
        # A crude filter garbles fine print. What it made still holds nothing of its own.
        affine = rescaling(coarse.full_size, fine.full_size)
        if not _is_exact_reduction(files, coarse, fine, affine):
            raise
        lead = float(np.log2(zoom(affine)))
    seen = Outcome("duplicate", affine, -lead, profile=profile)
    return _weigh_values(seen, (files[0].path, files[1].path), coarse, fine)


def _is_exact_reduction(
    files: tuple[File, File], coarse: View, fine: View, frames: np.ndarray
) -> bool:
    return (
        np.log2(zoom(frames)) > _CLEARLY_MORE
        and not distortion(frames, coarse.full_size, fine.full_size)
        and coarse.info.profile == fine.info.profile
        and _is_lossless(files[0].path, coarse)
        and is_reduction(files[0].path, files[1].path)
    )


def _weigh_values(seen: Outcome, paths: tuple[str, str], a: View, b: View) -> Outcome:
    """Add what the two files' own values show, which a comparison of pictures passes over."""
    ours, theirs = _facts(paths[0], a), _facts(paths[1], b)
    one_grid = a.full_size == b.full_size and not is_skewed(seen.homography)
    exact = ours.lossless and theirs.lossless and (one_grid or (ours.numbers and theirs.numbers))
    if exact and not same_values(*paths):
        raise _Differ("both are lossless, and their values differ")
    if a.info.truncated or b.info.truncated:
        return seen
    lossless = ours.lossless, theirs.lossless
    source = source_lead(paths, lossless, (a, b)) if one_grid and not exact else 0
    detail = seen.detail
    if abs(source) == PROVEN:  # a copy has no detail that it did not have from its source
        detail = max(detail, 0) if source > 0 else min(detail, 0)
    elif dither := (theirs.tones == DITHERED) - (ours.tones == DITHERED):  # 1 if only b is
        least = _DITHER - dither * float(np.log2(zoom(seen.homography)))
        source = LIKELY * dither
        detail = max(detail, least) if dither > 0 else min(detail, -least)
    return replace(seen, source=source, detail=detail)


def _compare(
    files: tuple[File, File], coarse: View, fine: View, affine: np.ndarray, pixels: int | None
) -> tuple[np.ndarray, float]:
    """The refined transform from `coarse` to `fine`, and the lead in detail of `fine`."""
    if is_recoloured(coarse, fine, affine):
        raise _Differ("the tones differ")
    least = pixels or _PIXELS
    if fine.reduced and zoom(coarse.onto(fine, affine)) < _AS_FINE:
        least = coarse.area
        fine = files[1].view(least)
    affine = _align(coarse, fine, affine)
    if coarse.area > (pixels or _PIXELS):  # a broad, faint difference shows best when it is small
        _compare_whole(coarse.half, fine, affine)
    suspicion = _compare_whole(coarse, fine, affine)
    if is_mirrored(coarse, fine, affine):
        raise _Differ("it is turned or mirrored")
    if have_other_marks(coarse, fine, affine):
        raise _Differ("their small marks lie in other places")
    if exceeds_steps(files, coarse, fine, affine, suspicion):
        raise _Differ("they differ in some place")
    if coarse.info.alpha and fine.info.alpha:
        # What is white on one backdrop shows on the other.
        dark = files[0].view(pixels or _PIXELS, backdrop=0), files[1].view(least, backdrop=0)
        _compare_whole(*dark, affine)

    most = _MOST_PIXELS if pixels is None else min(_FINER * pixels, _MOST_PIXELS)
    finer = coarse.reduced
    if finer:
        coarse = files[0].view(most)
    # Twice the coarser picture's resolution shows whether the finer one has more to give.
    if fine.reduced and zoom(coarse.onto(fine, affine)) < 1.9:
        fine = files[1].view(min(4 * coarse.area, 2 * most, _MOST_PIXELS), colour=finer)
    if finer:
        affine = refine(coarse, fine, affine)
        _require_blank_margins(coarse, fine, affine)
        parts = _tiles(coarse) if pixels is None else _suspects(coarse, suspicion)
        if excess([measure(coarse, fine, affine, part) for part in parts]).max() > 1:
            raise _Differ("they differ in a small place")
    return affine, _lead(coarse, fine, affine)


def _require_content(view: View) -> None:
    left, top, right, bottom = view.decoded
    part = view.rgb[top : max(bottom, 0), left : max(right, 0)]
    if part.size < _LEAST_DECODED * view.rgb.size or min(part.shape[:2]) < TINY:
        raise _Differ("too little of a truncated file is left")
    if np.ptp(view.grey[top:bottom, left:right]) < FLAT and np.ptp(part, axis=(0, 1)).max() < FLAT:
        raise _Differ("plain pictures match only when identical")


def _align(coarse: View, fine: View, affine: np.ndarray) -> np.ndarray:
    levels = [coarse]
    while levels[-1].area > _GLIMPSE_PIXELS and min(levels[-1].size) >= 4 * TINY:
        levels.append(levels[-1].half)
    frames = rescaling(coarse.full_size, fine.full_size)
    for level in reversed(levels):
        # Frame on frame at half the size is frame on frame. If not, they will be found to differ.
        if level is coarse and len(levels) > 1 and np.array_equal(affine, frames):
            break
        affine = refine(level, fine, affine)
        if not roughly_undistorted(affine, coarse.full_size, fine.full_size):
            raise _Differ("they cannot be aligned")
        if level is levels[-1] and coarse.area > 4 * _GLIMPSE_PIXELS:
            found = measure(level, fine, affine, level.bounds)
            if excess([found]).max() > _GLIMPSE_EXCESS:
                raise _Differ(changed_tone(found) or "they differ in some place")
    if reason := distortion(affine, coarse.full_size, fine.full_size):
        raise _Differ(reason)
    return affine


def _require_blank_margins(coarse: View, fine: View, affine: np.ndarray) -> None:
    if shows_more(coarse, fine, affine) or shows_more(fine, coarse, np.linalg.inv(affine)):
        raise _Differ("one shows more than the other")


def _compare_whole(coarse: View, fine: View, affine: np.ndarray) -> np.ndarray:
    """How near each cell comes to being a difference."""
    _require_blank_margins(coarse, fine, affine)
    found = measure(coarse, fine, affine, coarse.bounds)
    if reason := changed_tone(found):
        raise _Differ(reason)
    over = excess([found])
    if over.max() > 1:
        raise _Differ("they differ in some place")
    return over.max(axis=0).reshape(found.luma.contrast.shape)


def _tiles(view: View) -> list[Bounds]:
    """Parts that cover the view, and overlap by more than the rim that each leaves out."""
    width, height = view.size
    xs, ys = (np.linspace(0, n, -(-n // _TILE) + 1).astype(int).tolist() for n in view.size)
    return [
        (max(x0 - CELL, 0), max(y0 - CELL, 0), min(x1 + CELL, width), min(y1 + CELL, height))
        for y0, y1 in pairwise(ys)
        for x0, x1 in pairwise(xs)
    ]


def _suspects(view: View, suspicion: np.ndarray) -> list[Bounds]:
    """Parts around the cells that came nearest to being a difference."""
    suspicion = suspicion.copy()
    size = np.array(view.size)
    cell = size / suspicion.shape[::-1]
    side = np.minimum(_SUSPECT_SIDE, size)
    parts = []
    for _ in range(_SUSPECTS):
        place = np.array(np.unravel_index(suspicion.argmax(), suspicion.shape)[::-1])
        low = np.clip((place + 0.5) * cell - side / 2, 0, size - side).astype(int)
        parts.append((*low.tolist(), *(low + side).tolist()))
        (x0, y0), (x1, y1) = np.ceil(low / cell).astype(int), ((low + side) / cell).astype(int)
        suspicion[y0:y1, x0:x1] = suspicion[place[1], place[0]] = -1  # not to be chosen again
    return parts


def _lead(coarse: View, fine: View, affine: np.ndarray) -> float:
    """Of `fine`, in octaves of detail. A truncated file is always behind."""
    lead = detail_lead(coarse, fine, affine)
    if lead is None:
        raise _Differ("one is sharpened")
    if not (coarse.info.truncated or fine.info.truncated):
        return lead
    sign = 1 if _share_decoded(fine) > _share_decoded(coarse) else -1
    if sign * lead < -_CLEARLY_MORE:
        raise _Differ("the truncated file has more detail in the part that is left")
    return sign * max(sign * lead, _TRUNCATED)


def _share_decoded(view: View) -> float:
    left, top, right, bottom = view.decoded
    return (right - left) * (bottom - top) / view.area
