"""Where two aligned pictures show the same thing.

Inliers alone mislead, because letters, toolbars and watermarks do match. So one picture is laid
over the other, and their gradients are correlated window by window.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from pmh_cli.compiled import kernel
from pmh_cli.matching.geometry import fit_transform
from pmh_cli.matching.picture import rescaling
from pmh_cli.matching.regions import Size, corners, project, scale_at

# What is known of each cell.
OUTSIDE, BLANK, DIFFERENT, SAME = range(4)

_CANVAS_PIXELS = 160_000
_CELLS = 2000  # on a canvas; a window is 3 × 3 of them
_CORRELATION = 0.6
_FAINT, _CLEAR = 0.5, 1.6  # gradient, in grey levels a pixel, of texture that may and must agree
_SUMS = 14


@dataclass(frozen=True)
class Overlay:
    """The part that two views have in common, both drawn on one canvas at the coarser scale."""

    a: np.ndarray
    b: np.ndarray
    valid: np.ndarray  # uint8: where both have pixels
    from_a: np.ndarray  # from a's view to the canvas
    from_b: np.ndarray

    @property
    def size(self) -> Size:
        return self.a.shape[1], self.a.shape[0]


def overlay(
    a: np.ndarray, b: np.ndarray, homography: np.ndarray, centre: np.ndarray
) -> Overlay | None:
    """`centre` is a point of `a` in the matched part. None if too little is in common."""
    zoom = scale_at(homography, centre)
    if zoom < 1 - 1e-6:
        turned = overlay(b, a, np.linalg.inv(homography), project(homography, centre[None])[0])
        return turned and Overlay(turned.b, turned.a, turned.valid, turned.from_b, turned.from_a)
    size_a, size_b = a.shape[::-1], b.shape[::-1]
    outline = project(np.linalg.inv(homography), corners(size_b))
    outline = corners(size_a) if outline.min() < -1e8 else outline
    low = np.clip(np.ceil(outline.min(axis=0) + 0.01), 0, size_a).astype(int)
    high = np.clip(np.floor(outline.max(axis=0) + 0.99), 0, size_a).astype(int)
    part = tuple((high - low).tolist())
    shrink = min((_CANVAS_PIXELS / max(part[0] * part[1], 1)) ** 0.5, 1)
    size = (round(part[0] * shrink), round(part[1] * shrink))
    if min(size) < 16:
        return None
    from_a = rescaling(part, size) @ np.array([[1, 0, -low[0]], [0, 1, -low[1]], [0, 0, 1]])
    from_b = from_a @ np.linalg.inv(homography)
    small = tuple(max(round(side * min(shrink / zoom, 1)), 2) for side in size_b)
    warp = from_b @ rescaling(small, size_b)
    shown_b = cv2.warpPerspective(_shrunk(b, small), warp, size, borderMode=cv2.BORDER_REPLICATE)
    valid = cv2.warpPerspective(np.ones(small[::-1], np.uint8), warp, size, flags=cv2.INTER_NEAREST)
    shown_a = _shrunk(a[low[1] : high[1], low[0] : high[0]], size)
    return Overlay(shown_a, shown_b, valid, from_a, from_b)


def _shrunk(image: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    gentle = size[0] > 0.6 * image.shape[1]  # the smoothing that follows removes what aliases
    return cv2.resize(image, size, interpolation=cv2.INTER_LINEAR if gentle else cv2.INTER_AREA)


@kernel
def _cell_sums(a: np.ndarray, b: np.ndarray, valid: np.ndarray, cell: int, step: int) -> np.ndarray:
    """For each cell: a count, both gradients, and the products that their covariances need."""
    height, width = a.shape
    rows, columns = max(height // cell, 1), max(width // cell, 1)
    sums = np.zeros((rows, columns, _SUMS), np.float32)
    for y in range(1, height - 1, step):
        for x in range(1, width - 1, step):
            if valid[y, x]:
                ax, ay = a[y, x + 1] - a[y, x - 1], a[y + 1, x] - a[y - 1, x]
                bx, by = b[y, x + 1] - b[y, x - 1], b[y + 1, x] - b[y - 1, x]
                s = sums[y * rows // height, x * columns // width]
                s[0] += 1
                s[1] += ax
                s[2] += ay
                s[3] += bx
                s[4] += by
                s[5] += ax * ax
                s[6] += ax * ay
                s[7] += ay * ay
                s[8] += bx * bx
                s[9] += bx * by
                s[10] += by * by
                s[11] += ax * bx
                s[12] += (ax * by + ay * bx) / 2
                s[13] += ay * by
    return sums


def compare(shown: Overlay) -> np.ndarray:
    """Each cell of the canvas as OUTSIDE, BLANK, DIFFERENT or SAME."""
    cell = max(round((shown.a.size / _CELLS) ** 0.5), 4)
    sigma = max(cell / 6, 0.9)
    a, b = (cv2.GaussianBlur(x.astype(np.float32), (0, 0), sigma) for x in (shown.a, shown.b))
    step = 2 if cell > 6 else 1
    sums = _cell_sums(a, b, shown.valid, cell, step)
    window = cv2.split(cv2.boxFilter(sums, -1, (3, 3), borderType=cv2.BORDER_CONSTANT))
    _, ax, ay, bx, by, *products = (total / np.maximum(window[0], 1e-6) for total in window)
    means = (ax * ax, ax * ay, ay * ay, bx * bx, bx * by, by * by)
    means += (ax * bx, (ax * by + ay * bx) / 2, ay * by)  # type: ignore[assignment]
    own_a, own_b, shared = (np.array(products) - means).reshape(3, 3, *ax.shape)  # xx, xy, yy
    energy_a, energy_b = (np.maximum(own[0] + own[2], 1e-6) for own in (own_a, own_b))

    # Whitening makes both directions count, so that stripes and lines of print cannot agree
    # merely by running the same way.
    xx, xy, yy = own_a / energy_a + own_b / energy_b
    weights = np.array([yy + 0.5, -2 * xy, xx + 0.5])
    across, within_a, within_b = ((weights * m).sum(axis=0) for m in (shared, own_a, own_b))
    correlation = across / np.sqrt(np.maximum(within_a * within_b, 1e-9))

    covered = sums[:, :, 0] > 0.5 * (cell / step) ** 2
    texture_a, texture_b = (_relative(energy, covered) for energy in (energy_a, energy_b))
    states = np.full(covered.shape, BLANK, np.uint8)
    states[np.maximum(texture_a, texture_b) > _CLEAR] = DIFFERENT
    states[(np.minimum(texture_a, texture_b) > _FAINT) & (correlation > _CORRELATION)] = SAME
    return states * covered


def _relative(energy: np.ndarray, covered: np.ndarray) -> np.ndarray:
    """Gradient strength, raised in a picture that is faint all over."""
    strength = np.sqrt(energy) / 2  # the differences span two pixels
    strong = float(
        np.partition(strength * covered, -1 - energy.size // 20, None)[-1 - energy.size // 20]
    )
    return strength * min(max(6 / max(strong, 1e-3), 1), 4)


def realign(shown: Overlay, homography: np.ndarray, mirrored: bool) -> np.ndarray:
    """A homography between the views that follows the pixels, also where features were few."""
    a, b = (_evened(image) for image in (shown.a, shown.b))
    spacing = max((a.size / 400) ** 0.5, 5)
    spots = cv2.goodFeaturesToTrack(a, 150, 0.02, spacing, mask=shown.valid, blockSize=5)
    if spots is None:
        return homography
    moved, found, error = cv2.calcOpticalFlowPyrLK(a, b, spots, None, winSize=(15, 15), maxLevel=2)
    tracked = (found[:, 0] > 0) & (error[:, 0] < 22)
    if tracked.sum() < 10:
        return homography
    in_a = project(np.linalg.inv(shown.from_a), spots[tracked, 0])
    in_b = project(np.linalg.inv(shown.from_b), moved[tracked, 0])
    tolerance = 1.5 / scale_at(shown.from_b, in_b.mean(axis=0))
    better, inliers = fit_transform(in_a, in_b, tolerance, mirrored)
    return homography if better is None or inliers.sum() < 10 else better


def _evened(image: np.ndarray) -> np.ndarray:
    """Without local brightness and contrast, which tracking takes to be equal."""
    values = cv2.GaussianBlur(image.astype(np.float32), (0, 0), 1.0)
    values -= cv2.blur(values, (15, 15))
    spread = cv2.blur(np.abs(values), (21, 21)) + 2
    return np.clip(128 + 40 * values / spread, 0, 255).astype(np.uint8)
