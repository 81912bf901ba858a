"""A file's picture as it is displayed: upright, opaque, 8-bit, at the size asked for."""

import math
from dataclasses import dataclass
from typing import BinaryIO

import cv2
import numpy as np

from pmh_cli.base.errors import Unreadable
from pmh_cli.base.members import Size
from pmh_cli.images import tones
from pmh_cli.images.bare_jpeg import decode_directly, read_bare, reduction_to
from pmh_cli.images.raster import Raster, reduced_size
from pmh_cli.images.readers import Wanted, read_raster, silenced

_FLIPS = {2: 1, 6: 1, 3: -1, 7: -1, 4: 0, 8: 0}  # OpenCV's code for each EXIF orientation


@dataclass(frozen=True)
class ImageInfo:
    width: int  # full size as displayed
    height: int
    format: str
    bits: int = 8  # for each channel
    alpha: bool = False  # some pixel is not opaque
    camera: bool = False  # has camera metadata
    sealed: bool = False  # it has more frames, pages or bands than are compared, or is RAW
    truncated: bool = False
    profile: str = ""  # equal for equivalent colour profiles, and empty for sRGB or none


def decode(
    file: BinaryIO,
    pixels: int | None,
    colour: bool = False,
    *,
    max_pixels: int = 2**31,
    backdrop: int | None = None,
    managed: bool = True,
    roughly: bool = False,
) -> tuple[np.ndarray, ImageInfo]:
    """The first frame as uint8, HxW grey or HxWx3 RGB, reduced to about `pixels` if it is larger.

    The result spans exactly the full frame: x_full + 0.5 = (x + 0.5) * width / result_width.
    Transparency shows the grey level `backdrop`; by default white, or dark behind a light drawing.
    Unless it is `managed`, the colour profile is left out. `roughly` saves the last and
    slowest step of reducing, and gives up to about four times `pixels`.
    """
    if (jpeg := read_bare(file)) and math.prod(jpeg.size) <= max_pixels:
        size = reduced_size(jpeg.size, pixels)
        reduction = reduction_to(jpeg.size, size)
        with silenced():
            array = decode_directly(jpeg.data, reduction, colour)
        if array is not None:
            array = _spanning(array, reduction, jpeg.size, None if roughly else size)
            return array, ImageInfo(*jpeg.size, "JPEG")
    wanted = Wanted(max_pixels, pixels, grey=not colour, managed=managed, as_array=True)
    raster = read_raster(file, wanted)
    try:
        flattener = tones.Flattener(raster.image, colour, backdrop)
        array = _reduced(raster, flattener, reduced_size(raster.size, pixels), roughly)
        array = flattener.finish(array, colour)
    except (ValueError, OSError) as error:
        raise Unreadable(f"unsupported {raster.format} file: {error}") from error
    info = ImageInfo(
        *raster.displayed_size,
        raster.format,
        raster.bits,
        flattener.alpha,
        raster.camera,
        raster.sealed,
        raster.truncated,
        flattener.profile.name if flattener.profile else "",
    )
    return _upright(array, raster.orientation), info


def _upright(array: np.ndarray, orientation: int) -> np.ndarray:
    """As `raster.turned`, in an array of its own. numpy would copy it a byte at a time."""
    if orientation >= 5:
        array = cv2.transpose(array)
    if orientation in _FLIPS:
        array = cv2.flip(array, _FLIPS[orientation])
    return np.require(array, requirements=("C", "W"))


def _reduced(
    raster: Raster, flattener: tones.Flattener, size: tuple[int, int], roughly: bool
) -> np.ndarray:
    if raster.array is not None:
        return _spanning(raster.array, raster.reduction, raster.size, None if roughly else size)
    image = raster.image
    # Averaging whole blocks is cheap. It stops early enough for the exact step to hide its grid.
    # A side that ends as one pixel sets no limit.
    room = [side // wanted for side, wanted in zip(image.size, size, strict=True) if wanted > 1]
    block = max(1, min(room, default=1) // (1 if roughly else 3))
    parts = []
    for strip in tones.strips(image, block):
        flat = flattener.flatten(strip)
        parts.append(np.asarray(flat.reduce(block) if block > 1 else flat))
    array = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return _spanning(array, raster.reduction * block, raster.size, None if roughly else size)


def _spanning(array: np.ndarray, step: int, full: Size, size: Size | None) -> np.ndarray:
    """At this size, or at its own. Each of the array's pixels is `step` full-size ones wide."""
    # A reduced picture's last row and column may reach beyond the frame. Giving OpenCV the scale
    # instead of the size leaves that overhang out.
    size = size or (array.shape[1], array.shape[0])
    across, down = (new * min(step, old) / old for new, old in zip(size, full, strict=True))
    if across == down == 1:
        return array
    if (round(array.shape[0] * down), round(array.shape[1] * across)) == array.shape[:2]:
        # So slight a change of scale that `resize` would only copy.
        scaling = np.array([[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2]])
        return cv2.warpAffine(array, scaling, size, borderMode=cv2.BORDER_REPLICATE)
    array = cv2.resize(array, None, fx=across, fy=down, interpolation=cv2.INTER_AREA)
    return np.ascontiguousarray(array[: size[1], : size[0]])
