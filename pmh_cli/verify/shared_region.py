"""The region that two pictures share, and how much of each picture that is."""

from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np

from pmh_cli.verify.hole import Hole, find_hole
from pmh_cli.verify.homography import project, rescaling
from pmh_cli.verify.masks import CENTRALITY, pull
from pmh_cli.verify.picture import Picture
from pmh_cli.verify.pixel_agreement import DIFFERENT, EDGE, OUTSIDE, SAME, Cells, Overlay, compare

_NEARLY_ALL = 0.85  # of what both frames hold
_REGION = SAME + 1  # a cell that is the same, and in the region
_CLASHING = 0.07  # share of the cells. Duplicates stay under 0.04, and other captions reach 0.11
_NEIGHBOURS = np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class Side:
    """One picture's part in a match. Shares count what is not blank, the middle most."""

    share: float  # of its content, in the region
    scattered: float  # of its content, the same anywhere
    framed: float  # of its content, within the other's frame
    overlap: float  # of its area, within the other's frame
    mask: np.ndarray  # (GRID, GRID): the region, with the blank cells that it encloses
    outline: np.ndarray  # the region's convex hull, in the view's pixels
    view_size: tuple[int, int]


@dataclass(frozen=True)
class Shared:
    a: Side
    b: Side
    agreement: float  # share of the content in both frames that is the same
    confirmed: float  # share of the matched features around which the pixels agree too
    # On the canvas:
    shown: Overlay = field(repr=False)
    cells: Cells = field(repr=False)
    region: np.ndarray = field(repr=False)
    enclosed: np.ndarray = field(repr=False)  # the region's convex hull

    @property
    def strength(self) -> float:
        return self.a.share + self.b.share

    @property
    def is_half(self) -> bool:
        """Of either picture, which leaves no room for a better match."""
        return max(self.a.share, self.b.share) > 0.5

    @property
    def clashing(self) -> bool:
        """Whether too much is plainly unlike for the two to be duplicates."""
        return self.cells.clashes > _CLASHING

    @cached_property
    def hole(self) -> Hole:
        sizes = self.a.view_size, self.b.view_size
        return find_hole(self.shown, self.cells.states, self.region, self.enclosed, sizes)


def shared_region(a: Picture, b: Picture, shown: Overlay, spots: np.ndarray) -> Shared | None:
    """`spots` are the matched features, in a's view."""
    cells = compare(shown)
    states, size = cells.states.copy(), (cells.states.shape[1], cells.states.shape[0])
    same = states == SAME
    if np.count_nonzero(same) < 4:
        return None
    at = np.rint(project(rescaling(shown.size, size) @ shown.from_a, spots))
    x, y = np.clip(at, 0, np.subtract(size, 1)).astype(int).T
    agreement = np.count_nonzero(same) / np.count_nonzero(states >= DIFFERENT)
    # When nearly everything agrees, islands are parts of one picture rather than chance.
    region = same if agreement > _NEARLY_ALL else _backed(states, x, y)
    hull = cv2.convexHull(cv2.findNonZero(region.view(np.uint8)))
    enclosed = cv2.fillConvexPoly(np.zeros_like(states), hull, 1) > 0
    states[region] = _REGION
    filled = enclosed & (states != DIFFERENT) & (states != OUTSIDE)
    square = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
    outline = project(rescaling(size, shown.size), (hull.reshape(-1, 1, 2) + square).reshape(-1, 2))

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
            picture.view_size,
        )

    sides, confirmed = (side(a, shown.from_a), side(b, shown.from_b)), same[y, x].sum() / len(x)
    return Shared(*sides, agreement, float(confirmed), shown, cells, region, enclosed)


def _backed(states: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The parts that agree and hold matched features, so that a stripe does not end the region.

    The part that holds most always counts.
    """
    same = states == SAME
    # Blank gaps of a cell or two are bridged; a cell that differs never is.
    near = cv2.dilate((same | (states == EDGE)).view(np.uint8), _NEIGHBOURS) & (states != DIFFERENT)
    count, labels = cv2.connectedComponents(near, connectivity=4)
    sizes, spots = (np.bincount(some, minlength=count) for some in (labels[same], labels[y, x]))
    backed = spots > 1
    backed[np.argmax((spots * same.size + sizes) * (sizes > 0))] = True
    return backed[labels] & same
