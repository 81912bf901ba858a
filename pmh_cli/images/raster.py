"""A file's first frame as its decoder gives it, before it is turned or reduced."""

from dataclasses import dataclass

import numpy as np
from PIL import Image

from pmh_cli.base.errors import Unreadable
from pmh_cli.images.tones import DEEP_MODES

# Of a reduced picture, however thin. OpenCV's warps take no more than twice this.
_LONGEST_SIDE = 16_000


@dataclass
class Raster:
    image: Image.Image  # loaded, in any mode, not yet turned
    size: tuple[int, int]  # of the full frame, not yet turned
    format: str
    orientation: int = 1  # the EXIF turn that is still to be made
    reduction: int = 1  # full-size pixels along each side of one of `image`'s
    bits: int = 8
    camera: bool = False
    sealed: bool = False
    truncated: bool = False
    # (height, width, channels) at native depth, where `image` holds less
    samples: np.ndarray | None = None
    array: np.ndarray | None = None  # 8-bit RGB or grey, in place of `image`'s pixels

    @property
    def displayed_size(self) -> tuple[int, int]:
        return self.size[::-1] if self.orientation >= 5 else self.size

    @property
    def lost_bits(self) -> bool:
        """Whether the file has more than 8 bits, of which the decoder gave only 8."""
        return self.bits > 8 and self.samples is None and self.image.mode not in DEEP_MODES


def check_size(width: int, height: int, max_pixels: int) -> None:
    if width * height > max_pixels:
        raise Unreadable(
            f"{width:,} x {height:,} pixels is over the limit of {max_pixels:,}; "
            "--max-pixels raises it"
        )


def reduced_size(size: tuple[int, int], pixels: int | None) -> tuple[int, int]:
    """The same shape with about this area, and never larger."""
    width, height = size
    if pixels is None:
        return size
    scale = min((pixels / (width * height)) ** 0.5, _LONGEST_SIDE / max(size), 1)
    return max(1, round(width * scale)), max(1, round(height * scale))


def turned(array: np.ndarray, orientation: int) -> np.ndarray:
    """A view of the array as it is displayed."""
    if orientation >= 5:
        array = array.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        array = array[:, ::-1]
    if orientation in (3, 4, 7, 8):
        array = array[::-1]
    return array


def unturned(array: np.ndarray, orientation: int) -> np.ndarray:
    """A view of a displayed array as a file with this orientation stores it."""
    return turned(array, {6: 8, 8: 6}.get(orientation, orientation))
