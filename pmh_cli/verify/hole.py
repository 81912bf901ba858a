"""The largest place where two aligned pictures differ: a window, a sticker or a caption."""

from dataclasses import dataclass

import cv2
import numpy as np

from pmh_cli.records import Size
from pmh_cli.records.verdicts import GRID
from pmh_cli.verify.homography import bounding_box, project, rescaling
from pmh_cli.verify.pixel_agreement import DIFFERENT, OUTSIDE, Overlay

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
