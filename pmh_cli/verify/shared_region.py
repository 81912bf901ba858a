"""The region that two pictures share, and how much of each picture that is."""

from dataclasses import dataclass

import cv2
import numpy as np

from pmh_cli.verify.homography import project, rescaling
from pmh_cli.verify.masks import CENTRALITY, pull
from pmh_cli.verify.picture import Picture
from pmh_cli.verify.pixel_agreement import BLANK, DIFFERENT, EDGE, OUTSIDE, SAME, Overlay, compare

_REGION = SAME + 1  # a cell that is the same, and in the main region
_WINDOW = 0.22  # share of a frame's area that the picture in it takes, at the least
_CLASHING = 0.07  # share of the cells. Duplicates stay under 0.04, and other captions reach 0.11
_NEIGHBOURS = np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class Side:
    """One picture's part in a match. Shares count what is not blank, the middle most."""

    share: float  # of its content, in the main region
    scattered: float  # of its content, the same anywhere
    framed: float  # of its content, within the other's frame
    overlap: float  # of its area, within the other's frame
    mask: np.ndarray  # (GRID, GRID): the region, with the blank cells that it encloses
    outline: np.ndarray  # the region's convex hull, in the view's pixels


@dataclass(frozen=True)
class Shared:
    a: Side
    b: Side
    agreement: float  # share of the content in both frames that is the same
    ring: bool  # the region only surrounds something that differs, as a frame does
    blanks_match: bool  # the blank parts have one tone in both
    confirmed: int  # matched features around which the pixels agree too
    clashing: bool  # too much is plainly unlike for the two to be duplicates

    @property
    def strength(self) -> float:
        return self.a.share + self.b.share


def shared_region(a: Picture, b: Picture, shown: Overlay, spots: np.ndarray) -> Shared | None:
    """`spots` are the matched features, in a's view."""
    states, clashes = compare(shown)
    same = (states == SAME).astype(np.uint8)
    if same.sum() < 4:
        return None
    # Blank gaps of a cell or two are bridged; a cell that differs never is.
    near = cv2.dilate(same | (states == EDGE), _NEIGHBOURS) & (states != DIFFERENT)
    _, labels = cv2.connectedComponents(near, connectivity=4)
    main = (labels == np.bincount(labels[same > 0]).argmax()) & (same > 0)
    agreement = same.sum() / (states >= DIFFERENT).sum()
    # When nearly everything agrees, islands are parts of one picture rather than chance.
    whole = agreement > 0.85
    hull = cv2.convexHull(cv2.findNonZero(same if whole else main.astype(np.uint8)))
    enclosed = cv2.fillConvexPoly(np.zeros_like(same), hull, 1) > 0
    states[same > 0 if whole else main] = _REGION
    filled = enclosed & (states != DIFFERENT) & (states != OUTSIDE)
    cells = (states.shape[1], states.shape[0])
    square = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
    outline = project(
        rescaling(cells, shown.size), (hull.reshape(-1, 1, 2) + square).reshape(-1, 2)
    )

    def side(picture: Picture, to_canvas: np.ndarray) -> Side:
        coded = pull(states + 8 * filled.astype(np.uint8), to_canvas, picture.view_size, shown.size)
        state = coded & 7
        # Content beyond the other's frame counts as different, but not as framed.
        counts, weights = (
            np.bincount(state.ravel(), by, 8).tolist() for by in (None, CENTRALITY.ravel())
        )
        beyond = (state == OUTSIDE) & (picture.content if counts[OUTSIDE] else False)
        within, total = (
            sum(counts[DIFFERENT:]),
            sum(weights[DIFFERENT:]) + np.vdot(CENTRALITY, beyond),
        )
        return Side(
            weights[_REGION] / max(float(total), 1e-6),
            sum(weights[SAME:]) / max(float(total), 1e-6),
            within / max(within + int(np.count_nonzero(beyond)), 1),
            1 - counts[OUTSIDE] / state.size,
            coded >= 8,
            project(np.linalg.inv(to_canvas), outline),
        )

    return Shared(
        side(a, shown.from_a),
        side(b, shown.from_b),
        float(agreement),
        _is_ring(states, enclosed),
        _blanks_match(shown, states),
        _count_on(same, project(rescaling(shown.size, cells) @ shown.from_a, spots)),
        clashes > _CLASHING,
    )


def _count_on(mask: np.ndarray, spots: np.ndarray) -> int:
    x, y = np.clip(np.rint(spots), 0, np.subtract(mask.shape[::-1], 1)).astype(int).T
    return int(mask[y, x].sum())


def _is_ring(states: np.ndarray, enclosed: np.ndarray) -> bool:
    """Whether the region is wrapped round a hole that is most of it, or that is a central window.

    What is spliced into a photo is smaller, or has a shape of its own.
    """
    unlike = (enclosed & (states < SAME) & (states != EDGE)).astype(np.uint8)
    if cv2.countNonZero(unlike) < _WINDOW * np.count_nonzero(enclosed):
        return False
    _, labels, stats, centres = cv2.connectedComponentsWithStats(unlike, connectivity=4)
    largest = 1 + int(stats[1:, cv2.CC_STAT_AREA].argmax())
    hole, everything = labels == largest, np.argwhere(enclosed)[:, ::-1]
    size = hole.sum() / len(everything)
    span = np.ptp(everything, axis=0) + 1
    off_centre = np.abs(centres[largest] - everything.mean(axis=0)) / span
    if size < _WINDOW or off_centre.max() > 0.15 or (states[hole] == DIFFERENT).mean() < 0.3:
        return False
    cells = cv2.findNonZero(hole.astype(np.uint8))
    sides = cv2.minAreaRect(cells)[1]
    square = len(cells) / ((sides[0] + 1) * (sides[1] + 1))
    # A window in the middle fills its box as an oval does, or looks the same upside down.
    even = _count_on(hole, 2 * centres[largest] - cells.reshape(-1, 2)) / len(cells)
    window = off_centre.max() < 0.05 and (square > 0.76 or even > 0.92)
    return bool(size > 0.45 or square > 0.85 or window)


def _blanks_match(shown: Overlay, states: np.ndarray) -> bool:
    a, b = (
        cv2.resize(image, states.shape[::-1], interpolation=cv2.INTER_NEAREST).astype(np.int16)
        for image in (shown.a, shown.b)
    )
    blank = states == BLANK
    return not blank.any() or float(np.mean(np.abs(a - b)[blank] > 8)) < 0.1
