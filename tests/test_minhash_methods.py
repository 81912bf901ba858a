"""The four methods: collision rates against theory, engines against each other, and GSH."""

import itertools
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bags import IDF, SIDE, WORDS, bags_of, context, picture
from hypothesis import given, settings
from hypothesis import strategies as st

from pmh_cli.base.errors import UsageError
from pmh_cli.base.settings import METHODS, SIMILARITIES, Settings
from pmh_cli.commands.eval import all_collisions
from pmh_cli.minhash import engines, geometric, plan
from pmh_cli.minhash.estimate import Estimator
from pmh_cli.minhash.sketcher import Sketcher
from pmh_cli.stages.hash import run as sketch


def sketched(pictures, memory=1 << 27, **options):
    return Sketcher(Settings(**options), IDF, 300).sketch(bags_of(pictures), memory)


def colliding_tables(a, b, **options):
    found = sketched([a, b], **options)
    first = found.rows == 0
    return np.unique(found.tables[first][np.isin(found.keys[first], found.keys[~first])])


def similarity_of(a, b, similarity="set"):
    a, b = (Counter(w.tolist() if "histogram" in similarity else set(w.tolist())) for w in (a, b))
    weights = IDF if "weighted" in similarity else np.ones(WORDS)
    both, either = (sum(weights[i] * n for i, n in bag.items()) for bag in (a & b, a | b))
    return both / either if either else 0.0


def assert_count(observed, rate, trials):
    assert abs(observed - rate * trials) <= 4 * np.sqrt(trials * rate * (1 - rate))


def words_in(one, window):
    low, high = np.array(window).T * SIDE
    return one.words[((low <= one.points[:, :2]) & (one.points[:, :2] < high)).all(axis=1)]


def overlapping(seed, words=WORDS):
    rng = np.random.default_rng(seed)
    shared = picture(rng, 150, words)
    return shared + picture(rng, 60, words), shared + picture(rng, 90, words)


@pytest.mark.parametrize("similarity", SIMILARITIES)
@pytest.mark.parametrize("size", [1, 2, 3])
def test_mh_collides_at_the_similarity_to_the_sketch_size(similarity, size):
    a, b = overlapping(0, words=200)
    options = {"method": "mh", "gsh": False, "similarity": similarity, "sketch_size": size}
    found = colliding_tables(a, b, sketches=8000, **options)
    assert_count(len(found), similarity_of(a.words, b.words, similarity) ** size, 8000)


def test_mh_pairs_collide_as_the_formula_says():
    a, b = overlapping(1)
    options = {"method": "mh", "gsh": False, "sketch_size": 3, "sketches": 6}
    hits = sum(len(colliding_tables(a, b, seed=seed, **options)) > 0 for seed in range(500))
    assert_count(hits, 1 - (1 - similarity_of(a.words, b.words) ** 3) ** 6, 500)


@pytest.mark.parametrize("similarity", SIMILARITIES)
def test_pmh_collides_as_its_windows_similarities_imply(similarity):
    """Without overlap or repeated sketches, each pair of windows adds its own rate."""
    a, b = overlapping(2, words=250)
    options = {"method": "pmh", "gsh": False, "windows": 4, "overlap": 0.0, "sketch_size": 3}
    windows = plan.windows(Settings(**options))
    rate = sum(
        similarity_of(words_in(a, first), words_in(b, second), similarity) ** 3
        for first, second in itertools.product(windows, repeat=2)
    )
    found = sketched([a, b], sketches=20_000, similarity=similarity, **options)
    collisions = len(np.intersect1d(found.keys[found.rows == 0], found.keys[found.rows == 1]))
    assert abs(collisions - rate * 5000) <= 4 * np.sqrt(rate * 5000)


@pytest.mark.parametrize("similarity", ["set", "weighted-histogram"])
def test_pmh_is_mh_on_each_window(similarity):
    one = picture(np.random.default_rng(3), 120, words=90)
    one.points[:, :2] = one.points[:, :2] // 1 % SIDE + 0.5  # clear of the windows' edges
    shape = {"method": "pmh", "windows": 16, "scales": 2}
    windows = plan.windows(Settings(**shape))
    parts = [replace(one.only(slice(len(w))), words=w) for w in (words_in(one, w) for w in windows)]
    options = {"gsh": False, "similarity": similarity}
    expected = sketched(parts, method="mh", sketches=10, **options)
    found = sketched([one], sketches=10 * len(windows), **shape, **options)
    assert len(windows) == 16 + 4
    assert set(found.keys.tolist()) == set(expected.keys.tolist())


