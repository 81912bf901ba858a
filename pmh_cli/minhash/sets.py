"""Min-hashes of any sets: the public face of the engines."""

from typing import Any

import numpy as np

from pmh_cli.base.settings import SIMILARITIES
from pmh_cli.minhash import engines, inverted_lists
from pmh_cli.minhash.plan import is_histogram, is_weighted

_ENGINES = ("auto", "standard", "exact", "partial", "binned")


def minhash(
    sets: Any,
    count: int,
    *,
    similarity: str = "set",
    weights: Any = None,
    engine: str = "auto",
    seed: int = 0,
    max_loss: float = 0.02,
) -> np.ndarray:
    """`count` min-hashes for each set, as a (sets, count) array of uint32.

    `sets` is a SciPy sparse matrix with a row for each set, or a pair `(offsets, ids)` in which
    set `i` is `ids[offsets[i]:offsets[i + 1]]`. Ids are from 0 to 2**32 - 1. For the histogram
    similarities, a matrix's values are counts, and in a pair an id counts as often as it occurs.
    The weighted similarities need `weights`, indexed by id.

    Rows can be compared, also between calls, when `similarity`, `weights` and `seed` are the same.
    2**32 - 1 means undefined, and fills the row of an empty set. The engines "auto", "standard"
    and "exact" give the same result; "partial" leaves about `max_loss` of it undefined.
    "binned" is the fastest by far, but takes no weights, and its rows can be compared only with
    other "binned" rows of the same `count`.

    Raises ValueError or TypeError for input that makes no sense.
    """
    _check_options(count, similarity, weights, engine, seed, max_loss)
    offsets, ids = _members(sets, is_histogram(similarity))
    if is_histogram(similarity):
        ids = _sorted_within(offsets, ids)
    inverse_weights = None
    if weights is not None:
        offsets, ids, inverse_weights = _weighed(offsets, ids, weights)
    tokens = engines.occurrence_tokens(offsets, ids) if is_histogram(similarity) else ids
    members = engines.Sets(offsets, tokens, inverse_weights)
    if engine == "binned":
        return engines.binned(members, int(count), seed)
    drawn = engines.draw(count, seed)
    if engine == "standard" or not len(ids):
        return engines.standard(members, drawn)
    mean_weight = None
    if inverse_weights is not None:
        mean_weight = float(np.mean(1 / inverse_weights, dtype=float))
    if engine == "partial":
        masses = np.diff(offsets)
        if inverse_weights is not None:  # a heavy member is reached as soon as several light ones
            totals = np.append(0, np.cumsum(1 / inverse_weights, dtype=float))
            masses = np.diff(totals[offsets]) / mean_weight
        cutoff = engines.cutoff(inverted_lists.share_for_loss(masses, 1, max_loss), mean_weight)
        return inverted_lists.partial(inverted_lists.invert(members), drawn, cutoff)
    share, pays = inverted_lists.cheapest_share(members, count)
    if engine == "auto" and not pays:
        return engines.standard(members, drawn)
    cutoff = engines.cutoff(share, mean_weight)
    return inverted_lists.exact(inverted_lists.invert(members), drawn, cutoff)


def agreement(a: np.ndarray, b: np.ndarray) -> Any:
    """The share of equal min-hashes along the last axis, which estimates the similarity.

    Undefined ones never agree, so an empty set is similar to nothing. `a` and `b` broadcast.
    """
    a, b = np.asarray(a), np.asarray(b)
    if not a.ndim or a.shape[-1:] != b.shape[-1:]:
        raise ValueError(f"a and b need equally many min-hashes, not shapes {a.shape}, {b.shape}")
    return np.mean((a == b) & (a != engines.UNDEFINED_32), axis=-1)


