"""The global descriptor, by which pictures with too few features to collide find their copies.

It holds the picture's mean colour, its contrast, its aspect ratio, and a coarse pattern. That is
scaled to unit contrast, so that a faint page is told from another as well as a bold one.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pmh_cli.base.graph import ORDINARY, REFERENCE, pair_ends, pair_keys

LUMA, _CHROMA = 12, 4  # cells along each side
_PLAIN, _ASPECT, _CONTRAST = 0, 1, 2
_MEAN = slice(3, 6)
_PATTERN = slice(6, 6 + LUMA**2 + 2 * _CHROMA**2)
GLOBAL_BYTES = _PATTERN.stop

# Copies down to JPEG quality 10 lie within this distance, and unrelated photos far beyond it.
NEAR = 0.2

_PATTERN_STEPS = 20  # for each standard deviation: a byte spans six of them up and down
_OCTAVE_STEPS = 24  # for each doubling of the contrast or of the aspect ratio
_LEAST_CONTRAST = 0.5  # grey levels: below this a pattern is rounding error

TINY = 12  # pixels along the shorter side: the smallest icons have 16
FLAT = 8  # grey levels from darkest to lightest that the eye takes for one tone

# One table finds a resized copy about four times in five, and a pair of unrelated photos
# once in a million.
_TABLES, _BITS = 8, 26
# Bucket widths, several times what saving or rounding a thumbnail's size moves each value.
_MEAN_BUCKET, _ASPECT_BUCKET = 40, 12
_FREQUENCIES = 6  # along each side: the higher ones are the first to be changed by resizing
_NEIGHBOURS = 3  # in a bucket, so that a crowded one stays linear
_CHUNK = 20_000  # descriptors at a time, to bound memory


class Thumbnail(NamedTuple):
    """All that a global descriptor is made from."""

    cells: np.ndarray  # (LUMA, LUMA, 3) float32: the mean Y, Cr and Cb of each
    aspect: float
    plain: bool


def describe_thumbnails(thumbnails: Sequence[Thumbnail]) -> np.ndarray:
    """Their global descriptors: (n, GLOBAL_BYTES) uint8."""
    cells = np.array([one.cells for one in thumbnails]).reshape(-1, LUMA**2, 3)
    planes = np.ascontiguousarray(cells.transpose(0, 2, 1), np.float64)
    mean = planes.mean(axis=2)
    planes -= mean[..., None]
    step = LUMA // _CHROMA
    chroma = planes[:, 1:].reshape(-1, 2, _CHROMA, step, _CHROMA, step).mean(axis=3).mean(axis=4)
    pattern = np.hstack([planes[:, 0], chroma.transpose(0, 2, 3, 1).reshape(-1, 2 * _CHROMA**2)])
    contrast = np.maximum(np.sqrt(np.square(pattern).mean(axis=1)), _LEAST_CONTRAST)

    values = np.empty((len(thumbnails), GLOBAL_BYTES))
    values[:, _PLAIN] = [one.plain for one in thumbnails]
    values[:, _ASPECT] = 128 + _OCTAVE_STEPS * np.log2([one.aspect for one in thumbnails])
    values[:, _CONTRAST] = _OCTAVE_STEPS * np.log2(contrast / _LEAST_CONTRAST)
    values[:, _MEAN] = mean + np.array([0, 128, 128])
    values[:, _PATTERN] = 128 + pattern * (_PATTERN_STEPS / contrast[:, None])
    return np.rint(values).clip(0, 255).astype(np.uint8)


def is_plain(global_descriptors: np.ndarray) -> np.ndarray:
    """Which pictures show so little that they match only when identical."""
    return global_descriptors[..., _PLAIN] != 0


def global_distance(ga: np.ndarray, gb: np.ndarray) -> np.ndarray:
    """Row by row: about the difference between two pictures as a share of their contrast."""
    apart = np.abs(ga.astype(np.float32) - gb)
    pattern = np.sqrt(np.square(apart[:, _PATTERN]).mean(axis=1)) / _PATTERN_STEPS
    # Each is scaled so that it reaches NEAR only well past what a copy shows: 13 grey levels of
    # mean colour, 30% of contrast, 7% of aspect ratio.
    others = (
        apart[:, _MEAN].max(axis=1) / 64,
        apart[:, _CONTRAST] / (2 * _OCTAVE_STEPS),
        apart[:, _ASPECT] / (_OCTAVE_STEPS / 2),
    )
    distance = np.maximum.reduce([pattern, *others])
    return np.where(is_plain(ga) == is_plain(gb), distance, np.inf)


def lookalikes(
    ids: np.ndarray,
    global_descriptors: Callable[[np.ndarray], np.ndarray],
    sizes: np.ndarray,
    sides: np.ndarray | None,
) -> np.ndarray:
    """The keys of pairs that are NEAR. With `sides`, each pair has an image of each side."""
    if not len(ids):
        return np.empty(0, np.int64)
    chunks = [ids[start : start + _CHUNK] for start in range(0, len(ids), _CHUNK)]
    tables = np.vstack([global_keys(global_descriptors(some), sizes[some]) for some in chunks])
    keys = np.empty(0, np.int64)
    for table in tables.T:
        order = np.argsort(table, kind="stable")
        first, second = _neighbours(table[order], None if sides is None else sides[ids[order]])
        keys = np.union1d(keys, pair_keys(ids[order[first]], ids[order[second]]))
    near = np.zeros(len(keys), bool)
    for start in range(0, len(keys), _CHUNK):
        a, b = map(global_descriptors, pair_ends(keys[start : start + _CHUNK]))
        near[start : start + _CHUNK] = global_distance(a, b) < NEAR
    return keys[near]


def _neighbours(keys: np.ndarray, sides: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of positions in sorted `keys` that hold one key."""
    if sides is None:
        repeats = np.flatnonzero(keys[1:] == keys[:-1])
        shared = np.union1d(repeats, repeats + 1)
        roles = [(shared, shared)]
    else:
        ordinary, reference = (np.flatnonzero(sides & bit) for bit in (ORDINARY, REFERENCE))
        roles = [(ordinary, reference), (reference, ordinary)]
    found = [np.empty((2, 0), np.int64)]
    for own, others in roles:
        if not len(others):
            continue
        for step in range(-_NEIGHBOURS, _NEIGHBOURS + 1):
            other = others[np.clip(np.searchsorted(others, own) + step, 0, len(others) - 1)]
            found.append(np.stack([own, other])[:, (keys[own] == keys[other]) & (own != other)])
    first, second = np.hstack(found)
    return first, second