def test_pmh_favours_a_compact_region_over_scattered_words():
    rng = np.random.default_rng(4)
    a, b = picture(rng, 1500, words=10**6), picture(rng, 1500, words=10**6)
    corner = a.only((a.points[:, :2] < SIDE / 3).all(axis=1))
    compact = corner + b.only((b.points[:, :2] >= SIDE / 3).any(axis=1))
    scattered = [replace(one, points=rng.permutation(one.points)) for one in (a, compact)]

    def collisions(pair, method):
        options = {"gsh": False, "sketches": 18_000, "windows": 9, "overlap": 0}
        return len(colliding_tables(*pair, method=method, **options))

    assert collisions((a, compact), "pmh") > 10 * collisions((a, compact), "mh")
    assert collisions(scattered, "pmh") < collisions(scattered, "mh") / 3


def test_gmh_matches_plain_python():
    bags = bags_of([picture(np.random.default_rng(5), 200, words=500)])
    # The bits that a sketch keeps name its features.
    spread = [int(f"{feature:b}", 4) for feature in range(200)]
    bags.signatures[:] = np.array(spread, np.uint64) * (2**32 + 1)
    words, points = bags.words.tolist(), bags.points.astype(float)
    drawn = engines.draw(80, 0).T.tolist()

    def first(features, salt, multiplier):
        def rank(feature):
            mixed = (words[feature] ^ salt) * 0x9E3779B1 % 2**32
            return (mixed ^ mixed >> 15) * multiplier % 2**32

        return min(features, key=rank)

    expected = []
    for table in range(40):
        centre = first([f for f in range(200) if words.count(words[f]) <= 2], *drawn[2 * table])
        distances = np.hypot(*(points[:, :2] - points[centre, :2]).T) / points[centre, 2]
        near = (distances >= geometric.NEAREST) & (distances <= geometric.FARTHEST)
        near &= np.abs(np.log(points[:, 2] / points[centre, 2])) <= np.log(geometric.SIZE_RATIO)
        if near.any():
            neighbour = first(np.flatnonzero(near).tolist(), *drawn[2 * table + 1])
            expected.append(spread[neighbour] << 1 | spread[centre])
    found = Sketcher(Settings(method="gmh", sketches=40), IDF, 300).sketch(bags)
    assert found.signatures.tolist() == expected


def test_a_tiny_vocabulary_still_gives_central_features():
    one = picture(np.random.default_rng(6), 600, words=32)
    assert geometric.central_features(bags_of([one])).mean() >= 0.5


def moved(one, angle, scale, mirror):
    x, y, size, turn = one.points.astype(float).T
    if mirror:
        x, turn = -x, np.pi - turn
    place = (x + 1j * y) * scale * np.exp(1j * angle)
    points = np.stack([place.real, place.imag, size * scale, (turn + angle) % (2 * np.pi)], axis=1)
    return replace(one, points=points.astype(np.float32), flips=one.flips ^ np.uint8(mirror))


@pytest.mark.parametrize(("method", "size"), [("mh", 2), ("mh", 3), ("gmh", 2)])
@pytest.mark.parametrize(
    "motion", [(1.0, 1, False), (0, 0.3, False), (0, 1, True), (4.0, 2.5, True)]
)
def test_gsh_survives_rotation_scaling_and_mirroring(method, size, motion):
    one = picture(np.random.default_rng(7))
    options = {"method": method, "sketch_size": size, "sketches": 500}
    most = len(colliding_tables(one, one, **options))
    # Angles are rounded to a third of a degree, which moves a few features across a boundary.
    assert len(colliding_tables(one, moved(one, *motion), **options)) >= 0.97 * most > 400


@pytest.mark.parametrize("method", METHODS)
def test_gsh_rejects_the_same_words_in_other_poses(method):
    rng = np.random.default_rng(8)
    one = picture(rng)
    other = replace(one, points=one.points.copy())
    other.points[:, 3] = rng.permutation(other.points[:, 3])

    def collisions(gsh):
        return len(
            np.intersect1d(*(sketched([p], method=method, gsh=gsh).keys for p in (one, other)))
        )

    assert collisions(True) < (0.15 if method == "pmh" else 0.05) * collisions(False)


