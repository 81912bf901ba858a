"""Any number of different pictures from real photos, with the edges and textures of real ones.

Two photos are turned, zoomed and crumpled, and the dark parts of a third say which one shows where.
Small spots of a photo survive that, and so meet each other in an index, as look-alikes do. No part
that is large enough to be a copy survives.
"""

import cv2
import numpy as np

SIDE = 224
_KNOTS, _CRUMPLE = 9, 11  # places along a side that are moved, and by about how many pixels
_RIM = SIDE // (_KNOTS - 1) // 2  # beyond the outer knots, `resize` only repeats them
_GRID = np.dstack(np.meshgrid(*[np.linspace(-SIDE / 2, SIDE / 2, _KNOTS)] * 2))


def composite(photos, rng):
    """The bytes of a JPEG. `photos` are arrays of colours."""
    a, b, guide = (_crumpled(photos[n], rng) for n in rng.integers(len(photos), size=3))
    shapes = cv2.blur(guide[:, :, 1], (9, 9))
    mask = cv2.blur(np.float32(shapes > np.median(shapes[::8, ::8])), (3, 3))
    picture = cv2.blendLinear(a, b, mask, 1 - mask)
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, 75])[1].tobytes()


def _crumpled(photo, rng):
    size, angle = np.array(photo.shape[1::-1]), rng.uniform(0, 2 * np.pi)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    knots = _GRID + rng.normal(0, _CRUMPLE, _GRID.shape)
    knots = knots * rng.uniform(0.6, 1.1, 2) @ turn * size.min() / SIDE + size / 2
    places = cv2.resize(np.float32(knots), (SIDE + 2 * _RIM,) * 2)[_RIM:-_RIM, _RIM:-_RIM]
    return cv2.remap(photo, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