def _check_options(
    count: int, similarity: str, weights: Any, engine: str, seed: int, max_loss: float
) -> None:
    for name, value, least in (("count", count, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")
    if similarity not in SIMILARITIES:
        raise ValueError(f"similarity must be one of {', '.join(SIMILARITIES)}, not {similarity!r}")
    if engine == "lazy":
        raise ValueError(
            '"lazy" resolves min-hashes when sketches collide, and none do here: use "exact"'
        )
    if engine not in _ENGINES:
        raise ValueError(f"engine must be one of {', '.join(_ENGINES)}, not {engine!r}")
    if is_weighted(similarity) and weights is None:
        raise ValueError(f"similarity {similarity!r} needs weights, one for each id")
    if weights is not None and not is_weighted(similarity):
        raise ValueError(
            f'similarity {similarity!r} takes no weights: use "weighted" or "weighted-histogram"'
        )
    if engine == "binned" and is_weighted(similarity):
        raise ValueError('"binned" gives every id the same chance, so it takes no weights')
    if not 0 < max_loss < 1:
        raise ValueError(f"max_loss must be between 0 and 1, not {max_loss!r}")


def _members(sets: Any, counted: bool) -> tuple[np.ndarray, np.ndarray]:
    """Checked offsets (int64) and ids (uint32). The kernels test no bounds."""
    if hasattr(sets, "tocsr"):
        sets = _from_matrix(sets, counted)
    # A list is refused, or two sets in a list would be read as offsets and ids.
    if not isinstance(sets, tuple) or len(sets) != 2:
        raise TypeError(
            f"sets must be a SciPy sparse matrix or a tuple (offsets, ids), not {type(sets)}"
        )
    offsets, ids = map(np.asarray, sets)
    for name, array in (("offsets", offsets), ("ids", ids)):
        if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
            raise TypeError(f"{name} must be a flat array of integers")
    offsets = offsets.astype(np.int64)
    if not len(offsets) or offsets[0] or offsets[-1] != len(ids) or (np.diff(offsets) < 0).any():
        raise ValueError(f"offsets must rise from 0 to the number of ids, {len(ids):,}")
    if ids.dtype != np.uint32 and ids.size and not 0 <= ids.min() <= ids.max() < 2**32:
        raise ValueError("ids must be from 0 to 2**32 - 1")
    if ids.dtype == np.int32:
        ids = ids.view(np.uint32)
    return offsets, np.ascontiguousarray(ids, np.uint32)


def _from_matrix(matrix: Any, counted: bool) -> tuple[np.ndarray, np.ndarray]:
    if matrix.ndim != 2:
        raise ValueError("the matrix must have two dimensions, with a row for each set")
    matrix = matrix.tocsr()
    if not counted and matrix.data.all():
        return matrix.indptr, matrix.indices
    counts = matrix.data if counted else matrix.data != 0
    if not (np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))).all():
        raise ValueError("for a histogram, the matrix's values must be whole counts, 0 or more")
    counts = counts.astype(np.int64)
    return np.append(0, np.cumsum(counts))[matrix.indptr], np.repeat(matrix.indices, counts)


def _weighed(
    offsets: np.ndarray, ids: np.ndarray, weights: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The members that have any weight, and the inverses of their weights."""
    weights = np.asarray(weights, float)
    if weights.ndim != 1 or (len(ids) and ids.max() >= len(weights)):
        raise ValueError(
            f"weights must be a flat array with a value for each id up to {ids.max(initial=0)}"
        )
    # Priorities are single-precision numbers from 2**-32 to 88, over the weight.
    if not ((weights == 0) | ((weights >= 1e-20) & (weights <= 1e20))).all():
        raise ValueError("each weight must be 0, or from 1e-20 to 1e20")
    if not weights.all():
        kept = weights[ids] > 0
        offsets, ids = np.append(0, np.cumsum(kept))[offsets], ids[kept]
    return offsets, ids, (1 / np.maximum(weights, 1e-20)).astype(np.float32)[ids]


def _sorted_within(offsets: np.ndarray, ids: np.ndarray) -> np.ndarray:
    owners = np.repeat(np.arange(len(offsets) - 1, dtype=np.uint64), np.diff(offsets))
    return np.sort(owners << 32 | ids).astype(np.uint32)
