"""What the quick SIFT's kernels compute, written plainly in floating point, one spot at a time."""

import numpy as np
from scipy import ndimage

from pmh_cli.features.quick_sift.pyramid import MARGIN, SIGMA, UNIT


def octaves(grey, layers):
    """Each as (levels, height, width), in grey levels."""
    blurs, base, found = SIGMA * 2 ** (np.arange(layers + 3) / layers), grey.astype(float), []
    while min(base.shape) >= 12:
        held = blurs[0] if found else 0.5
        more = np.sqrt(blurs**2 - held**2)
        found.append(np.array([ndimage.gaussian_filter(base, s, mode="mirror") for s in more]))
        base = found[-1][layers, ::2, ::2]
    return found


def spots(levels):
    """Rows of x, y, blur and level, from one octave of the pyramid itself, with its margins."""
    layers, rim, found = len(levels) - 3, MARGIN + 3, []
    d = np.diff(levels.astype(float), axis=0)
    extreme = (d == ndimage.maximum_filter(d, 3)) | (d == ndimage.minimum_filter(d, 3))
    extreme &= np.abs(d) > round(1.35 * UNIT / layers)
    for s, y, x in np.argwhere(extreme[1:-1, rim:-rim, rim:-rim]) + np.array([1, rim, rim]):
        cube = d[s - 1 : s + 2, y - 1 : y + 2, x - 1 : x + 2]
        slope = np.array([axis[1, 1, 1] for axis in np.gradient(cube)])
        ss, yy, xx = (np.diff(line, 2)[0] for line in (cube[:, 1, 1], cube[1, :, 1], cube[1, 1]))
        xy = (cube[1, 0, 0] + cube[1, 2, 2] - cube[1, 0, 2] - cube[1, 2, 0]) / 4
        curves = np.linalg.eigvalsh([[yy, xy], [xy, xx]])
        if curves.prod() <= 0 or np.abs(curves).max() >= 10 * np.abs(curves).min() or not ss:
            continue
        down, across = np.linalg.solve([[yy, xy], [xy, xx]], -slope[1:])
        if max(abs(down), abs(across)) < 1.5:
            blur = SIGMA * 2 ** ((s - slope[0] / ss) / layers)
            found.append((x - MARGIN + across, y - MARGIN + down, blur, s))
    return np.array(found).reshape(-1, 4)


def patch(level, x, y, step, angle, side):
    """Of a level with its margins."""
    down, across = (np.indices((side, side)) - (side - 1) / 2) * step
    xs = x + MARGIN + np.cos(angle) * across - np.sin(angle) * down
    ys = y + MARGIN + np.sin(angle) * across + np.cos(angle) * down
    places = ys.clip(0, level.shape[0] - 2), xs.clip(0, level.shape[1] - 2)
    return ndimage.map_coordinates(level.astype(float), places, order=1)


def _gradients(samples):
    """x + iy, with y downwards."""
    down, across = np.gradient(samples)
    return (across + 1j * down)[1:-1, 1:-1]


def angles(level, x, y, blur):
    gradients = _gradients(patch(level, x, y, 0.9 * blur, 0, 11))
    window = np.exp(-np.square((np.indices((9, 9)) - 4) * 0.9 / 1.5).sum(axis=0) / 2)
    place, votes = np.angle(gradients) / (2 * np.pi) * 36, np.zeros(36)
    for at, weight in zip(
        place.flat, (abs(gradients) * window * (window > 0.02)).flat, strict=True
    ):
        votes[int(np.floor(at)) % 36] += weight * (1 - at % 1)
        votes[int(np.floor(at) + 1) % 36] += weight * (at % 1)
    votes = ndimage.gaussian_filter1d(votes, 2**0.5, mode="wrap", radius=4)
    rise, fall = votes - np.roll(votes, 1), votes - np.roll(votes, -1)
    peaks = np.flatnonzero((rise > 0) & (fall >= 0) & (votes >= 0.8 * votes.max()))
    return (peaks + (rise - fall)[peaks] / (2 * (rise + fall)[peaks])) * 2 * np.pi / 36


def descriptor(level, x, y, blur, angle):
    """128 values, before they are packed."""
    gradients = _gradients(patch(level, x, y, 4.6 * 3 / 10 * blur, angle, 12)).conj()
    at, sums = ((np.arange(10) + 0.5) / 10 - 0.5) * 4.6, np.zeros((4, 4, 8))
    near = np.maximum(1 - np.abs(at[:, None] - np.arange(-1.5, 2)), 0)
    for (row, column), gradient in np.ndenumerate(gradients):
        cells = np.outer(near[row], near[column]) * np.exp(-(at[row] ** 2 + at[column] ** 2) / 8)
        first, beyond = divmod(np.angle(gradient), np.pi / 4)
        # The two neighbouring directions, in the amounts that add up to the gradient.
        for step, apart in enumerate((np.pi / 4 - beyond, beyond)):
            sums[..., int(first + step) % 8] += cells * abs(gradient) * np.sin(apart) * 2**0.5
    return np.minimum(sums, 0.2 * np.linalg.norm(sums)).ravel()
