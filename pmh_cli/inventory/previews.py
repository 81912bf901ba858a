"""An embedded JPEG is a mere preview only if it is a smaller version of the file's picture.

Otherwise it may be a depth map, or the picture as it was before a crop.
"""

import io
from contextlib import suppress

import numpy as np
from PIL import Image

from pmh_cli.images.raster import Raster

_TINY = (16, 16)
_SAME_LOOK = 6  # levels by which a preview differs from its picture, when both are tiny


def is_preview(data: bytes, raster: Raster) -> bool:
    with suppress(OSError, ValueError, SyntaxError):
        small = Image.open(io.BytesIO(data), formats=["JPEG"])
        if max(small.size) >= max(raster.size):
            return False
        small.draft(None, (128, 128))
        whole = raster.image.resize((128, 128), Image.Resampling.BOX).convert("RGB")
        for angle in (0, 90, 180, 270):  # some decoders have turned the picture
            turned = small.rotate(angle, expand=True)
            # Cameras fill 160 x 120 pixels with black bars, whatever the picture's shape.
            scale = min(a / b for a, b in zip(turned.size, raster.size, strict=True))
            left, top = ((a - b * scale) / 2 for a, b in zip(turned.size, raster.size, strict=True))
            box = (round(left), round(top), round(turned.width - left), round(turned.height - top))
            expected = Image.new("RGB", turned.size)
            expected.paste(whole.resize((box[2] - box[0], box[3] - box[1])), box[:2])
            if np.abs(_levels(turned) - _levels(expected)).mean() < _SAME_LOOK:
                return True
    return False


def _levels(image: Image.Image) -> np.ndarray:
    return np.asarray(image.convert("RGB").resize(_TINY, Image.Resampling.BOX), np.float32)
