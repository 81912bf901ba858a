"""Reading TIFF files.

Pillow reads the plain ones. Of the others it drops samples, planes and slices without a word, so
tifffile reads those, and tells in every case whether the file holds more than its first picture.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
import tifffile
from PIL import Image
from PIL.ExifTags import Base as Tag
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, SAMPLEFORMAT

from pmh_cli.base import formats
from pmh_cli.base.errors import Unreadable
from pmh_cli.images import tones
from pmh_cli.images.raster import Raster, check_size

logging.getLogger("tifffile").setLevel(logging.CRITICAL)

# The mode of each kind of colour. It has a letter for each sample.
_MODES = {
    PHOTOMETRIC.MINISWHITE: "L",
    PHOTOMETRIC.MINISBLACK: "L",
    PHOTOMETRIC.PALETTE: "P",
    PHOTOMETRIC.RGB: "RGB",
    PHOTOMETRIC.YCBCR: "RGB",
    PHOTOMETRIC.SEPARATED: "CMYK",
    PHOTOMETRIC.CIELAB: "LAB",
}
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
LOSSY = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_MOST_SAMPLES = 4  # for each pixel of the limit, which bounds the memory of a file of many bands


@contextmanager
def opened(file: BinaryIO) -> Iterator[tifffile.TiffFile]:
    file.seek(0)
    # An OME file may name other files, which are no part of this one.
    with tifffile.TiffFile(file, name="image.tif", is_ome=False) as tiff:
        yield tiff


def main_page(tiff: tifffile.TiffFile) -> Any:
    """The first page, unless that is only a thumbnail of the second."""
    first = tiff.pages.first
    second = tiff.pages[1].aspage() if first.is_reduced and tiff.pages.is_multipage else first
    return first if second.is_reduced else second


def _mode(page: Any) -> str:
    mode = _MODES.get(page.photometric, "L")
    return mode if len(mode) <= page.samplesperpixel else "L"


def _has_alpha(page: Any) -> bool:
    mode = _mode(page)
    if mode not in ("L", "RGB") or page.samplesperpixel == len(mode):
        return False
    if not page.extrasamples:  # as OpenCV writes RGBA
        return mode == "RGB" and page.samplesperpixel == 4
    return page.extrasamples[0] in _ALPHA


def _has_more_bands(page: Any) -> bool:
    return bool(page.samplesperpixel > len(_mode(page)) + _has_alpha(page))


def is_plain(tiff: tifffile.TiffFile) -> bool:
    """Whether Pillow reads all of the main page, and reads it right."""
    page = main_page(tiff)
    return bool(
        page is tiff.pages.first
        and not tiff.is_bigtiff
        and page.compression != COMPRESSION.WEBP  # which Pillow accepts, though its libtiff cannot
        and page.bitspersample in (1, 2, 4, 8)
        and page.sampleformat == SAMPLEFORMAT.UINT
        and page.imagedepth == 1
        and (page.samplesperpixel == 1 or page.planarconfig == PLANARCONFIG.CONTIG)
        and not _has_more_bands(page)
    )


def needs_tifffile(file: BinaryIO) -> bool:
    if formats.sniff(file.read(formats.HEAD_BYTES)) != "TIFF":
        return False
    try:
        with opened(file) as tiff:
            return not tiff.is_dng and not is_plain(tiff)
    except Exception:  # then neither library reads it
        return False


def holds_more(tiff: tifffile.TiffFile) -> bool:
    """Whether it has other bands, slices or pages. Thumbnails and pyramids do not count."""
    try:
        more_pages = next(other_pages(tiff), None) is not None
        return more_pages or _has_more_bands(main_page(tiff)) or is_stack(tiff)
    except Exception:  # something follows, though it is damaged
        return True


def other_pages(tiff: tifffile.TiffFile) -> Iterator[Any]:
    """All but the main page and those that are marked as its thumbnails."""
    page = main_page(tiff)
    for pages in (tiff.pages, page.pages or ()):
        for other in pages:
            if other.offset != page.offset and not _is_thumbnail(other := other.aspage(), page):
                yield other


def is_stack(tiff: tifffile.TiffFile) -> bool:
    """ImageJ, MetaMorph and others put a whole stack behind one page's tags."""
    page = main_page(tiff)
    return bool(page.imagedepth > 1 or tiff.series[0].size > page.size)


