"""The region that two pictures share, how much of each picture that is, and its largest hole."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from pmh_cli.base.compiled import kernel
from pmh_cli.base.members import Size
from pmh_cli.base.pairs import GRID
from pmh_cli.images.geometry import CENTRALITY, bounding_box, corners, project, rescaling
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.pixel_agreement import DIFFERENT, EDGE, OUTSIDE, SAME, Cells, Overlay, compare

_NEARLY_ALL = 0.85  # of what both frames hold
_REGION = SAME + 1  # a cell that is the same, and in the region
_CELL = corners((1, 1))
_CLASHING = 0.07  # share of the cells. Duplicates stay under 0.04, and other captions reach 0.11
_NEIGHBOURS = np.ones((3, 3), np.uint8)
_OTHER_TONE = 14  # grey levels. Two blank skies that differ by this are two skies


@dataclass(frozen=True)
class Hole:
    """The largest place where the two differ: what a template surrounds, or a sticker."""

    cells: np.ndarray  # on the canvas; it may be empty
    greys: np.ndarray  # (2, rows, columns): each picture at the middle of each cell
    boxes: np.ndarray  # (2, 4): left, top, right and bottom, in each picture's GRID
    contrast: float  # the median difference in grey levels, beyond that of exposure


@dataclass(frozen=True)
class End:
    """One picture's part in a match. Shares count what is not blank, the middle most."""

    share: float  # of its content, in the region
    scattered: float  # of its content, the same anywhere
    framed: float  # of its content, within the other's frame
    overlap: float  # of its area, within the other's frame
    mask: np.ndarray  # (GRID, GRID): the region, with the blank cells that it encloses
    outline: np.ndarray  # the region's convex hull, in the view's pixels
    view_size: Size


@dataclass(frozen=True, repr=False)
class Shared:
    a: End
    b: End
    agreement: float  # share of the content in both frames that is the same
    confirmed: float  # share of the matched features around which the pixels agree too
    # On the canvas:
    shown: Overlay
    cells: Cells
    region: np.ndarray
    enclosed: np.ndarray  # the region's convex hull

    @property
    def strength(self) -> float:
        return self.a.share + self.b.share

    @property
    def is_half(self) -> bool:
        """Of either picture, which leaves no room for a better match."""
        return max(self.a.share, self.b.share) > 0.5

    @property
    def is_whole(self) -> bool:
        """Whether it is so much of both pictures that they may be duplicates."""
        return all(end.scattered >= 0.7 and end.framed >= 0.85 for end in (self.a, self.b))

    @property
    def clashing(self) -> bool:
        """Whether too much is plainly unlike for the two to be duplicates."""
        return self.cells.clashes > _CLASHING

    @cached_property
    def hole(self) -> Hole:
        return _find_hole(self)


def shared_region(a: Picture, b: Picture, shown: Overlay, spots: np.ndarray) -> Shared | None:
    """`spots` are the matched features, in a's view."""
    cells = compare(shown)
    states = cells.states.copy()
    size = states.shape[1], states.shape[0]
    same = states == SAME
    if np.count_nonzero(same) < 4:
        return None
    to_cells = rescaling(shown.size, size)
    from_a, from_b = to_cells.dot(shown.from_a), to_cells.dot(shown.from_b)
    at = np.rint(project(from_a, spots))
    x, y = np.minimum(np.maximum(at, 0), (size[0] - 1, size[1] - 1)).astype(int).T
    agreement = np.count_nonzero(same) / np.count_nonzero(states >= DIFFERENT)
    # When nearly everything agrees, islands are parts of one picture rather than chance.
    region = same if agreement > _NEARLY_ALL else _backed(states, x, y)
    hull = cv2.convexHull(cv2.findNonZero(region.view(np.uint8)))
    enclosed = cv2.fillConvexPoly(np.zeros_like(states), hull, 1) > 0
    states[region] = _REGION
    outline = (hull.reshape(-1, 1, 2) + _CELL).reshape(-1, 2)
    end_a = _end(a, states, enclosed, from_a, outline)
    end_b = _end(b, states, enclosed, from_b, outline)
    confirmed = np.count_nonzero(same[y, x]) / len(x)
    return Shared(end_a, end_b, agreement, confirmed, shown, cells, region, enclosed)


