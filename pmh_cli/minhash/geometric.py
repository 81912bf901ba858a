"""Geometric min-hash: a central feature, and min-hashes of its neighbours in place and scale."""

from typing import Any

import numpy as np

from pmh_cli.base.compiled import inline, kernel
from pmh_cli.minhash.engines import OCCURRENCE_STEP, UNDEFINED, rank, weigh
from pmh_cli.words.bags import Bags

# In sizes of the central feature. Closer features describe the same pixels, and so say little
# more; farther ones are less often inside the shared region.
NEAREST, FARTHEST = 0.5, 4.0
SIZE_RATIO = 2.0  # features of much another size are lost first when an image is scaled
_BANDS = 64  # neighbours are sought only in the horizontal bands that can hold them
_PAD = 32  # loops run on to a whole number of vectors, which is faster than a scalar tail
_REPEATS = 2  # one spot often gives a word twice


def central_features(bags: Bags) -> np.ndarray:
    """Which features may be central: those whose word is rare enough in the image to name a spot.

    Where words repeat, as with a small vocabulary, the limit rises until half the features pass.
    """
    eligible = np.empty(len(bags.words), np.bool_)
    _rare(bags.offsets, bags.words, np.empty(len(bags.words), np.int32), eligible)
    return eligible


def add_neighbours(
    bags: Bags,
    rows: np.ndarray,
    tables: np.ndarray,
    centres: np.ndarray,
    orderings: np.ndarray,
    inverse_weights: np.ndarray | None,
    histogram: bool,
) -> np.ndarray:
    """Whole sketches from central min-hashes. A feature with no neighbour stands in for them.

    `orderings` is (tables, sketch size - 1, 2).
    """
    sketches = np.empty((len(centres), orderings.shape[1] + 1), np.uint64)
    sketches[:, :1] = centres
    features = len(bags.words)
    band_starts = np.zeros(len(bags) * _BANDS + 2, np.uint32)
    banded, order = np.zeros((3, features + _PAD), np.float32), np.empty(features, np.uint32)
    _band(bags.offsets, bags.frames, bags.points, band_starts, banded, order)
    _neighbours(
        (bags.frames, bags.points, bags.words, rows, tables),
        (band_starts, banded, order),
        inverse_weights,
        OCCURRENCE_STEP if histogram else 0,
        orderings,
        (np.full(features, -1, np.int32), np.empty(len(centres), np.int32)),
        np.empty((2, features + _PAD), np.uint32),
        sketches,
    )
    return sketches


@kernel
def _rare(offsets: np.ndarray, words: np.ndarray, repeats: np.ndarray, eligible: Any) -> None:
    for image in range(len(offsets) - 1):
        start, stop = offsets[image], offsets[image + 1]
        run = start
        for feature in range(start + 1, stop + 1):
            if feature == stop or words[feature] != words[run]:
                for member in range(run, feature):
                    repeats[member] = feature - run
                run = feature
        limit, passed = _REPEATS, -1
        while 2 * passed < stop - start:
            passed = 0
            for feature in range(start, stop):
                eligible[feature] = repeats[feature] <= limit
                passed += repeats[feature] <= limit
            limit *= 2


@inline
def _band_at(y: float, bands_a_unit: float) -> int:
    return min(max(int(y * bands_a_unit), 0), _BANDS - 1)


@kernel
def _band(
    offsets: np.ndarray,
    frames: np.ndarray,
    points: np.ndarray,
    starts: np.ndarray,
    banded: np.ndarray,
    order: np.ndarray,
) -> None:
    """A counting sort by image and band. `banded` gets x, y and size, and `order` the rows."""
    for filling in range(2):
        for image in range(len(frames)):
            scale = _BANDS / frames[image, 1]
            for feature in range(np.uint64(offsets[image]), np.uint64(offsets[image + 1])):
                counter = np.uint64(
                    image * _BANDS + _band_at(points[feature, 1], scale) + 2 - filling
                )
                if filling:
                    order[starts[counter]] = feature
                    for i in range(3):
                        banded[i, starts[counter]] = points[feature, i]
                starts[counter] += 1
        for i in range(1, 0 if filling else len(starts)):
            starts[i] += starts[i - 1]


@inline
def _find_near(bands: tuple, base: int, scale: float, centre: tuple, found: np.ndarray) -> Any:
    """Put the rows of the centre's neighbours in `found[0]`, and return their number."""
    starts, banded, order = bands
    x, y, size = centre
    inner, outer = size * np.float32(NEAREST), size * np.float32(FARTHEST)
    small, large = size / np.float32(SIZE_RATIO), size * np.float32(SIZE_RATIO)
    begin = np.uint64(starts[base + _band_at(y - outer, scale)])
    span = starts[base + _band_at(y + outer, scale) + 1] - begin
    for i in range((span + np.uint64(_PAD - 1)) & ~np.uint64(_PAD - 1)):
        dx, dy, other = banded[0, begin + i] - x, banded[1, begin + i] - y, banded[2, begin + i]
        near = (inner * inner <= dx * dx + dy * dy) & (dx * dx + dy * dy <= outer * outer)
        found[1, i] = near & (small <= other) & (other <= large)
    count = np.uint64(0)
    for i in range(span):
        found[0, count] = order[begin + i]  # kept only if the count moves on: there is no branch
        count += found[1, i]
    return count


@inline
def _number_occurrences(words: np.ndarray, step: int, members: np.ndarray, count: Any) -> None:
    """Add `step` to a member's token for each member of its word with a lower row."""
    for i in range(count):
        for j in range(count):
            if members[0, j] < members[0, i] and words[members[0, j]] == words[members[0, i]]:
                members[1, i] += step


@kernel
def _neighbours(
    given: tuple,
    bands: tuple,
    inverse_weights: Any,
    step: int,
    orderings: np.ndarray,
    lists: tuple,
    members: np.ndarray,
    sketches: np.ndarray,
) -> None:
    """`lists` links each feature's sketches, so that its neighbours are found once."""
    frames, points, words, rows, tables = given
    latest, chain = lists
    for sketch in range(len(sketches)):
        feature = np.uint32(sketches[sketch, 0])
        chain[sketch], latest[feature] = latest[feature], sketch
    for centre in range(len(latest)):
        sketch = latest[centre]
        if sketch < 0:
            continue
        image, point = rows[sketch], (points[centre, 0], points[centre, 1], points[centre, 2])
        count = _find_near(bands, image * _BANDS, _BANDS / frames[image, 1], point, members)
        for i in range(count):
            members[1, i] = words[members[0, i]]
        if step:
            _number_occurrences(words, step, members, count)
        padded = (count + np.uint64(3)) & ~np.uint64(3)
        for i in range(count, padded):  # a repeated member changes no minimum
            members[0, i], members[1, i] = members[0, 0], members[1, 0]
        while sketch >= 0:
            table = np.uint32(tables[sketch])
            for place in range(orderings.shape[1]):
                salt, multiplier = orderings[table, place, 0], orderings[table, place, 1]
                least = UNDEFINED if count else sketches[sketch, 0]
                for i in range(padded):
                    priority = rank(members[1, i], salt, multiplier)
                    if inverse_weights is not None:
                        priority = weigh(priority, inverse_weights[words[members[0, i]]])
                    least = min(least, np.uint64(priority) << np.uint64(32) | members[0, i])
                sketches[sketch, place + 1] = least
            sketch = chain[sketch]
