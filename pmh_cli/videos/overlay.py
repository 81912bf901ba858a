"""Two timelines seen through one grid, which is laid over the region that both show.

Coordinates are shares of a picture's sides. A geometry is a homography from B's to A's. A still is
a timeline of one tick, and `closest_tick` finds it in a video.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_dilation, gaussian_filter, uniform_filter1d

from pmh_cli.base.timelines import SIDE

_GRID = 20  # cells along each side
_AROUND = 7  # ticks, against whose mean a tick's motion is measured
_SATURATION = 12.0  # grey levels. A small bright caption must not outweigh the picture
_LEAST_CELLS = 0.3 * _GRID**2
_CHUNK = 4096  # ticks
_RIM = 1.5 / SIDE  # of a box, into which the padding around it blurs
_FRAMES = np.array([[0, 0, 1, 1]] * 2)  # the boxes of two whole pictures
SEARCHED = 18_000  # ticks before and after a key frame that matched
_BRIGHTNESS = 0.05  # its weight for a still. A repost may change it, but it tells moments apart


@dataclass(frozen=True)
class View:
    """One timeline at the grid's points."""

    timeline: np.ndarray
    points: np.ndarray  # (_GRID², 2)

    def looks(self, ticks: np.ndarray) -> np.ndarray:
        """(ticks, _GRID²) grey levels. Both videos are blurred alike, whatever their scales."""
        x, y = np.clip(self.points * SIDE - 0.5, 0, SIDE - 1.001).T
        left, top = x.astype(int), y.astype(int)
        across, down = (x - left).astype(np.float32), (y - top).astype(np.float32)
        blur = [0, *(0.6 * np.ptp(axis) / _GRID for axis in (y, x))]
        found = np.empty((len(ticks), len(x)), np.float32)
        for start in range(0, len(ticks), _CHUNK):
            some = self.timeline[ticks[start : start + _CHUNK]]
            some = gaussian_filter(some, blur, output=np.float32, mode="nearest", truncate=2.5)
            rows = [
                some[:, row, left] * (1 - across) + some[:, row, left + 1] * across
                for row in (top, top + 1)
            ]
            found[start : start + _CHUNK] = rows[0] * (1 - down) + rows[1] * down
        return found