def _is_thumbnail(other: Any, page: Any) -> bool:
    return bool(other.is_reduced and not other.is_mask and other.imagewidth < page.imagewidth)


def read_page(page: Any, max_pixels: int) -> Raster:
    """Its first slice, in its colour samples and its alpha."""
    width, height, mode = page.imagewidth, page.imagelength, _mode(page)
    check_size(width, height, max_pixels)
    if page.size > _MOST_SAMPLES * max_pixels:
        raise Unreadable(
            f"{page.size:,} samples is over the limit of {_MOST_SAMPLES * max_pixels:,}; "
            "--max-pixels raises it"
        )
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    samples = np.moveaxis(planes, 0, 2).reshape(height, width, -1)
    samples = samples[..., : len(mode) + _has_alpha(page)]
    bits = int(np.max(page.bitspersample))
    if mode == "P":
        mode, bits, samples = "RGB", 8, page.colormap.T[samples[..., 0]]
        samples = (samples >> 8 if samples.max() > 255 else samples).astype(np.uint8)
    samples = _as_light(samples, page, len(mode), bits)
    shown = _shown(samples, mode)
    if _has_alpha(page):
        mode += "A"
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in LOSSY:
        mode = "YCbCr"
    image = Image.frombytes(mode, (width, height), shown.tobytes())
    image = image.convert("RGB") if mode == "YCbCr" else image
    if page.iccprofile:
        image.info["icc_profile"] = page.iccprofile
    orientation = page.tags.valueof(Tag.Orientation)
    return Raster(
        image,
        image.size,
        "TIFF",
        orientation=int(orientation) if orientation in range(2, 9) else 1,
        bits=1 if bits == 1 else max(bits, 8),
        camera=Tag.Make in page.tags,
        samples=None if samples.dtype == np.uint8 else samples,
    )


def _as_light(samples: np.ndarray, page: Any, colours: int, bits: int) -> np.ndarray:
    """More is lighter, and colour is not multiplied by alpha."""
    if samples.dtype.kind == "c":
        raise Unreadable("unsupported TIFF file: its samples are complex numbers")
    if bits < 8:
        samples = samples.astype(np.uint8) * np.uint8(255 // (2**bits - 1))
    whole = samples.dtype.kind == "u"
    top = 2 ** max(bits, 8) - 1 if whole else 1
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        samples[..., 0] = (top if whole else 0) - samples[..., 0]
    if samples.shape[2] > colours and page.extrasamples[:1] == (EXTRASAMPLE.ASSOCALPHA,):
        opacity = samples[..., colours:] / np.float32(top)
        straight = samples[..., :colours] / np.where(opacity > 0, opacity, 1)
        samples[..., :colours] = np.rint(straight).clip(0, top) if whole else straight
    return samples


def _shown(samples: np.ndarray, mode: str) -> np.ndarray:
    if samples.dtype == np.uint8:
        return samples
    if mode != "L" and samples.dtype == np.uint16:
        # A photograph uses the whole range, however dark it is. Lab's sign is in the high byte.
        return (samples >> 8).astype(np.uint8)
    colour, alpha = samples[..., : len(mode)], samples[..., len(mode) :]
    opaque = np.iinfo(samples.dtype).max if samples.dtype.kind in "iu" else 1
    shown = tones.to_bytes(colour, tones.black_and_white(colour))
    return np.dstack([shown, tones.to_bytes(alpha, (0, opaque))])