def global_keys(descriptors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(n, tables) keys. Copies are likely to be equal in at least one column."""
    # Whole numbers throughout, so that the sums are exact and the same on every machine.
    signs = (descriptors[:, _PATTERN].astype(np.float64) - 128) @ _planes() > 0
    bits = signs.reshape(-1, _TABLES, _BITS) @ (1 << np.arange(_BITS))
    # Each table has its bucket edges elsewhere, so a value near an edge is safe in the others.
    shift = np.arange(_TABLES) / _TABLES
    means = [np.floor(mean[:, None] / _MEAN_BUCKET + shift) for mean in descriptors[:, _MEAN].T]
    aspect = np.floor(descriptors[:, _ASPECT, None] / _ASPECT_BUCKET + shift)
    keys = _mix(bits, aspect, *means)

    plain = is_plain(descriptors)
    width, height = sizes[plain, :1], sizes[plain, 1:]
    keys[plain] = _mix(width, height, *(mean[plain] for mean in means))
    # Equal pixels nearly always give equal descriptors. One table for these alone keeps them
    # neighbours however many other plain pictures have their size and colour.
    if plain.any():
        keys[plain, 0] = _mix(width[:, 0], height[:, 0], *descriptors[plain].T)
    return keys


def _mix(*parts: np.ndarray) -> np.ndarray:
    key = np.ones(np.broadcast_shapes(*(part.shape for part in parts)), np.uint64)
    for part in parts:
        key = (key ^ part.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(29)
    return key


@cache
def _planes() -> np.ndarray:
    """Random mixtures of low frequencies, weighted against the slow slopes that photos share."""
    count = _TABLES * _BITS
    order = np.arange(_FREQUENCIES)
    waves = np.cos(np.pi * np.outer(order, np.arange(LUMA) + 0.5) / LUMA)
    luma = np.einsum("uv,uy,vx->uvyx", np.hypot(*np.meshgrid(order, order)), waves, waves)
    basis = np.zeros((_FREQUENCIES**2 + 2 * _CHROMA**2, _PATTERN.stop - _PATTERN.start))
    basis[: _FREQUENCIES**2, : LUMA**2] = luma.reshape(_FREQUENCIES**2, -1)
    basis[_FREQUENCIES**2 :, LUMA**2 :] = 8 * np.eye(2 * _CHROMA**2)
    weights = _mix(np.arange(len(basis))[:, None], np.arange(count), np.zeros(1)) >> np.uint64(56)
    return np.rint(basis.T @ (weights - 127.5))
