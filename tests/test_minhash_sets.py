"""Orderings, engines and the public functions, against theory and plain Python."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array, csr_array

from pmh_cli.base.settings import SIMILARITIES
from pmh_cli.minhash import engines, inverted_lists
from pmh_cli.minhash.sets import agreement, minhash

UNDEFINED = 2**32 - 1
WEIGHTS = np.random.default_rng(0).uniform(0.1, 10, 5000)


def ragged(sets):
    return np.cumsum([0, *map(len, sets)]), np.array([i for one in sets for i in one], np.int64)


def options(similarity):
    return {"similarity": similarity, "weights": WEIGHTS if "weighted" in similarity else None}


def true_similarity(a, b, similarity):
    a, b = (Counter(one if "histogram" in similarity else set(one)) for one in (a, b))
    weights = WEIGHTS if "weighted" in similarity else np.ones(len(WEIGHTS))
    both, either = (sum(weights[i] * n for i, n in bag.items()) for bag in (a & b, a | b))
    return both / either


def assert_rate(observed, expected, trials):
    assert abs(observed - expected) <= 4 * np.sqrt(expected * (1 - expected) / trials)


def rank(token, salt, multiplier):
    mixed = (token ^ salt) * 0x9E3779B1 % 2**32
    return (mixed ^ mixed >> 15) * multiplier % 2**32


def test_the_standard_engine_matches_plain_python():
    rng = np.random.default_rng(1)
    sets = [rng.integers(0, 2**32, size).tolist() for size in (1, 7, 100)]
    drawn = engines.draw(9, 5).T.tolist()
    expected = [[min(rank(t, *ordering) for t in one) for ordering in drawn] for one in sets]
    assert minhash(ragged(sets), 9, seed=5, engine="standard").tolist() == expected


def test_weighted_priorities_are_the_logarithm():
    sets = ragged([[i] for i in range(2000)])
    u = minhash(sets, 20) / 2**32
    found = minhash(sets, 20, **options("weighted")).view(np.float32)
    expected = -np.log1p(-u) / WEIGHTS[:2000, None]
    np.testing.assert_allclose(found[u < 0.99], expected[u < 0.99], rtol=1e-5)


@pytest.mark.parametrize("similarity", SIMILARITIES)
def test_agreement_estimates_the_similarity(similarity):
    rng = np.random.default_rng(2)
    shared = rng.integers(0, 150, 200).tolist()
    pairs = [
        (shared + rng.integers(0, 200, 150).tolist(), shared + rng.integers(0, 900, 90).tolist()),
        (range(100), range(50, 150)),  # runs and strides are what weak orderings get wrong
        (range(0, 4096, 64), range(0, 4096, 256)),
        ([0, 1, 1, 1], [1, 1, 2]),
        ([0, 1, 2, 3], [0]),
    ]
    for a, b in pairs:
        found = minhash(ragged([a, b]), 40_000, **options(similarity))
        assert_rate(agreement(*found), true_similarity(a, b, similarity), 40_000)


@settings(deadline=None, derandomize=True, database=None, max_examples=60)
@given(
    st.lists(st.lists(st.integers(0, 30) | st.integers(0, 4999), max_size=40), max_size=8),
    st.sampled_from(SIMILARITIES),
    st.integers(0, 1000),
)
def test_every_engine_gives_the_same_min_hashes(sets, similarity, seed):
    def run(engine):
        return minhash(
            ragged(sets), 19, engine=engine, seed=seed, max_loss=0.3, **options(similarity)
        )

    expected, partial = run("standard"), run("partial")
    assert np.array_equal(run("exact"), expected)
    assert np.array_equal(run("auto"), expected)
    assert ((partial == expected) | (partial == UNDEFINED)).all()
    assert (expected == UNDEFINED).all(axis=1).tolist() == [not one for one in sets]


@pytest.mark.parametrize(("size", "lists"), [(20, 100), (100, 100), (300, 30)])
def test_the_resolved_share_meets_its_bound(size, lists):
    rng = np.random.default_rng(3)
    offsets, ids = ragged([rng.choice(5000, size, replace=False) for _ in range(4)])
    inverted = inverted_lists.invert(engines.Sets(offsets, ids.astype(np.uint32)))
    found = inverted_lists.partial(
        inverted, engines.draw(4000, 0), engines.cutoff(lists / 5000, None)
    )
    assert_rate(np.mean(found != UNDEFINED), 1 - (1 - lists / 5000) ** size, 16_000)


@pytest.mark.parametrize("similarity", ["set", "weighted"])
def test_partial_loses_what_was_asked(similarity):
    rng = np.random.default_rng(4)
    sets = ragged([rng.choice(5000, size, replace=False) for size in (0, 10, 40, 90, 400)])
    found = minhash(sets, 5000, engine="partial", max_loss=0.05, **options(similarity))
    assert_rate(np.mean(found[1:] == UNDEFINED), 0.05, 20_000)


@pytest.mark.parametrize("count", [1, 7, 100])
def test_the_binned_engine_matches_plain_python(count):
    drawn = engines.draw(15 + count, 0).T.tolist()

    def priority(token, column):
        for turn in range(15):
            chosen, fraction = divmod(rank(token, *drawn[turn]) * count, 2**32)
            if chosen == column:
                return turn << 28 | fraction >> 4
        return 15 << 28 | rank(token, *drawn[15 + column]) >> 4

    rng = np.random.default_rng(6)
    sets = [rng.integers(0, 2**32, size).tolist() for size in (0, 1, 9, 130, 1030 // count)]
    expected = [
        [min((priority(t, c) for t in one), default=UNDEFINED) for c in range(count)]
        for one in sets
    ]
    assert minhash(ragged(sets), count, engine="binned").tolist() == expected


@pytest.mark.parametrize("similarity", ["set", "histogram"])
def test_the_binned_engine_estimates_the_similarity(similarity):
    for a, b in (
        (range(3000), range(1000, 4000)),
        ([0, 1, 1, 1], [1, 1, 2]),
        (range(90), range(9)),
    ):
        runs = [
            minhash(ragged([a, b]), 200, engine="binned", similarity=similarity, seed=seed)
            for seed in range(200)
        ]
        assert_rate(
            np.mean([agreement(*run) for run in runs]), true_similarity(a, b, similarity), 40_000
        )


def test_auto_walks_lists_only_for_many_orderings():
    tokens = np.random.default_rng(5).integers(0, 20_000, 2_000_000, np.uint32)
    sets = engines.Sets(np.arange(0, 2_000_001, 1000), tokens)
    assert not inverted_lists.cheapest_share(sets, 4)[1]
    assert inverted_lists.cheapest_share(sets, 1000)[1]


@pytest.mark.parametrize("similarity", SIMILARITIES)
def test_a_matrix_is_the_same_as_offsets_and_ids(similarity):
    expected = minhash(ragged([[3, 1, 3], [], [4]]), 16, **options(similarity))
    stored_zero = csr_array(([1, 2, 0, 1.0], [1, 3, 2, 4], [0, 2, 3, 4]), (3, 9))
    repeated = coo_array(([1, 1, 1, 1], ([0, 0, 0, 2], [3, 3, 1, 4])))
    for matrix in (stored_zero, repeated, repeated.tocsc()):
        assert np.array_equal(minhash(matrix, 16, **options(similarity)), expected)
    assert np.array_equal(minhash(ragged([[4]]), 8, **options(similarity))[0], expected[2, :8])
    assert agreement(expected, expected).tolist() == [1, 0, 1]


def test_a_weight_of_zero_removes_an_id():
    found = minhash(ragged([[0, 1], [1], [0]]), 50, similarity="weighted", weights=[0, 2])
    assert agreement(found[0], found).tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("sets", "given_options", "message"),
    [
        ([[0, 2], [5, 6]], {}, "sparse matrix or a tuple"),
        (([0, 3], [5, 6]), {}, "offsets must rise"),
        (([0, 2, 1, 2], [5, 6]), {}, "offsets must rise"),
        (([0, 1], [0.5]), {}, "integers"),
        (([0, 1], [-1]), {}, "ids must be from"),
        (([0, 1], [2**32]), {}, "ids must be from"),
        (([0, 1], [5]), {"count": 0}, "count must be"),
        (([0, 1], [5]), {"engine": "lazy"}, "collide"),
        (([0, 1], [5]), {"similarity": "weighted"}, "needs weights"),
        (([0, 1], [5]), {"weights": WEIGHTS}, "takes no weights"),
        (([0, 1], [5]), {"similarity": "weighted", "weights": [1]}, "up to 5"),
        (([0, 1], [0]), {"similarity": "weighted", "weights": [np.nan]}, "each weight"),
        (csr_array([[0.5]]), {"similarity": "histogram"}, "whole counts"),
    ],
)
def test_bad_input_is_named(sets, given_options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minhash(sets, **{"count": 4, **given_options})
