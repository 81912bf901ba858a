"""The ink of two aligned papers, without what scanning and copying do to it.

`readable` overlays their print at a size at which it can be read, and `inks_of` lifts it off the
paper. `straightened` and `evened` then undo the paper's bends and the scanner's blur.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from pmh_cli.images.geometry import centre_of, cut_around, project, rescaling, scale_at, shifting
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.pixel_agreement import Overlay, overlay

INKED = 0.45  # of the usual ink: from there on, a pixel is part of a mark
_LETTER = 10  # pixels across a letter, at which a 6 and an 8 are plainly two figures
_MEASURABLE = 5  # below that, letters run together
_FEWEST_MARKS = 12
_FIRST_PIXELS, _MOST_PIXELS = 250_000, 3_000_000


class Page(NamedTuple):
    shown: Overlay  # its homographies start from the views
    letter: float  # the usual one's shorter side, in pixels


@dataclass(frozen=True)
class Inks:
    """Each is on the canvas, for a and for b."""

    inks: list[np.ndarray]  # float32: 0 is paper, and 1 the usual ink
    papers: list[np.ndarray]  # uint8: the picture with its ink taken out
    valid: np.ndarray  # bool


def readable(a: Picture, b: Picture, views: np.ndarray, centre: np.ndarray) -> Page | None:
    """`centre` is a point of a's view in the match. None if they have no print in common."""
    if not (shown := overlay(a.view, b.view, views, centre, _FIRST_PIXELS)):
        return None
    for _ in range(2):  # letters that ran together are measured again once they are enlarged
        inks = inks_of(shown, 13).inks
        common = _marks_in(np.minimum(*inks))
        if len(common) < _FEWEST_MARKS:
            return None
        letter = float(np.sort(common[:, 2:].min(axis=1))[len(common) * 3 // 4])
        # A few specks of dust far from the print must not spread the canvas.
        boxes = _marks_in(np.maximum(*inks))
        low, high = np.percentile(boxes[:, :2] + boxes[:, 2:] / 2, (2, 98), axis=0)
        margin = 6 * letter + 0.2 * (high - low)
        low, high = np.maximum(low - margin, 0), np.minimum(high + margin, shown.size)
        back = np.linalg.inv(shown.from_a)
        part = project(back, np.array([low, high, (low[0], high[1]), (high[0], low[1])]))
        before = scale_at(shown.from_a, centre)
        if not (shown := _enlarged(a, b, views, part, before * _LETTER / letter)):
            return None
        zoom = scale_at(shown.from_a, centre) / before
        if letter >= _MEASURABLE or zoom < 1.5:
            break
    return Page(shown, max(letter * zoom, 4))


def _enlarged(
    a: Picture, b: Picture, views: np.ndarray, part: np.ndarray, zoom: float
) -> Overlay | None:
    """That part of a's view at `zoom` times its size, or as large as the coarser file has it."""
    centre = centre_of(part)
    fine_a, fine_b = a.enlarged(zoom), b.enlarged(zoom / max(scale_at(views, centre), 1e-3))
    to_a = rescaling(a.view_size, fine_a.shape[::-1])
    to_b = rescaling(b.view_size, fine_b.shape[::-1])
    fine_a, start = cut_around(fine_a, project(to_a, part))
    to_a = shifting(*-start) @ to_a
    pixels = min(round(fine_a.size * (zoom / to_a[0, 0]) ** 2), _MOST_PIXELS)
    onto = to_b @ views @ np.linalg.inv(to_a)
    if not (shown := overlay(fine_a, fine_b, onto, project(to_a, centre[None])[0], pixels)):
        return None
    return Overlay(shown.a, shown.b, shown.valid, shown.from_a @ to_a, shown.from_b @ to_b)


def square(side: float) -> np.ndarray:
    return np.ones((round(side / 2) * 2 + 1,) * 2, np.uint8)


def inks_of(shown: Overlay, stroke: float) -> Inks:
    """Ink is whatever is thinner than `stroke`, and darker than its ground. Or else lighter."""
    valid = cv2.erode(shown.valid, square(6), borderValue=0) > 0
    detail = cv2.subtract(shown.a, cv2.blur(shown.a, (9, 9)), dtype=cv2.CV_32F)[::3, ::3]
    is_light = (detail**3)[valid[::3, ::3]].sum() > 0
    inks, papers = [], []
    for image in (shown.a, shown.b):
        grey = ~image if is_light else image
        paper = cv2.morphologyEx(cv2.blur(grey, (3, 3)), cv2.MORPH_CLOSE, square(stroke))
        papers.append(paper)
        ink = cv2.subtract(paper, grey) * valid
        some = np.append(ink[::3, ::3][valid[::3, ::3]], np.uint8(0))
        grain, level = np.median(some), cv2.threshold(some, 0, 1, cv2.THRESH_OTSU)[0]
        inks.append(cv2.subtract(ink, float(grain)) / np.float32(max(2 * (level - grain), 8)))
    return Inks(inks, papers, valid)


def _marks_in(ink: np.ndarray) -> np.ndarray:
    """The box of each mark that is more than a speck."""
    boxes = cv2.connectedComponentsWithStats((ink > INKED).view(np.uint8))[2][1:, :4]
    return boxes[boxes[:, 2:].min(axis=1) > 1]


def straightened(a: np.ndarray, b: np.ndarray, letter: float) -> tuple[np.ndarray, float]:
    """b with its words on a's, and how far the usual one had to go. Paper is never quite flat.

    Each patch that is followed spans several letters, so that none can be bent into another.
    """
    grid = tuple(max(round(side / letter / 3), 2) for side in a.shape[::-1])
    ours, theirs = (cv2.pyrDown(cv2.convertScaleAbs(one, alpha=180)) for one in (a, b))
    weights = np.minimum(*(cv2.resize(one, grid, interpolation=cv2.INTER_AREA) for one in (a, b)))
    cells = np.argwhere(weights > 0.03)
    if not len(cells):
        return b, 0
    spots = np.float32((cells[:, ::-1] + 0.5) * np.divide(ours.shape[::-1], grid))
    patch = square(2.2 * letter + 4).shape
    moved, found, error = cv2.calcOpticalFlowPyrLK(
        ours, theirs, spots, None, winSize=patch, maxLevel=2
    )
    flow, trust = np.zeros((*weights.shape, 2), np.float32), np.zeros_like(weights)
    flow[*cells.T] = 2 * (moved - spots)
    # A patch whose letters differ goes astray, and then follows its neighbours instead.
    trust[*cells.T] = (weights[*cells.T] * 180 / (np.where(found, error, np.inf)[:, 0] + 2)) ** 2
    for _ in range(3):
        usual = _spread(flow, trust, 1.5)
        agreed = trust / (1 + np.square(flow - usual).sum(axis=2) / (0.15 * letter) ** 2) ** 2
        trust = np.sqrt(trust * agreed)
    flow = _spread(flow, agreed, 0.5)
    how = cv2.INTER_LINEAR | cv2.WARP_RELATIVE_MAP
    straight = cv2.remap(b, cv2.resize(flow, a.shape[::-1]), None, how)
    return straight, float(np.median(np.hypot(*flow[*cells.T].T)))


def _spread(flow: np.ndarray, trust: np.ndarray, reach: float) -> np.ndarray:
    """The mean by trust around each cell, or further around where there is little."""
    sums = np.dstack([flow * trust[..., None], trust])
    sums = _blur(sums, reach) + 0.03 * _blur(sums, 4 * reach)
    return sums[..., :2] / (sums[..., 2:] + np.float32(1e-9))


def evened(a: np.ndarray, b: np.ndarray, letter: float) -> tuple[np.ndarray, np.ndarray]:
    """Both inks, as sharp and as bold as each other, and with 1 for the darkest ink nearby."""
    blurred = [_blur(one, max(letter / 14, 0.6)) for one in (a, b)]
    soft, sharp = sorted(blurred, key=_sharpness)
    softer = _blur(sharp, letter / 9)
    terms = [sharp, softer, _blur(softer, letter / 5), np.minimum(softer, np.float32(INKED))]
    inked = (soft[::3, ::3] + softer[::3, ::3] > INKED / 2).nonzero()
    design, wanted = np.array([one[::3, ::3][inked] for one in terms]), soft[::3, ::3][inked]
    trusted = design
    for _ in range(3):  # letters that differ must not pull the fit
        weights = np.linalg.solve(trusted @ design.T + 0.1 * np.eye(len(terms)), trusted @ wanted)
        trusted = design / (1 + np.square((wanted - weights @ design) / 0.15))
    made = np.tensordot(np.float32(weights), terms, 1)
    soft_dark, made_dark = _darkest_around(soft, letter), _darkest_around(made, letter)
    palest = 0.6 * max(float(np.median(np.append(soft_dark[::3, ::3][inked], 1))), 0.1)
    soft_ink, sharp_ink = soft / np.maximum(soft_dark, palest), made / np.maximum(made_dark, palest)
    return (soft_ink, sharp_ink) if soft is blurred[0] else (sharp_ink, soft_ink)


def _blur(ink: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(ink, square(4.5 * sigma + 1).shape, sigma)


def _sharpness(ink: np.ndarray) -> float:
    slopes = cv2.norm(ink[1:], ink[:-1]), cv2.norm(ink[:, 1:], ink[:, :-1])
    return float(np.hypot(*slopes)) / (cv2.norm(ink) + 1)


def _darkest_around(ink: np.ndarray, letter: float) -> np.ndarray:
    return cv2.blur(cv2.dilate(ink, square(2 * letter)), square(letter).shape)
