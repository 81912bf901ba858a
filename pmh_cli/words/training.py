"""Training a vocabulary by k-means: cells first, with faiss, then each cell's leaves."""

import math

import numpy as np

from pmh_cli.features.descriptors import TOP, VALUES, mirrored, pack, unpack
from pmh_cli.words.vocabulary import SCALE, Vocabulary

SAMPLES_A_WORD = 10  # more, or more rounds, cost time and bring no recall
_ROUNDS = 3
_SAMPLES_A_CELL = 64
_FEATURES_A_WORD = 320  # with fewer, a feature must ask under more words to meet its copy
# Below this words repeat within an image; above it they cost recall.
FEWEST_WORDS, _MOST_WORDS = 4096, 65_536


def words_for(features: int) -> int:
    wanted = 2 ** round(math.log2(max(features / _FEATURES_A_WORD, 1)))
    return min(max(wanted, FEWEST_WORDS), _MOST_WORDS)


def shape_for(words: int) -> tuple[int, int]:
    """Cells, and leaves in each."""
    cells = 2 ** (int(math.log2(max(words, 4))) // 2)  # about the square root
    return cells, max(round(words / cells), 2)


def _kmeans(values: np.ndarray, k: int, start: np.ndarray | None = None) -> np.ndarray:
    import faiss

    faiss.omp_set_num_threads(1)
    means = faiss.Kmeans(
        VALUES,
        k,
        niter=_ROUNDS,
        seed=1,
        min_points_per_centroid=1,
        max_points_per_centroid=_SAMPLES_A_CELL,
    )
    means.train(values.astype(np.float32), init_centroids=start)
    return means.centroids


def _fixed(centres: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(centres * SCALE), 0, TOP * SCALE).astype(np.uint8)


def train_cells(packed: np.ndarray, cells: int, leaves: int) -> tuple[np.ndarray, np.ndarray]:
    """The cells, and offsets from a centre that serve as leaves where a cell has few samples."""
    from pmh_cli.words.quantising import flipped, nearest_cells

    rng = np.random.default_rng(0)
    made_up = max(8 * max(cells, leaves) - len(packed), 0)  # only in a nearly empty collection
    packed = np.vstack([packed, pack(rng.binomial(TOP, 0.5, (made_up, VALUES)).astype(np.uint8))])
    packed = packed[rng.permutation(len(packed))[: _SAMPLES_A_CELL * cells]]
    # Start by folding the space along the direction in which mirroring changes most.
    odd = unpack(packed).astype(np.float32) - unpack(mirrored(packed))
    flips = odd @ np.linalg.eigh(odd.T @ odd)[1][:, -1] < 0
    centres = None
    for _ in range(2):
        centres = _kmeans(unpack(flipped(packed, flips)), cells, centres)
        cell, flips = nearest_cells(_fixed(centres), packed)
    assert centres is not None
    return _fixed(centres), _kmeans(unpack(flipped(packed, flips)) - centres[cell], leaves)


def train_leaves(
    centre: np.ndarray, offsets: np.ndarray, packed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One cell's leaves, and the number of samples in each. They are flipped as the cell needs.

    This is k-means too, but by the quantiser's own `nearest`, at a quarter of faiss's time.
    """
    from pmh_cli.words.quantising import means, nearest

    values, leaves = unpack(packed), _fixed(centre / SCALE + offsets)
    if len(values) >= 5 * len(leaves):
        start = np.random.default_rng(0).choice(len(values), len(leaves), replace=False)
        leaves = _fixed(values[start])
        for _ in range(_ROUNDS - 1):
            leaves = means(values, nearest(leaves, packed), leaves)
    return leaves, np.bincount(nearest(leaves, packed), minlength=len(leaves))


def assemble(
    cells: np.ndarray, leaves: np.ndarray, counts: np.ndarray, features_an_image: float
) -> tuple[Vocabulary, float]:
    """The vocabulary, and the distinct words that an image is expected to have."""
    share = (counts.ravel() + 2) / (counts.sum() + 2 * counts.size)  # smoothed
    present = -np.expm1(-share * max(features_an_image, 1))
    idf = np.log1p(1 / present).astype(np.float32)
    return Vocabulary(cells, leaves, idf), float(present.sum())
