"""A picture that a Python program holds, as the bytes of a file that shows the same.

Matching reads a picture several times and in several ways, and so takes only files.
"""

import io
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from PIL import Image, ImageFile
from PIL.ExifTags import Base as Tag

from pmh_cli.base.errors import PmhError, UsageError
from pmh_cli.base.formats import HEAD_BYTES, sniff
from pmh_cli.base.text import cause_of

_PNG_MODES = ("1", "L", "LA", "P", "RGB", "RGBA", "I;16")  # TIFF holds the others
_CONVERTED = {"La": "LA", "RGBa": "RGBA", "PA": "RGBA", "RGBX": "RGB", "YCbCr": "RGB", "HSV": "RGB"}


def as_file(image: object) -> bytes:
    """Raises UsageError for what is no picture, or could be more than one."""
    if isinstance(image, bytes | bytearray | memoryview):
        return bytes(image)
    if isinstance(image, np.ndarray):
        return _of_array(image)
    if isinstance(image, Image.Image):
        try:
            return _unread_file(image) or _of_image(image)
        except (OSError, ValueError) as error:
            raise PmhError(f"the Pillow image cannot be read: {cause_of(error)}") from error
    raise UsageError(
        "a query is a path, the bytes of an image file, a Pillow image or a numpy array, "
        f"not {type(image).__name__}"
    )


def _unread_file(image: Any) -> bytes | None:
    """The file itself, if it has only been opened. How a JPEG was saved explains its flaws."""
    is_unread = isinstance(image, ImageFile.ImageFile) and image.tile
    if is_unread and not image.fp:
        raise ValueError("its file was closed before it was loaded")
    if not is_unread or image.tell() or image.decoderconfig:  # another frame, or a draft
        return None
    place = image.fp.tell()
    image.fp.seek(0)
    data = image.fp.read()
    image.fp.seek(place)
    return data if sniff(data[:HEAD_BYTES]) else None


def _of_image(image: Image.Image) -> bytes:
    """Without loss, and with the orientation and the colour profile that it carries."""
    if 0 in image.size:
        raise UsageError("the image has no pixels")
    image.load()
    carried, exif, file = Image.Exif(), Image.Exif(), io.BytesIO()
    with suppress(Exception), warnings.catch_warnings(action="ignore"):  # as in a damaged file
        carried.load(image.info.get("exif", b""))
        if carried.get(Tag.Orientation) in range(2, 9):
            exif[Tag.Orientation] = carried[Tag.Orientation]
    # A copy has none of the tags of the file that it came from.
    image = image.convert(_CONVERTED[image.mode]) if image.mode in _CONVERTED else image.copy()
    if image.mode in _PNG_MODES:
        image.save(file, "PNG", exif=exif, compress_level=0)
    else:
        image.save(file, "TIFF", exif=exif, compression="raw")
    return file.getvalue()


def _of_array(array: np.ndarray) -> bytes:
    if array.ndim == 3 and array.shape[2] == 1:
        array = array[..., 0]
    if not array.size or not (array.ndim == 2 or (array.ndim == 3 and array.shape[2] <= 4)):
        raise UsageError(
            f"an array of shape {array.shape} is not a picture. Give (height, width), or (height, "
            "width, channels) with RGB or RGBA. For a file's bytes, give bytes"
        )
    if array.dtype == bool or (array.dtype.kind == "f" and 0 <= array.min() <= array.max() <= 1):
        array = np.rint(array * np.float32(255)).astype(np.uint8)
    if array.dtype == np.uint8:
        return _of_image(Image.fromarray(array))
    if array.dtype.kind == "u" and array.itemsize == 2:
        return _of_deep_array(array)
    raise UsageError(
        f"it is not clear what is black and what is white in this array of {array.dtype}. "
        "Give uint8, uint16, or floating point from 0 to 1"
    )


def _of_deep_array(array: np.ndarray) -> bytes:
    """Pillow holds 16 bits only for grey."""
    import tifffile

    channels, file = array.shape[2] if array.ndim == 3 else 1, io.BytesIO()
    tifffile.imwrite(
        file,
        array,
        photometric="rgb" if channels > 2 else "minisblack",
        planarconfig="contig" if channels > 1 else None,
        extrasamples=["unassalpha"] if channels in (2, 4) else None,
    )
    return file.getvalue()
