"""Which candidates to verify next. A pair is skipped when its link could change no result.

Work goes in rounds, each chosen from the verdicts so far, so the outcome does not depend on how
many workers there are.
"""

import numpy as np

from pmh_cli.base.graph import connected, pair_ends, pair_keys, ranks
from pmh_cli.base.pairs import DETAIL, DUPLICATE, OVERLAP, RIVAL

# What the schedule needs of a verdict.
OUTLINE = np.dtype([("a", "<i8"), ("b", "<i8"), ("relation", "u1"), ("looked", "u1")])

_ALWAYS = 2  # best candidates of each image, so that its strongest link is among the verified
_MISSES = 2  # fruitless tries after which an image's weaker candidates are left alone
_BETWEEN = 6  # and after which two groups are
_LOOKS = 8  # tries for a duplicate among pictures that are all much alike
_ALIKE = 0.5  # share of an image's best evidence that a possible duplicate has
_LONG = 1.8  # times its width: made square, a longer picture gets other words


def long_and_square(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which pictures are long, and which are square. Training sets make the one of the other."""
    short, long = np.sort(sizes).T
    return long > _LONG * short, long == short


class Schedule:
    def __init__(
        self, candidates: np.ndarray, images: int, *, patience: int = 1, details: bool = False
    ) -> None:
        """`patience` multiplies the fruitless tries allowed. With `details`, those join groups."""
        self._images, self._patience, self._details = images, patience, details
        keys = np.tile(candidates["key"], 2)
        low, high = pair_ends(candidates["key"])
        own, other = np.r_[low, high], np.r_[high, low]
        evidence = np.tile(candidates["evidence"].max(axis=1, initial=0), 2)
        # Among equals, neighbours by id: a large group of like pictures then forms one chain.
        order = np.lexsort((other, np.abs(own - other), -evidence, own))
        # One row for each end of each pair; each image's best first.
        self._keys, self._own, self._other = keys[order], own[order], other[order]
        self._evidence = evidence[order]
        self._near = np.tile(candidates["near"] > 0, 2)[order]
        self._rank = ranks(self._own)
        best = evidence[order][np.arange(len(order)) - self._rank]
        self._first = (self._rank < _ALWAYS) & (evidence[order] >= RIVAL * best)
        self._alike = evidence[order] >= _ALIKE * best

    def next(self, verdicts: np.ndarray, groups: np.ndarray, round: int) -> np.ndarray:
        """Pair keys. `groups` labels each image id, by the verdicts so far."""
        keys, relation = pair_keys(verdicts["a"], verdicts["b"]), verdicts["relation"]
        own, other = self._own, self._other
        done = np.isin(self._keys, keys)
        if round == 0:
            return np.unique(self._keys[~done & self._first])
        linked = np.isin(self._keys, keys[relation <= OVERLAP])
        touched = np.isin(self._keys, keys[relation <= DETAIL])
        looked = np.isin(self._keys, keys[verdicts["looked"] > 0])
        copies, loose = (
            connected(*pair_ends(keys[relation <= weakest]), self._images)
            for weakest in (DUPLICATE, DETAIL)
        )

        def tally(rows: np.ndarray) -> np.ndarray:
            return np.bincount(own[rows], minlength=self._images)[own]

        # One link from an image to another group is enough, also when it could not join them.
        target = own.astype(np.int64) << 32 | groups[other]
        apart = (groups[own] != groups[other]) & ~np.isin(target, target[linked])
        misses = tally(done & ~linked & (groups[own] != groups[other]))
        tries = np.where(tally(linked) > 0, _MISSES - 1, _MISSES) * self._patience
        wanted = apart & (misses < tries)
        if self._details and round < 4:
            # An image that has used up its tries may still lack any link to a set of like pictures.
            wanted |= (loose[own] != loose[other]) & (tally(done & ~touched) < _MISSES)
        wanted &= self._left_between(groups, done & ~linked, wanted & ~done)
        twin = (self._near & (misses < _MISSES)) | (self._alike & (tally(looked) > 0))
        failed = tally(done & (self._near | self._alike) & (copies[own] != copies[other]))
        wanted |= twin & (copies[own] != copies[other]) & (failed < _LOOKS)
        rows = np.flatnonzero(wanted & ~done)
        return np.unique(self._keys[rows[ranks(own[rows]) < round]])

    def _left_between(self, groups: np.ndarray, missed: np.ndarray, open: np.ndarray) -> np.ndarray:
        """Those of the `open` rows that two groups still have tries for, the strongest first.

        Two large groups that share a font would otherwise be compared member by member.
        """
        rows = np.flatnonzero((missed | open) & (groups[self._own] != groups[self._other]))
        between = pair_keys(groups[self._own[rows]], groups[self._other[rows]])
        order = np.lexsort((self._keys[rows], -self._evidence[rows], open[rows], between))
        allowed = np.zeros(len(open), bool)
        allowed[rows[order]] = ranks(between[order]) < 2 * _BETWEEN * self._patience  # two ends
        return allowed
