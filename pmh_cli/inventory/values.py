"""What only the decoded picture tells: its finer values, its gamut, and what previews it."""

import io
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageCms

from pmh_cli.base.members import DITHERED, FEW_TONES, SMOOTH
from pmh_cli.images import tones
from pmh_cli.images.pixel_values import values_of
from pmh_cli.images.raster import Raster, reduced_size

GAMUT_PIXELS = 250_000
_GAMUT_SHARE = 0.9995  # the few pixels beyond are ringing
_SAMPLE_PIXELS, _BAND_ROWS = 1_000_000, 32
_FEW_GREYS, _FEW_COLOURS = 32, 256
# In a mask, nearly every pixel on a border has a neighbour of its own value.
_LONELY, _BORDERS = 0.05, 0.5
# In a picture, pixels differ more often the farther apart they are. In dither they do not.
_DITHER, _BUSY = 1.02, 0.1
_TINY = (16, 16)
_SAME_LOOK = 6  # levels by which a preview differs from its picture, when both are tiny


class Values(NamedTuple):
    bits: int  # that are really used
    numbers: bool = False  # measurements or labels: every value counts
    tones: int = SMOOTH


def survey(raster: Raster) -> Values:
    """Of a lossless file that was read at its native depth."""
    if raster.lost_bits or (raster.bits > 8 and values_of(raster).dtype != np.uint8):
        return Values(raster.bits, numbers=True)
    image = _sample(raster.image)
    if (colours := image.getcolors(_FEW_COLOURS)) is None or min(image.size) < 3:
        return Values(8)
    values = np.asarray(image).view(np.uint32)[..., 0]
    inner = values[1:-1, 1:-1]
    around = (values[:-2, 1:-1], values[2:, 1:-1], values[1:-1, :-2], values[1:-1, 2:])
    alike = np.sum([inner == other for other in around], axis=0, dtype=np.uint8)
    borders = np.count_nonzero(alike < 4)
    lonely = np.count_nonzero(alike == 0)
    is_mask = bool(lonely <= _LONELY * borders and borders < _BORDERS * inner.size)
    is_grey = all(len(set(colour[:3])) == 1 for _, colour in colours)  # type: ignore[index]
    if is_grey and len(colours) > _FEW_GREYS:
        return Values(8, is_mask)
    near, far = (np.mean(values[:, gap:] != values[:, :-gap]) for gap in (1, 2))
    is_dither = near > _BUSY and far < _DITHER * near
    return Values(8, is_mask and not is_dither, DITHERED if is_dither else FEW_TONES)


def _sample(image: Image.Image) -> Image.Image:
    """RGBA: all of a small picture, and bands from top to bottom of a large one."""
    step = _BAND_ROWS * -(-image.width * image.height // _SAMPLE_PIXELS)
    bands = []
    for top in range(0, image.height, step):
        band = image.crop((0, top, image.width, min(top + _BAND_ROWS, image.height)))
        if band.mode in tones.DEEP_MODES:
            band = Image.fromarray((np.asarray(band) // 257).astype(np.uint8))
        elif band.mode in ("CMYK", "LAB"):
            band = Image.merge("RGB", band.split()[:3])
        bands.append(np.asarray(band.convert("RGBA")))
    return Image.fromarray(np.vstack(bands))


def beyond_srgb(image: Image.Image) -> float:
    """By how much its most vivid colours change when they are brought into sRGB, in CIE Lab."""
    profile = tones.profile_of(image)
    if profile is None or profile.transform.input_mode != "RGB":
        return 0.0
    own = io.BytesIO(image.info["icc_profile"])
    size = reduced_size(image.size, GAMUT_PIXELS)
    image = image.convert("RGB").resize(size, Image.Resampling.BOX)
    lab, srgb = ImageCms.createProfile("LAB"), ImageCms.createProfile("sRGB")
    before = ImageCms.buildTransform(own, lab, "RGB", "LAB").apply(image)
    after = ImageCms.buildTransform(srgb, lab, "RGB", "LAB").apply(profile.transform.apply(image))
    # The differences of bytes wrap round, which suits the signed a and b.
    change = (np.asarray(before) - np.asarray(after)).view(np.int8) * np.array([100 / 255, 1, 1])
    return float(np.quantile(np.linalg.norm(change, axis=2), _GAMUT_SHARE))


def is_preview(decode: Callable[[], Image.Image], raster: Raster) -> bool:
    """Whether an embedded picture is a smaller version of the file's own.

    Otherwise it may be a depth map, a slide's label, or the picture as it was before a crop.
    """
    try:
        small = decode()
        has_lost_colour = len(small.getbands()) < 3 <= len(raster.image.getbands())
        if has_lost_colour or max(small.size) >= max(raster.size):
            return False
        small.thumbnail((128, 128))
        # Some decoders have turned the picture.
        turns = (small.rotate(angle, expand=True) for angle in (0, 90, 180, 270))
        return any(_difference(turned, raster.image) < _SAME_LOOK for turned in turns)
    except Exception:  # decoders raise nearly every type on damaged input
        return False


def _difference(small: Image.Image, whole: Image.Image) -> float:
    """Cameras fill 160 x 120 pixels with black bars, whatever the picture's shape."""
    scale = min(small.width / whole.width, small.height / whole.height)
    width, height = round(whole.width * scale), round(whole.height * scale)
    expected = Image.new("RGB", small.size)
    corner = ((small.width - width) // 2, (small.height - height) // 2)
    expected.paste(whole.resize((width, height), Image.Resampling.BOX), corner)
    ours, theirs = (
        one.convert("RGB").resize(_TINY, Image.Resampling.BOX) for one in (small, expected)
    )
    return float(np.abs(np.asarray(ours, np.int16) - np.asarray(theirs)).mean())