def _end(
    picture: Picture,
    states: np.ndarray,
    enclosed: np.ndarray,
    to_cells: np.ndarray,
    outline: np.ndarray,
) -> End:
    """`to_cells` maps its view onto the cells of the canvas, where the other arguments lie."""
    onto = to_cells.dot(rescaling((GRID, GRID), picture.view_size))
    mask, beyond = np.zeros((2, GRID, GRID), bool)
    counts, weights = _tally(states, enclosed, onto, mask, beyond).tolist()
    # Content beyond the other's frame counts as different, but not as framed.
    lacking = CENTRALITY[beyond & picture.content] if counts[OUTSIDE] else np.zeros(0)
    within = sum(counts[DIFFERENT:])
    total = max(sum(weights[DIFFERENT:]) + float(lacking.sum()), 1e-6)
    return End(
        share=weights[_REGION] / total,
        scattered=sum(weights[SAME:]) / total,
        framed=within / max(within + len(lacking), 1),
        overlap=1 - counts[OUTSIDE] / GRID**2,
        mask=mask,
        outline=project(cv2.invert(to_cells)[1], outline),
        view_size=picture.view_size,
    )


@kernel
def _tally(
    states: np.ndarray, enclosed: np.ndarray, h: np.ndarray, mask: np.ndarray, beyond: np.ndarray
) -> np.ndarray:
    """The number of a picture's GRID cells in each state, and the sum of their centrality.

    `h` maps them onto `states`. It also fills in the End's `mask`, and which cells are `beyond`.
    """
    (rows, columns), tally = states.shape, np.zeros((2, _REGION + 1))
    for v in range(GRID):
        for u in range(GRID):
            depth, state = h[2, 0] * u + h[2, 1] * v + h[2, 2], OUTSIDE
            x = (h[0, 0] * u + h[0, 1] * v + h[0, 2]) / depth + 0.5
            y = (h[1, 0] * u + h[1, 1] * v + h[1, 2]) / depth + 0.5
            if depth > 1e-9 and 0 <= x < columns and 0 <= y < rows:
                state = states[int(y), int(x)]
                mask[v, u] = enclosed[int(y), int(x)] and state != DIFFERENT and state != OUTSIDE
            beyond[v, u] = state == OUTSIDE
            tally[0, state] += 1
            tally[1, state] += CENTRALITY[v, u]
    return tally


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
    merits = np.where(sizes > 0, spots * same.size + sizes, 0)  # by spots, and then by size
    backed[merits.argmax()] = True
    return backed[labels] & same


def _find_hole(shared: Shared) -> Hole:
    shown, states = shared.shown, shared.cells.states
    size = (states.shape[1], states.shape[0])
    greys = np.array([cv2.resize(cv2.blur(image, (3, 3)), size) for image in (shown.a, shown.b)])
    # The exposure of b is made that of a, by the part that they share.
    known = (shared.enclosed & (states != DIFFERENT) & (states != OUTSIDE)).view(np.uint8)
    (mean_a, spread_a), (mean_b, spread_b) = (cv2.meanStdDev(grey, mask=known) for grey in greys)
    apart = np.abs((greys[1] - mean_b) * ((spread_a + 1) / (spread_b + 1)) + mean_a - greys[0])
    unlike = ((states == DIFFERENT) | (apart > _OTHER_TONE)) & ~shared.region & (states != OUTSIDE)
    solid = cv2.medianBlur(unlike.view(np.uint8), 3)
    count, labels, stats, _ = cv2.connectedComponentsWithStats(solid, connectivity=4)
    if count == 1:
        return Hole(solid > 0, greys, np.zeros((2, 4), np.uint8), 0.0)
    largest = 1 + int(stats[1:, cv2.CC_STAT_AREA].argmax())
    x, y, width, height, area = stats[largest].tolist()
    rim = corners((width, height)) + np.array([x, y])
    boxes = np.zeros((2, 4), np.uint8)
    ends = (shared.a, shown.from_a), (shared.b, shown.from_b)
    for box, (end, to_canvas) in zip(boxes, ends, strict=True):
        back = rescaling(end.view_size, (GRID, GRID)) @ np.linalg.inv(to_canvas)
        box[:] = bounding_box(project(back @ rescaling(size, shown.size), rim), (GRID, GRID))
        box[2:] += box[:2]
    cells = labels == largest
    return Hole(cells, greys, boxes, float(np.sort(apart[cells])[area // 2]))
