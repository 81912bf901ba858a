"""How many lists to walk, and whether walking them pays.

`share` is the part of the vocabulary that is walked, `L / V`. It leaves a set of `f` words
unresolved with probability `(1 - share)^f`.
"""

import numpy as np

from pmh_cli.minhash.engines import Sets, is_swept
from pmh_cli.minhash.inverted_lists import is_dense

# Times in units of one vectorised hash of one token. They choose between equal results.
_SORT = 1200.0  # numbering a member's token when tokens are sparse
_SCATTER = 180.0  # writing a posting
_SCAN = 1.5  # testing whether a list is early
_OPEN = 1000.0  # reaching an early list
_POSTING = 20.0
_RESULT = 20.0  # laying a min-hash out by set, and testing it
_START = 200.0  # starting and ending the loop over a set's members
_SHARES = np.geomspace(1e-6, 1, 121)


def typical_sizes(mean: float) -> np.ndarray:
    """Set sizes when only their mean is known: gamma of shape 3, wider than most collections'."""
    normal = np.log((np.arange(256) + 0.5) / (255.5 - np.arange(256))) / 1.702
    return np.maximum(mean * np.maximum(26 / 27 + normal / 27**0.5, 0) ** 3, 1)


def share_for_loss(sizes: np.ndarray, sketch_size: int, max_loss: float) -> float:
    """The least share that loses at most `max_loss` of the collisions.

    A pair's collision is lost when the union of its sets is unresolved. A union is no smaller than
    either set, so the loss among identical sets is a bound.
    """
    sizes = _sample(sizes[sizes > 0])
    low, high = 0.0, 1.0
    for _ in range(40 if len(sizes) else 0):
        share = (low + high) / 2
        kept = np.mean((1 - (1 - share) ** sizes) ** sketch_size)
        low, high = (low, share) if kept >= 1 - max_loss else (share, high)
    return high


def cheapest_share(sets: Sets, orderings: int) -> tuple[float, bool]:
    """The best share for the exact engine, and whether that beats the standard one."""
    members, universe = len(sets.tokens), int(sets.tokens.max(initial=0)) + 1
    if not members:
        return 1.0, False
    dense = is_dense(universe, members)
    lists = universe if dense else members
    sizes = _sample(np.diff(sets.offsets))
    step = (1.0 if sets.tags is None else 2.5) + (0 if sets.inverse_weights is None else 5)
    whole = len(sets) * (step * sizes + _START)
    left = np.mean((1 - _SHARES[:, None]) ** sizes * whole, axis=1)
    walk = _SHARES * (lists * _OPEN + members * _POSTING) + lists * (_SCAN + step - 1)
    best = int(np.argmin(walk + left))
    exact = walk[best] + left[best] + len(sets) * _RESULT
    build = members * (_SCATTER if dense else _SCATTER + _SORT)
    standard = members * step if is_swept(sets, orderings) else whole.mean()
    return float(_SHARES[best]), bool(build + orderings * exact < orderings * standard)


def _sample(sizes: np.ndarray) -> np.ndarray:
    """At most about 1,000 sizes with the same distribution."""
    stride = len(sizes) // 1024 + 1
    return np.sort(sizes)[stride // 2 :: stride]
