"""Which images search the index. In a small collection all do, and in a large one the likeliest."""

import numpy as np

from pmh_cli.records.pairs import connected, pair_ends, ranks
from pmh_cli.records.verdicts import OVERLAP
from pmh_cli.settings import Settings

_CLOSER_COST = 10  # plain searches that a closer look counts as
_FAMILY = 3  # images, from which a group is likely to have more
_MEMBERS = 3  # of such a group, that search for them
_LONG = 1.8  # times its width: made square, a longer picture gets other words


def is_large(usable: np.ndarray, settings: Settings) -> bool:
    return bool(usable.sum() > settings.search_up_to)


def plain(usable: np.ndarray, candidates: np.ndarray, settings: Settings) -> np.ndarray:
    """Seeds and weak candidates: the images of the pairs that passed the screen."""
    if is_large(usable, settings):
        return np.unique(pair_ends(candidates["key"]))
    return np.flatnonzero(usable)


def deep(verdicts: np.ndarray, images: int) -> np.ndarray:
    """The first few members of each group that is more than a pair."""
    a, b = (verdicts[end][verdicts["relation"] <= OVERLAP] for end in "ab")
    groups = connected(a, b, images)
    members = np.flatnonzero(np.bincount(groups)[groups] >= _FAMILY)
    members = members[np.argsort(groups[members], kind="stable")]
    return np.sort(members[ranks(groups[members]) < _MEMBERS])


def shapes(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which pictures are long, and which are square. Training sets make the one of the other."""
    short, long = np.sort(sizes).T
    return long > _LONG * short, long == short


def squeezed(verdicts: np.ndarray, usable: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Long pictures with no link, where some are square."""
    long, square = shapes(sizes)
    wanted = usable & long & (usable & square).any()
    links = verdicts[verdicts["relation"] <= OVERLAP]
    return np.setdiff1d(np.flatnonzero(wanted), [links["a"], links["b"]])


def closer(usable: np.ndarray, sizes: np.ndarray, settings: Settings) -> np.ndarray:
    """A closer look sees little more of a picture that was not reduced."""
    if _CLOSER_COST * usable.sum() > settings.search_up_to:
        usable = usable & (sizes.prod(axis=1) > settings.pixels)
    return np.flatnonzero(usable)
