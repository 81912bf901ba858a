"""The values that a file shows and their hash, whatever its container."""

import hashlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from PIL import Image

from pmh_cli.base.errors import Unreadable
from pmh_cli.images import tones
from pmh_cli.images.raster import Raster, turned
from pmh_cli.images.readers import Wanted, read_raster

_STRIP_PIXELS = 1_000_000


def pixel_digest(file: BinaryIO) -> bytes:
    """Equal for files that show exactly the same pixels, at native depth and with their alpha."""
    raster = read_raster(file, Wanted(native=True))
    try:
        return _digest(raster)
    except (ValueError, OSError) as error:
        raise Unreadable(f"unsupported {raster.format} file: {error}") from error


def _digest(raster: Raster) -> bytes:
    width, height = raster.displayed_size
    image = raster.image
    space = image.mode if image.mode in ("CMYK", "LAB") else "RGB"
    unseen_depth = raster.bits if raster.lost_bits else 0  # so it never equals an 8-bit file
    digest = hashlib.sha256(f"{width} {height} {space} {unseen_depth} ".encode())
    if profile := tones.profile_of(image):
        digest.update(profile.effect)
    for strip in _displayed_strips(raster, height, max(1, _STRIP_PIXELS // width)):
        if space == "RGB":
            strip = _simplest(strip)
        digest.update(f"{strip.shape} {strip.dtype}".encode())
        digest.update(np.ascontiguousarray(strip).data)
    return digest.digest()


def values_of(raster: Raster) -> np.ndarray:
    """(height, width, channels) as displayed, in the fewest channels and bits that hold them."""
    values = _samples(raster.image) if raster.samples is None else raster.samples
    values = turned(np.atleast_3d(values), raster.orientation)
    return values if raster.image.mode in ("CMYK", "LAB") else _simplest(values)


def _displayed_strips(raster: Raster, height: int, rows: int) -> Iterator[np.ndarray]:
    image, orientation = raster.image, raster.orientation
    for top in range(0, height, rows):
        first, last = top, min(top + rows, height)
        if raster.samples is not None:
            yield turned(raster.samples, orientation)[first:last]
            continue
        if orientation in (3, 4, 7, 8):
            first, last = height - last, height - first
        box = (first, 0, last, image.height) if orientation >= 5 else (0, first, image.width, last)
        yield turned(_samples(image.crop(box)), orientation)


def _samples(image: Image.Image) -> np.ndarray:
    if image.mode not in (*tones.DEEP_MODES, "CMYK", "LAB"):
        if image.has_transparency_data:
            image = image.convert("RGBA")
        elif image.mode not in ("L", "RGB"):
            image = image.convert("RGB")
    return np.asarray(image)


def _simplest(strip: np.ndarray) -> np.ndarray:
    """The fewest channels and bits that hold these pixels exactly."""
    strip = np.atleast_3d(strip).astype(strip.dtype.newbyteorder("="), copy=False)
    if strip.dtype.kind in "iu" and strip.itemsize > 1 and 0 <= strip.min() <= strip.max() < 65536:
        strip = strip.astype(np.uint16) if (strip % 257).any() else (strip // 257).astype(np.uint8)
    if strip.shape[2] == 2:
        strip = strip[..., [0, 0, 0, 1]]
    if strip.shape[2] == 4 and strip.dtype.kind == "u":
        opacity = strip[..., 3:]
        if opacity.min() < np.iinfo(strip.dtype).max:
            return strip * (opacity > 0)  # the colour under full transparency is never shown
        strip = strip[..., :3]
    if strip.shape[2] == 3 and all(np.array_equal(strip[..., 0], strip[..., c]) for c in (1, 2)):
        return strip[..., :1]
    return strip
