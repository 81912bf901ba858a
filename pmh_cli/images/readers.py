"""From a stream to a `Raster`: the choice of decoder, and each format's peculiarities."""

import errno
import importlib
import io
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, BinaryIO

import cv2
import numpy as np
from PIL import Image, ImageFile, PngImagePlugin, UnidentifiedImageError
from PIL.ExifTags import Base as Tag

from pmh_cli.base import formats
from pmh_cli.base.errors import Unreadable
from pmh_cli.base.text import cause_of
from pmh_cli.images import headers, tones
from pmh_cli.images.bare_jpeg import decode_directly, read_whole
from pmh_cli.images.other_pictures import holds_other_pictures
from pmh_cli.images.raster import Raster, check_size, reduced_size

Image.MAX_IMAGE_PIXELS = None  # `check_size` stands in for it: phones exceed Pillow's limit
PngImagePlugin.MAX_TEXT_CHUNK = 32 << 20  # image editors write XMP of several megabytes

# Pillow imports all of its plugins when asked for a format that it has not met.
_PLUGINS = {"WEBP": "WebP", "AVIF": "Avif", "JPEG2000": "Jpeg2K"}
_EXIF_KEYS = ("exif", "Raw profile type exif")
_UNWRITTEN = 512  # zeros at a JPEG's end, from which on they are space that was never filled
_ORIENTATION_OF_FLIP = {3: 3, 5: 8, 6: 6}  # LibRaw's numbering
_STDERR_LOCK = threading.RLock()


@dataclass(frozen=True)
class Wanted:
    max_pixels: int = 2**31
    pixels: int | None = None  # the decoder may reduce the picture down to this area
    grey: bool = False  # the decoder may leave the colour out
    native: bool = False  # also fill `Raster.samples`
    managed: bool = True  # false: as if the file had no colour profile
    as_array: bool = False  # it may fill `Raster.array`, and leave the image unloaded


def read_raster(file: BinaryIO, wanted: Wanted) -> Raster:
    """Raises Unreadable for a fault of the content, and prints nothing."""
    file.seek(0)
    head = file.read(formats.HEAD_BYTES)
    kind = formats.sniff(head)
    named_raw = formats.extension(str(getattr(file, "name", ""))) in formats.RAW_EXTENSIONS
    if not head:
        raise Unreadable("the file is empty")
    if kind is None and not named_raw:
        raise Unreadable("not an image in a format that pmh reads")
    try:
        with warnings.catch_warnings(action="ignore"):
            if kind in ("JPEG", "WEBP", "GIF", "BMP") or (kind == "PNG" and not wanted.native):
                raster = _with_pillow(file, kind, wanted)
            else:
                with silenced():
                    raster = _read_rarer(file, kind or "RAW", named_raw, wanted)
        if not wanted.managed:
            raster.image.info.pop("icc_profile", None)
        return raster
    except (Unreadable, MemoryError):
        raise
    except Exception as error:  # decoders raise nearly every type on damaged input
        if _is_of_the_system(error):
            raise
        cause = "bad header" if isinstance(error, UnidentifiedImageError) else cause_of(error)
        raise Unreadable(f"damaged or unsupported {kind or 'RAW'} file: {cause}") from error


def _is_of_the_system(error: Exception) -> bool:
    """EINVAL comes from seeking to an offset that a damaged file gave."""
    return isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)


@contextmanager
def silenced() -> Iterator[None]:
    """libtiff, libpng, libjpeg and LibRaw write their complaints straight to standard error."""
    with _STDERR_LOCK:
        saved = os.dup(2)
        try:
            os.dup2(_sink(), 2)
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)


@cache
def _sink() -> int:
    return os.open(os.devnull, os.O_WRONLY)


def _optional(kind: str) -> Any:
    module, name = formats.OPTIONAL[kind]
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Unreadable(f"{name} needs the `formats` extra: pip install 'pmh[formats]'") from None


def _read_rarer(file: BinaryIO, kind: str, named_raw: bool, wanted: Wanted) -> Raster:
    if kind == "RAW":
        return _read_raw(file, wanted)
    if kind == "TIFF":
        return _read_tiff(file, named_raw, wanted)
    if kind == "JXL":
        _optional(kind)
        header = headers.read_jxl(file)
        check_size(header.width, header.height, wanted.max_pixels)
        raster = _read_jxl(file)
        return replace(raster, bits=header.bits, sealed=header.animated or header.more_channels)
    if kind == "HEIF":
        _optional(kind).register_heif_opener()
    return _with_pillow(file, kind, wanted)


