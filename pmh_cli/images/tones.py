"""From any depth, colour mode, profile and transparency to opaque 8-bit sRGB or grey."""

import hashlib
import io
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

DEEP_MODES = ("I;16", "I;16L", "I;16B", "I;16N", "I", "F")  # all of one channel
WHITE, DARK = 255, 40  # backdrops

_GREY_MODES = ("1", "L", "LA", "La", *DEEP_MODES)
_STRIP_PIXELS = 4_000_000  # conversions work on strips, so that a huge picture is held only once
_SAMPLE_SIDE = 512
_LIGHT = 224  # a grey level that is hard to see on white
_SRGB_TOLERANCE = 2  # levels: the many editions of the sRGB profile differ by about this much


class Profile(NamedTuple):
    """An embedded colour profile that changes how the picture looks."""

    transform: Any  # to sRGB
    effect: bytes  # what it makes of some test colours: equal for equivalent profiles

    @property
    def name(self) -> str:
        return hashlib.sha256(self.effect).hexdigest()[:16]


def profile_of(image: Image.Image) -> Profile | None:
    data = image.info.get("icc_profile")
    if not data or not isinstance(data, bytes) or image.mode == "LAB":
        return None
    mode = "L" if image.mode in _GREY_MODES else "CMYK" if image.mode == "CMYK" else "RGB"
    return _profile(data, mode)


@lru_cache(maxsize=32)
def _profile(data: bytes, mode: str) -> Profile | None:
    from PIL import ImageCms

    try:
        transform = ImageCms.buildTransform(
            io.BytesIO(data), ImageCms.createProfile("sRGB"), mode, "RGB"
        )
    except (ImageCms.PyCMSError, OSError, ValueError):
        return None  # viewers, too, ignore a profile that is damaged or is for another mode
    levels = np.arange(0, 256, 51, dtype=np.uint8)
    grid = np.stack(np.meshgrid(*[levels] * len(mode)), axis=-1)
    before = Image.frombytes(mode, (grid.size // len(mode), 1), grid.tobytes())
    after = transform.apply(before)
    change = np.abs(np.asarray(after, np.int16) - np.asarray(before.convert("RGB")))
    return Profile(transform, after.tobytes()) if change.max() > _SRGB_TOLERANCE else None


def black_and_white(samples: np.ndarray) -> tuple[float, float]:
    """The values to show as black and as white.

    Instruments store 8, 10 or 12 bits in 16, and floating point has no agreed range.
    """
    if samples.dtype.kind == "f":
        samples = samples[np.isfinite(samples)]
    low, high = (float(samples.min()), float(samples.max())) if samples.size else (0.0, 0.0)
    if samples.dtype.kind == "f" and low > -0.1 and 0.05 < high < 1.5:
        return 0.0, 1.0
    if low >= 0 and (high >= 1.5 or samples.dtype.kind != "f"):
        for white in (255.0, 1023.0, 4095.0, 65535.0):
            if high <= white:
                return 0.0, white
    return (low, high) if high > low else (low, low + 1)


def to_bytes(samples: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    if samples.dtype == np.uint8:
        return samples
    black, white = ends
    with np.errstate(all="ignore"):
        scaled = (samples.astype(np.float32) - black) * (255 / (white - black)) + 0.5
    return np.nan_to_num(scaled, copy=False).clip(0, 255).astype(np.uint8)


def strips(image: Image.Image, multiple: int = 1) -> Iterator[Image.Image]:
    """The picture from top to bottom, in parts whose height is a multiple of `multiple`."""
    rows = max(1, _STRIP_PIXELS // (image.width * multiple)) * multiple
    if rows >= image.height:
        yield image
        return
    for top in range(0, image.height, rows):
        yield image.crop((0, top, image.width, min(top + rows, image.height)))


class Flattener:
    """Converts strips of one picture alike. Choices that depend on all of it are made once."""

    def __init__(self, image: Image.Image, colour: bool, backdrop: int | None) -> None:
        self.profile = profile_of(image)
        self.mode = "RGB" if (colour or self.profile) and image.mode not in _GREY_MODES else "L"
        self.ends = (0.0, 255.0)
        self.alpha = False
        if image.mode in DEEP_MODES:
            ends = [_extremes(np.asarray(strip)) for strip in strips(image)]
            self.ends = black_and_white(np.concatenate(ends))
        elif image.has_transparency_data:
            self.alpha = any(_opacity(strip).getextrema()[0] != 255 for strip in strips(image))
        self.backdrop = WHITE if backdrop is None else backdrop
        if self.alpha and backdrop is None and _vanishes_on_white(image):
            self.backdrop = DARK
        # An RGB or grey profile waits until the picture is small. Inks cannot wait.
        self.inks = self.profile if image.mode == "CMYK" else None

    def flatten(self, strip: Image.Image) -> Image.Image:
        if strip.mode in DEEP_MODES:
            return Image.fromarray(to_bytes(np.asarray(strip), self.ends))
        if self.alpha:
            strip = strip if strip.mode == "RGBA" else strip.convert("RGBA")
            flat = Image.new("RGB", strip.size, (self.backdrop,) * 3)
            flat.paste(strip, mask=strip)
            strip = flat
        elif self.inks:
            strip = self.inks.transform.apply(strip)
        elif strip.mode == "LAB":
            strip = _lab_transform().apply(strip)
        elif strip.mode in ("P", "PA"):
            strip = strip.convert("RGBA")
        return strip if strip.mode == self.mode else strip.convert(self.mode)

    def finish(self, array: np.ndarray, colour: bool) -> np.ndarray:
        if self.profile and not self.inks:
            image = self.profile.transform.apply(Image.fromarray(array))
        elif colour != (array.ndim == 3):
            image = Image.fromarray(array)
        else:
            return array
        return np.asarray(image.convert("RGB" if colour else "L"))


@lru_cache(maxsize=1)
def _lab_transform() -> Any:
    from PIL import ImageCms

    lab, srgb = ImageCms.createProfile("LAB"), ImageCms.createProfile("sRGB")
    return ImageCms.buildTransform(lab, srgb, "LAB", "RGB")


def _extremes(samples: np.ndarray) -> np.ndarray:
    finite = samples[np.isfinite(samples)] if samples.dtype.kind == "f" else samples
    return np.array([finite.min(), finite.max()] if finite.size else [], samples.dtype)


def _opacity(image: Image.Image) -> Image.Image:
    return (image if image.mode in ("RGBA", "LA") else image.convert("RGBA")).getchannel("A")


def _vanishes_on_white(image: Image.Image) -> bool:
    """White is what most programs flatten onto, so only a light drawing gets another backdrop."""
    size = (min(image.width, _SAMPLE_SIDE), min(image.height, _SAMPLE_SIDE))
    sample = np.asarray(image.resize(size, Image.Resampling.NEAREST).convert("RGBA"))
    opacity = sample[..., 3] / 255
    visible = opacity[sample[..., :3].min(axis=2) < _LIGHT].sum()
    # The more of the frame is transparent, the more its shape is the picture.
    return bool(visible < 0.02 * opacity.sum() * (1 - opacity.mean()))