@pytest.mark.parametrize("similarity", SIMILARITIES)
@pytest.mark.parametrize("method", METHODS)
def test_engines_and_memory_change_no_sketch(method, similarity):
    rng = np.random.default_rng(9)
    pictures = [picture(rng, size, words=700) for size in (300, 0, 1, 2, 50, 0)]
    options = {"method": method, "similarity": similarity, "sketches": 300, "sketch_size": 3}
    expected = sketched(pictures, engine="standard", **options)
    assert len(np.unique(expected.keys)) > 50
    for engine, lists, memory in (("exact", 0, 1 << 27), ("exact", 200, 1), ("auto", 0, 1)):
        found = sketched(pictures, memory, engine=engine, lists=lists, **options)
        for name, array in vars(expected).items():
            assert np.array_equal(getattr(found, name), array)


@settings(deadline=None, derandomize=True, database=None, max_examples=30)
@given(
    st.lists(st.lists(st.integers(0, 25), max_size=12), min_size=1, max_size=8),
    st.sampled_from(SIMILARITIES),
    st.booleans(),
    st.integers(1, WORDS),
)
def test_exact_and_lazy_give_the_collisions_of_standard(sets, similarity, gsh, lists):
    pictures = [
        replace(picture(np.random.default_rng(0), len(words)), words=np.array(words, np.uint32))
        for words in sets
    ]
    options = {"method": "mh", "similarity": similarity, "gsh": gsh, "sketches": 30, "lists": lists}
    found = []
    for engine in ("standard", "exact", "lazy"):
        with tempfile.TemporaryDirectory() as folder:
            ctx = context(Path(folder), pictures, shard=5, engine=engine, **options)
            sketch(ctx)
            pairs = all_collisions(ctx, *np.ones((2, len(sets)), bool))
        found.append(np.array([pairs.a, pairs.b, pairs.collisions, pairs.score]).tolist())
    assert found[0] == found[1] == found[2]


def test_partial_keeps_its_promise():
    rng = np.random.default_rng(10)
    pictures = [picture(rng, int(size)) for size in rng.gamma(4, 75, 200)]
    found = sketched(pictures, method="mh", engine="partial", max_loss=0.1, sketches=100)
    assert 0.9 <= len(found.keys) / 20_000 < 0.99


@pytest.mark.parametrize("pool", [9, 40])
def test_reused_min_hashes_make_distinct_tables_with_the_same_rate(pool):
    a, b = overlapping(11)
    options = {"method": "mh", "gsh": False, "sketch_size": 3, "sketches": 84, "minhashes": pool}
    tables = Sketcher(Settings(**options), IDF, 300)._tables
    assert len({frozenset(table) for table in tables.tolist()}) == 84
    assert tables.max() == pool - 1
    rates = [len(colliding_tables(a, b, seed=seed, **options)) / 84 for seed in range(200)]
    expected = similarity_of(a.words, b.words) ** 3
    assert abs(np.mean(rates) - expected) <= 4 * np.std(rates) / np.sqrt(200)


@pytest.mark.parametrize("similarity", SIMILARITIES)
def test_the_estimator_follows_the_similarity(similarity):
    a, b = overlapping(12, words=200)
    bags = bags_of([a, b, a.only(slice(0))])
    estimator = Estimator(Settings(similarity=similarity, minhashes=5000), IDF)
    first, second, empty = (estimator.minhashes(bags.rows(row, row + 1)) for row in range(3))
    expected = similarity_of(a.words, b.words, similarity)
    assert_count(5000 * estimator.similarity(first, second), expected, 5000)
    assert estimator.similarity(empty, empty) == estimator.similarity(first, empty) == 0


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"engine": "lazy"}, "needs --method mh"),
        ({"engine": "partial", "method": "gmh"}, "needs --method mh"),
        ({"sketch_size": 1, "gsh": False}, "at least one neighbour"),
        ({"sketch_size": 1, "method": "mh"}, "--no-gsh"),
        ({"method": "mh", "minhashes": 5}, "only 10 different sketches"),
        ({"method": "mh", "sketches": 4, "min_collisions": 5}, "never be met"),
    ],
)
def test_senseless_combinations_are_refused(options, reason):
    with pytest.raises(UsageError, match=reason):
        plan.check(Settings(**options))
