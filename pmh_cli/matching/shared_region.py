"""The region that two pictures share, and how much of each picture that is."""

from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np

from pmh_cli.base.members import Size
from pmh_cli.base.pairs import GRID
from pmh_cli.images.geometry import CENTRALITY, bounding_box, project, pull, rescaling
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.pixel_agreement import DIFFERENT, EDGE, OUTSIDE, SAME, Cells, Overlay, compare

# MERGED verify.hole
# The largest place where two aligned pictures differ: a window, a sticker or a caption.
_OTHER_TONE = 14  # grey levels. Two blank skies that differ by this are two skies


@dataclass(frozen=True)
class Hole:
    cells: np.ndarray  # on the canvas; it may be empty
    greys: np.ndarray  # (2, rows, columns): each picture at the middle of each cell
    boxes: np.ndarray  # (2, 4): left, top, right and bottom, in each picture's GRID
    contrast: float  # the median difference in grey levels, beyond that of exposure


def find_hole(
    shown: Overlay,
    states: np.ndarray,
    region: np.ndarray,
    enclosed: np.ndarray,
    view_sizes: tuple[Size, Size],
) -> Hole:
    size = (states.shape[1], states.shape[0])
    greys = np.array([cv2.resize(cv2.blur(image, (3, 3)), size) for image in (shown.a, shown.b)])
    # The exposure of b is made that of a, by the part that they share.
    known = (enclosed & (states != DIFFERENT) & (states != OUTSIDE)).view(np.uint8)
    (mean_a, spread_a), (mean_b, spread_b) = (cv2.meanStdDev(grey, mask=known) for grey in greys)
    apart = np.abs((greys[1] - mean_b) * ((spread_a + 1) / (spread_b + 1)) + mean_a - greys[0])
    unlike = ((states == DIFFERENT) | (apart > _OTHER_TONE)) & ~region & (states != OUTSIDE)
    solid = cv2.medianBlur(unlike.view(np.uint8), 3)
    count, labels, stats, _ = cv2.connectedComponentsWithStats(solid, connectivity=4)
    if count == 1:
        return Hole(solid > 0, greys, np.zeros((2, 4), np.uint8), 0.0)
    largest = 1 + int(stats[1:, cv2.CC_STAT_AREA].argmax())
    x, y, width, height = stats[largest, :4].tolist()
    rim = np.array([(0, 0), (width, 0), (width, height), (0, height)]) + np.array([x, y]) - 0.5
    boxes = np.zeros((2, 4), np.uint8)
    for box, to_canvas, view in zip(boxes, (shown.from_a, shown.from_b), view_sizes, strict=True):
        back = rescaling(view, (GRID, GRID)) @ np.linalg.inv(to_canvas)
        box[:] = bounding_box(project(back @ rescaling(size, shown.size), rim), (GRID, GRID))
        box[2:] += box[:2]
    cells = labels == largest
    return Hole(cells, greys, boxes, float(np.sort(apart[cells])[stats[largest, 4] // 2]))


# MERGED verify.shared_region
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
