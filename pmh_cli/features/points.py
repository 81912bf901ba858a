"""Features' points as they are stored, in five bytes. For workers only.

x and y have 4,096 steps across the frame: a byte each, and then a byte with the rest of both. The
size and the angle have a byte each.
"""

import numpy as np

from pmh_cli.base.compiled import fast_kernel

_STEPS, _OCTAVE, _TURN = 4096, 24, 256
_SIZES = np.exp2(np.arange(256) / _OCTAVE).astype(np.float32)


def pack_points(frames: np.ndarray, offsets: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(n, 5) uint8. Image `i` owns `points[offsets[i]:offsets[i + 1]]`."""
    steps = np.repeat(_STEPS / np.maximum(frames, 1).astype(np.float32), np.diff(offsets), axis=0)
    x, y = np.clip((points[:, :2] + 0.5) * steps, 0, _STEPS - 1).astype(np.uint16).T
    size = np.clip(np.rint(_OCTAVE * np.log2(points[:, 2])), 0, 255).astype(np.uint16)
    angle = np.rint(points[:, 3] * (_TURN / 2 / np.pi)).astype(np.int16)
    columns = (x >> 4, y >> 4, x << 4 | y & 15, size, angle)
    return np.stack(columns, axis=1, dtype=np.uint8, casting="unsafe")


def unpack_points(frames: np.ndarray, offsets: np.ndarray, packed: np.ndarray) -> np.ndarray:
    """(n, 4) float32."""
    points = np.empty((len(packed), 4), np.float32)
    _unpack(frames.astype(np.float32) / _STEPS, offsets, packed, _SIZES, points)
    return points


@fast_kernel
def _unpack(
    steps: np.ndarray,
    offsets: np.ndarray,
    packed: np.ndarray,
    sizes: np.ndarray,
    points: np.ndarray,
) -> None:
    f32, half = np.float32, np.float32(0.5)
    for image in range(len(steps)):
        for i in range(np.uint64(offsets[image]), np.uint64(offsets[image + 1])):
            x, y = packed[i, 0] << 4 | packed[i, 2] >> 4, packed[i, 1] << 4 | packed[i, 2] & 15
            points[i, 0] = (f32(x) + half) * steps[image, 0] - half
            points[i, 1] = (f32(y) + half) * steps[image, 1] - half
            points[i, 2], points[i, 3] = sizes[packed[i, 3]], packed[i, 4] * f32(2 * np.pi / _TURN)
