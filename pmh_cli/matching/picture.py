"""An image as matching sees it, and conversions between its sizes.

Coordinates put pixel centres at whole numbers. There are three sizes: the full image, the
*frame* that SIFT saw, and the *view* that pixels are compared at.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from pmh_cli import sources
from pmh_cli.base.members import Box, Size
from pmh_cli.base.pairs import GRID
from pmh_cli.features.extraction import Features
from pmh_cli.images.decode import decode
from pmh_cli.images.geometry import beyond_horizon, bounding_box, corners, project, rescaling

VIEW_PIXELS = 390_000  # enough to tell one line of print from another. Half to twice this will do
_FINEST_PIXELS = 16_000_000


@dataclass(eq=False)
class Picture:
    path: str
    size: Size  # full size, as displayed
    features: Features
    global_descriptor: np.ndarray | None = None  # (1, bytes)
    loaded: np.ndarray | None = None  # the view, if it has been decoded
    truncated: bool = False
    hole: Box | None = None  # of its template, in the view, if the features are of that alone

    @property
    def view(self) -> np.ndarray:
        if self.loaded is None:
            self.loaded = sources.read(self.path, decode, VIEW_PIXELS // 2, roughly=True)[0]
        return self.loaded

    @cached_property
    def colours(self) -> np.ndarray:
        """The view in YCrCb. Only for a whole file."""
        rgb = sources.read(self.path, decode, VIEW_PIXELS // 2, True, roughly=True)[0]
        return cv2.cvtColor(cv2.resize(rgb, self.view_size), cv2.COLOR_RGB2YCrCb)

    def enlarged(self, zoom: float) -> np.ndarray:
        """The view at `zoom` times its size or more, as far as the file has the pixels."""
        if zoom < 1.2 or self.size == self.view_size:
            return self.view
        return _finer(self, 2 ** math.ceil(math.log2(zoom / 1.2)))

    @property
    def view_size(self) -> Size:
        return self.view.shape[1], self.view.shape[0]

    @cached_property
    def frame_to_view(self) -> np.ndarray:
        return rescaling(self.features.frame, self.view_size)

    def part(self, box: Box) -> "Picture":
        """A box of the view as a picture of its own, with the features that lie in it."""
        x, y, width, height = box
        scale = rescaling(self.view_size, self.features.frame).diagonal()[:2]
        frame = np.maximum(np.rint(scale * (width, height)), 1).astype(int)
        points = self.features.points - np.array([*scale * (x, y), 0, 0], np.float32)
        kept = ((points[:, :2] >= 0) & (points[:, :2] < frame)).all(axis=1)
        features = Features(tuple(frame.tolist()), points, self.features.descriptors).only(kept)
        view = np.ascontiguousarray(self.view[y : y + height, x : x + width])
        return Picture(self.path, (width, height), features, loaded=view)

    @cached_property
    def content(self) -> np.ndarray:
        """(GRID, GRID) bool: where the picture is not blank."""
        small = cv2.resize(self.view, (6 * GRID, 6 * GRID), interpolation=cv2.INTER_LINEAR)
        edges = cv2.absdiff(cv2.blur(small, (2, 2), anchor=(0, 0)), cv2.blur(small, (6, 6)))
        energy = cv2.resize(edges.astype(np.float32), (GRID, GRID), interpolation=cv2.INTER_AREA)
        return energy >= min(0.6, 0.3 * float(energy.max()))


@lru_cache(maxsize=4)
def _finer(picture: Picture, zoom: int) -> np.ndarray:
    pixels = min(picture.view.size * zoom**2 * 9 // 10, _FINEST_PIXELS)
    return sources.read(picture.path, decode, pixels, roughly=True)[0]


def full_size(a: Picture, b: Picture, views: np.ndarray) -> np.ndarray:
    """A homography between the views, as one between the full images."""
    return rescaling(b.view_size, b.size) @ views @ rescaling(a.size, a.view_size)


def frames_outline(homography: np.ndarray, a: Picture, b: Picture) -> np.ndarray:
    """The part of a's frame that is within b's."""
    own, other = corners(a.size), project(np.linalg.inv(homography), corners(b.size))
    if beyond_horizon(other):
        return own
    # Moved a little, because edges that coincide upset the intersection.
    area, both = cv2.intersectConvexConvex(own.astype("f4"), (other + 0.01).astype("f4"))
    return both.reshape(-1, 2).astype(float) if area > 0 else own


def place(verdict: np.ndarray, a: Picture, b: Picture, outline: np.ndarray) -> None:
    """Set the verdict's boxes and covers, from the region's outline in a's full image."""
    verdict["box"][0], verdict["cover"][0] = extent(outline, a)
    verdict["box"][1], verdict["cover"][1] = extent(project(verdict["homography"], outline), b)


def extent(points: np.ndarray, picture: Picture) -> tuple[Box, float]:
    """The points' box, and the share of the picture that their hull takes."""
    points = np.clip(points, -0.5, np.subtract(picture.size, 0.5))
    area = cv2.contourArea(cv2.convexHull(points.astype(np.float32)))
    return bounding_box(points, picture.size), min(area / (picture.size[0] * picture.size[1]), 1.0)
