"""Geometric min-hash: a central feature, and min-hashes of its neighbours in place and scale."""

from typing import Any

import numpy as np

from pmh_cli.compiled import kernel
from pmh_cli.minhash.engines import UNDEFINED
from pmh_cli.minhash.orderings import OCCURRENCE_STEP, rank, weigh
from pmh_cli.words.bags import Bags

# In sizes of the central feature. Closer features describe the same pixels, and so say little
# more; farther ones are less often inside the shared region.
NEAREST, FARTHEST = 1.0, 5.0
SIZE_RATIO = 2.0  # features of much another size are lost first when an image is scaled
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
    """Whole sketches from central min-hashes. Those of a feature with no neighbour are undefined.

    `orderings` is (tables, sketch size - 1, 2).
    """
    sketches = np.empty((len(centres), orderings.shape[1] + 1), np.uint64)
    sketches[:, :1] = centres
    most = int(np.diff(bags.offsets).max(initial=0))
    x, y, size = np.ascontiguousarray(bags.points[:, :3].T)
    latest, chain = np.full(len(x), -1, np.int32), np.empty(len(centres), np.int32)
    scratch = (latest, chain, np.empty(most, np.uint8), np.empty((2, most + 1), np.uint32))
    step = OCCURRENCE_STEP if histogram else 0
    features = (
        bags.offsets,
        bags.words,
        x,
        y,
        size,
        np.array([NEAREST, FARTHEST, SIZE_RATIO], np.float32),
    )
    _neighbours(*features, inverse_weights, step, orderings, rows, tables, *scratch, sketches)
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


@kernel
def _neighbours(
    offsets: np.ndarray,
    words: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    size: np.ndarray,
    limits: np.ndarray,
    inverse_weights: Any,
    step: int,
    orderings: np.ndarray,
    rows: np.ndarray,
    tables: np.ndarray,
    latest: np.ndarray,
    chain: np.ndarray,
    near: np.ndarray,
    members: np.ndarray,
    sketches: np.ndarray,
) -> None:
    """`latest` and `chain` list each feature's sketches, so that its neighbours are found once."""
    for sketch in range(len(sketches)):
        feature = np.uint32(sketches[sketch, 0])
        chain[sketch], latest[feature] = latest[feature], sketch
    for centre in range(len(latest)):
        sketch = latest[centre]
        if sketch < 0:
            continue
        start = np.uint64(offsets[rows[sketch]])
        total = np.uint64(offsets[rows[sketch] + 1]) - start
        here_x, here_y, own = x[centre], y[centre], size[centre]
        inner, outer = (own * limits[0]) ** 2, (own * limits[1]) ** 2
        small, large = own / limits[2], own * limits[2]
        for i in range(total):
            distance = (x[start + i] - here_x) ** 2 + (y[start + i] - here_y) ** 2
            similar = (small <= size[start + i]) & (size[start + i] <= large)
            near[i] = (inner <= distance) & (distance <= outer) & similar
        count = np.uint64(0)
        for i in range(total):
            members[0, count] = start + i
            count += near[i]
        previous, token = np.int64(-1), np.int64(0)
        for i in range(count):
            word = np.int64(words[members[0, i]])
            token = token + step if word == previous else word
            members[1, i], previous = token, word
        while sketch >= 0:
            for place in range(orderings.shape[1]):
                salt = orderings[tables[sketch], place, 0]
                multiplier = orderings[tables[sketch], place, 1]
                least = UNDEFINED
                for i in range(count):
                    priority = rank(members[1, i], salt, multiplier)
                    if inverse_weights is not None:
                        priority = weigh(priority, inverse_weights[words[members[0, i]]])
                    least = min(least, np.uint64(priority) << np.uint64(32) | members[0, i])
                sketches[sketch, place + 1] = least
            sketch = chain[sketch]