def _opened(file: BinaryIO, kind: str) -> Any:
    if kind in _PLUGINS:
        importlib.import_module(f"PIL.{_PLUGINS[kind]}ImagePlugin")
    file.seek(0)
    return Image.open(file, formats=[kind])


def _with_pillow(file: BinaryIO, kind: str, wanted: Wanted) -> Raster:
    image = _opened(file, kind)
    check_size(image.width, image.height, wanted.max_pixels)
    raster = Raster(image, image.size, kind, bits=headers.bit_depth(image, file, kind))
    raster.sealed = _has_more_frames(image, kind)
    if kind == "JPEG":
        _load_jpeg(raster, wanted)
    else:
        _load(raster)
        raster.size = image.size  # Pillow turns a TIFF while loading it
    _read_exif(raster)
    if wanted.native and raster.bits > 8 and image.mode in ("RGB", "RGBA", "LA"):
        samples = _with_opencv(file)
        if samples is not None and samples.itemsize > 1 and samples.shape[1::-1] == raster.size:
            raster.samples = samples
    return raster


def _read_jxl(file: BinaryIO) -> Raster:
    """The plugin decodes a file as it opens it. Its `load` does not work with Pillow 13."""
    opened = _opened(file, "JXL")
    image = Image.frombytes(opened.mode, opened.size, opened._data)
    image.info = opened.info
    raster = Raster(image, image.size, "JXL")
    _read_exif(raster)
    if not opened.jpeg:
        raster.orientation = 1  # the decoder has made the turn, unless it rebuilt a JPEG
    return raster


def _read_exif(raster: Raster) -> None:
    with suppress(Exception):  # damaged metadata does not spoil the picture
        exif = raster.image.getexif()
        raster.camera = any(str(exif.get(tag, "")).strip("\0 ") for tag in (Tag.Make, Tag.Model))
        raster.orientation = _exif_orientation(raster.image)


def _exif_orientation(image: Image.Image) -> int:
    """Of its EXIF block alone. Pillow would fall back on XMP, which viewers do not heed."""
    bare = Image.Image()
    bare.info = {key: image.info[key] for key in _EXIF_KEYS if key in image.info}
    orientation = bare.getexif().get(Tag.Orientation, 1)
    return int(orientation) if orientation in range(2, 9) else 1


def has_xmp_orientation(file: BinaryIO) -> bool:
    """Whether XMP, and not EXIF, asks for a turn. Only PNG and JPEG XL are decoded to tell."""
    file.seek(0)
    kind = formats.sniff(file.read(formats.HEAD_BYTES))
    if kind not in ("JPEG", "PNG", "WEBP", "AVIF", "TIFF", "JXL"):
        return False
    if kind in formats.OPTIONAL:
        _optional(kind)
    try:
        with warnings.catch_warnings(action="ignore"), silenced():
            image = _opened(file, kind)
            if kind == "PNG":  # its text may follow the pixels
                _load(Raster(image, image.size, kind))
            if image.getexif().get(Tag.Orientation) not in range(2, 9):
                return False
    except Exception as error:
        if _is_of_the_system(error):
            raise
        return False  # Pillow took no turn from it
    return Tag.Orientation not in image.tag_v2 if kind == "TIFF" else _exif_orientation(image) == 1


def _load_jpeg(raster: Raster, wanted: Wanted) -> None:
    image: Any = raster.image
    grey = wanted.grey and not (wanted.managed and tones.profile_of(image))
    drafted = image.draft("L" if grey else None, reduced_size(raster.size, wanted.pixels))
    if drafted:
        raster.reduction = round(raster.size[0] / drafted[1][2])
    file = image.fp
    # Taking the pixels out of Pillow costs as much as decoding them, unless they are few.
    direct = wanted.as_array and raster.reduction < 8 and image.mode in ("RGB", "L")
    if direct and (data := read_whole(file)):
        with silenced():
            array = decode_directly(data, raster.reduction, image.mode == "RGB")
        if array is not None and array.shape[1::-1] == image.size:
            raster.array = array
            return
    end = _written(file)

    # Given an end marker, libjpeg finishes with what it has. Pillow's switch for this is global.
    def read_or_end(count: int) -> bytes:
        data = file.read(max(0, min(count, end - file.tell())))
        if data or raster.truncated:
            return data
        raster.truncated = True
        return b"\xff\xd9"

    image.load_read = read_or_end
    try:
        image.load()
    finally:
        del image.load_read  # a reference cycle, which would keep the pixels in memory
    _refuse_if_nothing_is_left(raster)