@dataclass(frozen=True)
class Overlay:
    a: View
    b: View

    @classmethod
    def of(
        cls, a: np.ndarray, b: np.ndarray, geometry: np.ndarray, boxes: np.ndarray = _FRAMES
    ) -> "Overlay | None":
        """Within a box of each. None if the two have too little in common there."""
        fine = _cells(np.zeros(2), np.ones(2), 2 * SIDE)
        theirs = _mapped(geometry, fine)
        shared = fine[_inside(theirs) & _in_box(theirs, boxes[0]) & _in_box(fine, boxes[1])]
        if len(shared) < 0.01 * len(fine):
            return None
        points = _cells(shared.min(axis=0), shared.max(axis=0), _GRID)
        found = cls(View(a, _mapped(geometry, points)), View(b, points))
        return found if found.shared.sum() >= _LEAST_CELLS else None

    @cached_property
    def shared(self) -> np.ndarray:
        return _inside(self.a.points)

    def uncovered(self, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        """The shared cells, less those where these looks keep differing, as under a caption."""
        differences = np.abs(_residuals(ours, theirs, self.shared)[0]).mean(axis=0)
        covered = differences > 4 + 3 * np.median(differences[self.shared])
        rest = self.shared & ~binary_dilation(covered.reshape(_GRID, _GRID)).ravel()
        return rest if rest.sum() >= _LEAST_CELLS else self.shared

    def refined(self, ticks_a: np.ndarray, ticks_b: np.ndarray) -> "Overlay":
        """With A's points moved so that these ticks agree best (Lucas and Kanade).

        Two key frames are seldom of one moment, so their homography holds some of the motion.
        """
        overlay, theirs = self, self.b.looks(ticks_b)
        basis = np.c_[_cells(-np.ones(2), np.ones(2), _GRID), np.ones(_GRID**2)]
        for _ in range(8):
            ours, points = overlay.a.looks(ticks_a), overlay.a.points.reshape(_GRID, _GRID, 2)
            residuals, weights, gain = _residuals(ours, theirs, overlay.shared)
            slopes = np.gradient(gain * ours.reshape(-1, _GRID, _GRID), axis=(1, 2))
            bases = np.tile(basis, (len(ours), 1))
            terms = np.hstack([slope.reshape(-1, 1) * bases for slope in slopes])
            weighted = (terms * weights.reshape(-1, 1)).T
            steps = np.linalg.solve(weighted @ terms + 10 * np.eye(6), weighted @ residuals.ravel())
            moves = np.clip(basis @ steps.reshape(2, 3).T, -1, 1)  # in cells: down, across
            down, across = (axis.reshape(-1, 2) for axis in np.gradient(points, axis=(0, 1)))
            moved = moves[:, :1] * down + moves[:, 1:] * across
            following = Overlay(View(self.a.timeline, overlay.a.points + moved), self.b)
            if following.shared.sum() < _LEAST_CELLS:
                break
            overlay = following
            if np.abs(moves).max() < 0.03:
                break
        return overlay


def closest_tick(timeline: np.ndarray, still: np.ndarray, geometry: np.ndarray, near: int) -> int:
    """`geometry` maps the still, which is a thumbnail, onto the key frame at the tick `near`."""
    ticks = np.arange(max(near - SEARCHED, 0), min(near + SEARCHED, len(timeline)))
    if not len(ticks) or not (overlay := Overlay.of(timeline, still[None], geometry)):
        return near
    looks, wanted = overlay.a.looks(ticks), overlay.b.looks(np.zeros(1, np.int64))
    gain = _residuals(looks[np.abs(ticks - near).argmin()][None], wanted, overlay.shared)[2]
    differences = (wanted - gain * looks)[:, overlay.shared]
    brighter = np.median(differences, axis=1)
    differences -= brighter[:, None]
    # The still lies between two ticks, so it is compared with the best blend of them.
    steps = np.diff(differences, axis=0, append=differences[-1:])
    shares = np.clip(-(differences * steps).sum(axis=1) / ((steps**2).sum(axis=1) + 1e-6), 0, 1)
    errors = np.sqrt(((differences + shares[:, None] * steps) ** 2).mean(axis=1))
    best = int((errors + _BRIGHTNESS * np.abs(brighter)).argmin())
    return int(ticks[best] + round(shares[best]))


def placed(geometry: np.ndarray) -> np.ndarray:
    """Where it puts the middle of each quarter of a picture."""
    return _mapped(geometry, _cells(np.zeros(2), np.ones(2), 2))


def motion_of(looks: np.ndarray) -> np.ndarray:
    """How each of consecutive ticks differs from those around it. What stands still is gone."""
    change = looks - uniform_filter1d(looks, _AROUND, axis=0, mode="nearest")
    return _SATURATION * np.tanh(change / _SATURATION)


def _residuals(
    ours: np.ndarray, theirs: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """What a robust fit of brightness and contrast leaves, its weights, and the contrast."""
    residuals = theirs - ours
    residuals = residuals - np.median(residuals[:, cells])
    for _ in range(3):
        spread = 2 + 3 * np.median(np.abs(residuals[:, cells]))
        weights = cells / (1 + (residuals / spread) ** 2) ** 2
        x, y = (looks - np.average(looks, weights=weights) for looks in (ours, theirs))
        ratio = np.average(x * y + 4, weights=weights) / np.average(x * x + 4, weights=weights)
        gain = float(np.clip(ratio, 0.4, 2.5))
        residuals = y - gain * x
    return residuals, weights, gain


def _mapped(geometry: np.ndarray, points: np.ndarray) -> np.ndarray:
    found = np.c_[points, np.ones(len(points))] @ geometry.T
    return found[:, :2] / np.where(np.abs(found[:, 2:]) > 1e-9, found[:, 2:], 1e-9)


def _cells(low: np.ndarray, high: np.ndarray, side: int) -> np.ndarray:
    shares = (np.mgrid[:side, :side][::-1].reshape(2, -1).T + 0.5) / side
    return low + shares * (high - low)


def _inside(points: np.ndarray) -> np.ndarray:
    return (np.abs(points - 0.5) < 0.5 - 0.4 / SIDE).all(axis=1)


def _in_box(points: np.ndarray, box: np.ndarray) -> np.ndarray:
    low, high = box[:2], box[:2] + box[2:]
    return ((points > low + _RIM * (low > 0)) & (points < high - _RIM * (high < 1))).all(axis=1)
