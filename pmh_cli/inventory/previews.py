"""An embedded picture is a mere preview only if it is a smaller version of the file's own.

Otherwise it may be a depth map, a slide's label, or the picture as it was before a crop.
"""

from collections.abc import Callable

import numpy as np
from PIL import Image

from pmh_cli.images.raster import Raster

_TINY = (16, 16)
_SAME_LOOK = 6  # levels by which a preview differs from its picture, when both are tiny


def is_preview(decode: Callable[[], Image.Image], raster: Raster) -> bool:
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
