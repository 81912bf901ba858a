"""Whether a file holds other pictures than the one that is compared.

Frames, pages and slices are other pictures. Thumbnails, pyramids, masks, bands, and the gain maps
and depth maps of phones belong to the first one.
"""

import re
import warnings
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from pmh_cli.images.headers import read_jxl

_ENTRIES = 0xB002  # of a JPEG's index of images
_UNTYPED = ("Undefined", "Baseline MP Primary Image")
_MAP = re.compile(rb"(?i)gain.?map|depth.?(map|data)|auxiliaryimage|iso:ts:21496")
_ALIKE = 6  # levels by which a thumbnail differs from its picture, when both are tiny
_REDUCED = 0.75  # of the width, at most. Scanned pages look alike too, but differ little in size


def holds_other_pictures(file: BinaryIO, kind: str, max_pixels: int = 2**31) -> bool:
    """For a JPEG, or a file of another format that is `sealed`."""
    file.seek(0)
    try:
        with warnings.catch_warnings(action="ignore"):
            if kind == "JPEG":
                return _in_jpeg(file)
            if kind == "TIFF":
                return _in_tiff(file, max_pixels)
            return read_jxl(file).animated if kind == "JXL" else kind != "RAW"
    except MemoryError:
        raise
    except Exception:  # something follows the first picture, though it is damaged
        return True


def _in_jpeg(file: BinaryIO) -> bool:
    """Cameras give each image of the index a type. Phones and programs often do not."""
    file.seek(0)
    image: Any = Image.open(file, formats=["JPEG"])
    size, announced = image.size, _names_a_map(image)
    for number in range(1, getattr(image, "n_frames", 1)):
        kind = image.mpinfo[_ENTRIES][number]["Attribute"]["MPType"]
        with suppress(ValueError, SyntaxError):  # editors drop the images and leave the index
            image.seek(number)
            if kind.startswith("Multi-Frame"):
                return True
            if kind in _UNTYPED and not (announced or _names_a_map(image)):
                first, other = (_tiny_frame(file, frame) for frame in (0, number))
                is_map = _is_grey(other) and (image.size != size or not _is_grey(first))
                if not (is_map or (_is_reduced(image.width, size[0]) and _alike(first, other))):
                    return True
    return False


def _names_a_map(jpeg: Any) -> bool:
    return any(_MAP.search(body) for _, body in jpeg.applist)


def _in_tiff(file: BinaryIO, max_pixels: int) -> bool:
    from pmh_cli.images import tiff

    def tiny(page: Any) -> np.ndarray:
        return _tiny(tiff.read_page(page, max_pixels).image)

    with tiff.opened(file) as parsed:
        page = tiff.main_page(parsed)
        return tiff.is_stack(parsed) or not all(
            other.is_mask
            or (_is_reduced(other.imagewidth, page.imagewidth) and _alike(tiny(page), tiny(other)))
            for other in tiff.other_pages(parsed)
        )


def _tiny_frame(file: BinaryIO, number: int) -> np.ndarray:
    file.seek(0)
    image = Image.open(file, formats=["JPEG"])
    image.seek(number)
    image.draft(None, (64, 64))
    return _tiny(image)


def _tiny(image: Image.Image) -> np.ndarray:
    return np.asarray(image.resize((16, 16), Image.Resampling.BILINEAR).convert("RGB"), np.int16)


def _is_grey(tiny: np.ndarray) -> bool:
    return bool(np.ptp(tiny, axis=2).max() < _ALIKE)


def _is_reduced(width: int, full: int) -> bool:
    return width <= _REDUCED * full


def _alike(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.abs(a - b).mean() < _ALIKE)