def _written(file: BinaryIO) -> int:
    """The file's length, less the zeros that a broken download or a recovery leaves at its end."""
    end = size = file.seek(0, os.SEEK_END)
    step = _UNWRITTEN
    while end:
        start = file.seek(max(0, end - step))
        end = start + len(file.read(end - start).rstrip(b"\0"))
        if end > start:
            break
        step = 1 << 20
    return end if size - end >= _UNWRITTEN else size


def _load(raster: Raster) -> None:
    image: Any = raster.image
    if in_rows := raster.format in ("PNG", "GIF"):
        ImageFile.ImageFile.load_prepare(image)  # on an error, `load` drops memory that it made
    try:
        image.load()
    except OSError as error:
        if not (in_rows and "truncated" in str(error).lower()):
            raise
        image.tile = []  # keeps the rows that were decoded
        raster.truncated = True
        _refuse_if_nothing_is_left(raster)


def _refuse_if_nothing_is_left(raster: Raster) -> None:
    if raster.truncated:
        ranges = np.reshape(raster.image.getextrema(), (-1, 2))
        if (ranges[:, 0] == ranges[:, 1]).all():
            raise Unreadable(f"truncated {raster.format} file: none of the picture is left")


def _has_more_frames(image: Any, kind: str) -> bool:
    if kind != "JPEG":
        try:
            return bool(getattr(image, "is_animated", False))
        except Exception:  # something follows the first frame, though it is damaged
            return True
    if image.format != "MPO" or b"hdr-gain-map" in image.info.get("xmp", b""):
        return False
    # Previews, depth maps and other gain maps are smaller or grey. Half of a stereo pair is not.
    first = (image.size, image.mode)
    with suppress(Exception):
        for frame in range(1, image.n_frames):
            image.seek(frame)
            if (image.size, image.mode) == first:
                break
    more = image.tell() > 0 and (image.size, image.mode) == first
    image.seek(0)
    return more or holds_other_pictures(image.fp, kind)


def _with_opencv(file: BinaryIO) -> np.ndarray | None:
    file.seek(0)
    try:
        array = cv2.imdecode(np.frombuffer(file.read(), np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        return None
    if array is not None and array.ndim == 3 and array.shape[2] >= 3:
        array[..., [0, 2]] = array[..., [2, 0]]
    return array


def _read_tiff(file: BinaryIO, named_raw: bool, wanted: Wanted) -> Raster:
    from pmh_cli.images import tiff

    with tiff.opened(file) as parsed:
        first = parsed.pages.first
        # Most RAW files are TIFFs whose first picture is only a thumbnail.
        thumbnail_first = first.is_reduced and Tag.SubIFDs in first.tags and Tag.Make in first.tags
        if raw := named_raw or Tag.DNGVersion in first.tags or thumbnail_first:
            with suppress(_optional("RAW").LibRawError):
                return _read_raw(file, wanted)
        raster = None
        pillow_would_turn = Tag.XMLPacket in first.tags and has_xmp_orientation(file)
        if tiff.is_plain(parsed) and not pillow_would_turn:
            with suppress(UnidentifiedImageError):
                raster = _with_pillow(file, "TIFF", wanted)
        raster = raster or tiff.read_page(tiff.main_page(parsed), wanted.max_pixels)
        return replace(raster, sealed=raw or tiff.holds_more(parsed))


def _read_raw(file: BinaryIO, wanted: Wanted) -> Raster:
    """The preview that the camera embedded or, without one, a plain development."""
    rawpy = _optional("RAW")
    file.seek(0)
    with rawpy.RawPy() as raw:
        raw.open_buffer(file)
        check_size(raw.sizes.width, raw.sizes.height, wanted.max_pixels)
        orientation = _ORIENTATION_OF_FLIP.get(raw.sizes.flip, 1)
        try:
            preview = raw.extract_thumb().data
        except rawpy.LibRawError:
            preview = raw.postprocess(half_size=True, use_camera_wb=True, user_flip=0)
    if isinstance(preview, bytes):
        raster = _with_pillow(io.BytesIO(preview), "JPEG", wanted)
    else:
        image = Image.fromarray(preview)
        raster = Raster(image, image.size, "RAW")
    if raster.orientation == 1:
        raster.orientation = orientation
    return replace(raster, format="RAW", camera=True, sealed=True)
