"""A decoded picture at some size, and its place in the full-size frame."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import cv2
import numpy as np

from pmh_cli import sources
from pmh_cli.base.members import Size
from pmh_cli.images.decode import ImageInfo, decode
from pmh_cli.images.geometry import rescaling

Bounds = tuple[int, int, int, int]  # left, top, right, bottom; the last two exclusive

_CACHED_PIXELS = 1_000_000  # larger decodes are not worth their memory
_ROUGH_PIXELS = 16_000_000  # nor are four times as many as this
_JPEG_FILL = 128
_BLOCK = 16  # the JPEG block in which the data ends is garbled, and its chroma spreads further


def corners_of(bounds: Bounds) -> np.ndarray:
    """The outer corners, as homogeneous columns."""
    left, top, right, bottom = np.subtract(bounds, 0.5)
    return np.array([[left, right, right, left], [top, top, bottom, bottom], [1, 1, 1, 1]])


def zoom(matrix: np.ndarray) -> float:
    """By how much an affine transform enlarges."""
    (a, b), (c, d) = matrix[:2, :2].tolist()
    return abs(a * d - b * c) ** 0.5


@dataclass(eq=False)
class View:
    rgb: np.ndarray  # or grey, if it was decoded without colour
    info: ImageInfo
    softness: float = 0.0  # variance of the blur that halving has added, in its own pixels

    @property
    def size(self) -> Size:
        return self.rgb.shape[1], self.rgb.shape[0]

    @property
    def bounds(self) -> Bounds:
        return 0, 0, *self.size

    @property
    def area(self) -> int:
        return self.rgb.shape[0] * self.rgb.shape[1]

    @property
    def full_size(self) -> Size:
        return self.info.width, self.info.height

    @property
    def reduced(self) -> bool:
        return self.size != self.full_size

    @cached_property
    def from_full(self) -> np.ndarray:
        return rescaling(self.full_size, self.size)

    @cached_property
    def grey(self) -> np.ndarray:
        return self.rgb if self.rgb.ndim == 2 else cv2.cvtColor(self.rgb, cv2.COLOR_RGB2GRAY)

    @cached_property
    def half(self) -> "View":
        width, height = self.size
        size = (max(1, width // 2), max(1, height // 2))
        # Averaging 2x2 pixels alone would fold fine patterns into coarse ones, unlike in each file.
        smooth = cv2.GaussianBlur(self.rgb, (5, 5), 0, borderType=cv2.BORDER_REFLECT)
        rgb = cv2.resize(smooth, size, interpolation=cv2.INTER_LINEAR)
        return View(rgb, self.info, (self.softness + 1.2) / 4)

    @cached_property
    def decoded(self) -> Bounds:
        """The part that holds picture: the rest of a truncated file is filled with one colour."""
        if not self.info.truncated:
            return self.bounds
        # An orientation tag can put the end of the data on any side.
        sides = (self.grey.T, self.grey, self.grey.T[::-1], self.grey[::-1])
        filled = [int((lines != lines[0, 0]).any(axis=1).argmax()) for lines in sides]
        side = max(range(4), key=lambda i: (sides[i][0, 0] == _JPEG_FILL, filled[i], i))
        lost = filled[side] + 3 + round(1.5 * _BLOCK * zoom(self.from_full))
        bounds = list(self.bounds)
        bounds[side] += lost if side < 2 else -lost
        return bounds[0], bounds[1], bounds[2], bounds[3]

    def onto(self, other: "View", homography: np.ndarray) -> np.ndarray:
        """A transform between the two full-size frames, for these views' pixels."""
        return other.from_full @ homography @ rescaling(self.size, self.full_size)

    def near(self, other: "View", homography: np.ndarray, most: float = 2.0) -> "View":
        """`other`, halved until it has under `most` pixels for each of this view's along a side."""
        while zoom(self.onto(other, homography)) >= most and min(other.size) > 1:
            other = other.half
        return other


class File(NamedTuple):
    path: str
    managed: bool = True  # false: it is seen without its colour profile

    def view(self, pixels: int, backdrop: int | None = None, *, colour: bool = True) -> View:
        """With at least so many pixels, and up to four times as many if the decoder gives those.

        Reducing it exactly would take longer than comparing the rest.
        """
        load = _recent if pixels <= _CACHED_PIXELS and backdrop is None else _load
        return load(self.path, pixels, backdrop, self.managed, colour)


def _load(path: str, pixels: int, backdrop: int | None, managed: bool, colour: bool) -> View:
    read = partial(decode, backdrop=backdrop, managed=managed, roughly=pixels < _ROUGH_PIXELS)
    return View(*sources.read(path, read, pixels, colour))


_recent = sources.cached(4)(_load)
