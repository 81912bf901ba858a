"""Dealing sets to splits, and the shares that ask for it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmh_cli.base.errors import UsageError
from pmh_cli.commands.export.dealing import UNPLACED, assign, deal, inherited, tied
from pmh_cli.commands.export.splits import parse_shares

SHARES = np.array([0.8, 0.1, 0.1])


def marks(count):
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)


def shares_of(sizes, splits):
    return np.bincount(splits, sizes, 3) / sizes.sum()


@given(st.lists(st.integers(2, 40), max_size=12), st.integers(0, 99))
def test_the_shares_are_met_and_later_images_mend_them(groups, seed):
    sizes = np.array(groups + [1] * 400)
    splits = deal(sizes, marks(len(sizes)), np.full(len(sizes), UNPLACED), SHARES, seed)
    assert shares_of(sizes, splits) == pytest.approx(SHARES, abs=0.005)
    sizes[np.flatnonzero(splits == 1)[0]] += 10
    sizes, before = np.r_[sizes, [1] * 100], np.r_[splits, [UNPLACED] * 100]
    grown = deal(sizes, marks(len(sizes)), before, SHARES, seed)
    assert (grown[: len(splits)] == splits).all()
    assert shares_of(sizes, grown) == pytest.approx(SHARES, abs=0.005)


def test_groups_of_every_size_reach_the_small_splits():
    sizes = np.repeat([1, 2, 20], 300)
    splits = deal(sizes, marks(900), np.full(900, UNPLACED), SHARES, 0)
    for size in (1, 2, 20):
        assert (splits[sizes == size] > 0).mean() == pytest.approx(0.2, abs=0.09)


def test_a_set_takes_the_split_of_most_of_its_files_and_in_a_draw_the_largest():
    sets, before = np.array([0, 0, 0, 0, 1, 1, 2]), np.array([2, 0, 2, -1, 1, 0, -1])
    assert inherited(sets, before, 3).tolist() == [2, 0, UNPLACED]


def test_ties_never_move_a_set_and_serve_lone_images_first():
    template = [(a, b) for a in range(40) for b in range(a)]
    ties = np.array([*template, (0, 40), (40, 41), (50, 51), (52, 51), (52, 50)])
    sizes, splits = np.repeat([2, 1], [40, 120]), np.full(160, UNPLACED)
    splits[[50, 51]] = 0, 1
    lots = tied(ties, sizes, splits, 10)
    assert np.bincount(lots, sizes).max() == 12 and lots[40] == lots[41] != lots[0]
    assert lots[50] != lots[51] == lots[52]


@pytest.mark.parametrize("small", [0.1, 0.004])
def test_ties_give_way_to_the_shares(small):
    chain, sizes = np.c_[:499, 1:500], np.ones(500, int)
    shares, splits = np.array([1 - 2 * small, small, small]), np.full(500, UNPLACED)
    splits = assign(chain, sizes, marks(500), splits, shares, 0)
    assert shares_of(sizes, splits) == pytest.approx(shares, abs=min(0.02, small * 0.6))
    assert np.equal(*splits[chain.T]).mean() > 0.95


@pytest.mark.parametrize(
    "given",
    ["train=0.8,test=0.2", " test = .2; train=0.8,", "train=80%,test=20%", "train=80,test=20,x=0"],
)
def test_shares_may_be_written_in_several_ways(given):
    assert list(parse_shares(given).items()) == [("train", 0.8), ("test", 0.2)]


@pytest.mark.parametrize(
    "given",
    ["", "a=0.8,b=0.1", "a=0,8,b=0,2", "a=0.5,a=0.5", "a=2,b=-1", "a=nan", "=1", "-x=1", {"a": 2}],
)
def test_other_shares_are_refused(given):
    with pytest.raises(UsageError, match="--split"):
        parse_shares(given)
