"""The index, hash and mine stages, on made-up words."""

import itertools
import subprocess
import sys
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest
from bags import IDF, add_shard, bags_of, context, listed_pairs, picture, votes
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pmh_cli.commands.eval import all_collisions
from pmh_cli.minhash.sketcher import Sketcher
from pmh_cli.stages import hash as hashing
from pmh_cli.stages import index as indexing
from pmh_cli.store.index import map_segment


def collection(seed=0, originals=20):
    """Image `originals + i` holds the left of image `i`. The last image has no features."""
    rng = np.random.default_rng(seed)
    first = [picture(rng) for _ in range(originals)]
    copies = [one.only(one.points[:, 0] < 120) + picture(rng, 40) for one in first]
    return [*first, *copies, picture(rng, 0)]


def changed(ctx, **settings):
    return replace(ctx, settings=replace(ctx.settings, **settings))


def mined(ctx, images, side=None, everything=False):
    hashing.run(ctx)
    live = np.ones(images, bool)
    return all_collisions(ctx, live, live) if everything else listed_pairs(ctx, live, side)


def table(found):
    pairs = zip(found.a.tolist(), found.b.tolist(), strict=True)
    return dict(zip(pairs, zip(found.collisions, found.score, strict=True), strict=True))


def components(found, images):
    graph = coo_array((np.ones(len(found.a)), (found.a, found.b)), (images, images))
    return connected_components(graph, directed=False)[0]


def test_partial_copies_are_the_only_candidates(tmp_path):
    found = mined(context(tmp_path, collection(), shard=16), 41)
    assert list(table(found)) == [(i, 20 + i) for i in range(20)]


@pytest.mark.parametrize("images", [0, 1, 2])
def test_images_without_features_give_nothing(tmp_path, images):
    ctx = context(tmp_path, [picture(np.random.default_rng(0), 0)] * images)
    indexing.run(ctx)
    found = mined(ctx, images)
    assert (len(found.a), found.total) == (0, 0)
    assert votes(ctx.work, collection()[:1], np.ones(images, bool)) == [{}]


def test_collisions_are_those_of_a_dictionary(tmp_path):
    rng = np.random.default_rng(1)
    pictures = [picture(rng, 60, words=400) for _ in range(40)]
    ctx = context(tmp_path, pictures, shard=7, method="pmh", gsh=False, windows=9, sketches=270)
    sketches = Sketcher(ctx.settings, IDF, 300).sketch(bags_of(pictures))
    buckets = defaultdict(set)
    for key, row in zip(sketches.keys.tolist(), sketches.rows.tolist(), strict=True):
        buckets[key].add(row)
    expected = Counter(p for b in buckets.values() for p in itertools.combinations(sorted(b), 2))
    found = mined(ctx, 40, everything=True)
    assert {pair: count for pair, (count, _) in table(found).items()} == expected
    assert found.total == len(expected) > 100

    twice = mined(changed(ctx, verify=False, min_collisions=2, max_candidates=1), 40)
    assert set(table(twice)) == {pair for pair, count in expected.items() if count >= 2}
    assert twice.total == mined(ctx, 40).total == len(expected)


def test_memory_and_shards_change_nothing(tmp_path):
    rng = np.random.default_rng(2)
    pictures = [picture(rng, 40, words=60) for _ in range(300)]
    settings = {"method": "mh", "gsh": False, "sketches": 20, "max_candidates": 3}
    whole = mined(context(tmp_path / "a", pictures, shard=300, **settings), 300)
    tight = replace(context(tmp_path / "b", pictures, shard=64, **settings), memory=400_000)
    assert table(mined(tight, 300)) == table(whole)
    assert 0 < len(whole.a) <= 3 * 300 < whole.total == mined(tight, 300).total
    assert not tight.work.shards("scratch")


def test_deleted_images_are_ignored(tmp_path):
    ctx = context(tmp_path, collection())
    hashing.run(ctx)
    live = np.arange(30) != 3
    assert list(table(listed_pairs(ctx, live))) == [(i, 20 + i) for i in range(10) if i != 3]


def test_signatures_drop_pairs_that_share_only_words(tmp_path):
    rng = np.random.default_rng(3)
    first = [picture(rng, 150) for _ in range(100)]
    pictures = first + [one.resigned(rng) for one in first]
    ctx = context(tmp_path, pictures, method="mh", sketches=1)
    found = mined(ctx, 200)
    assert found.total == 100
    assert len(found.a) < 10
    assert len(mined(changed(ctx, verify=False), 200).a) == 100


def crowd(size):
    rng = np.random.default_rng(4)
    original = picture(rng, 100)
    return [original.only(rng.random(100) < 0.95) for _ in range(size)]


def test_a_crowd_stays_connected_and_linear(tmp_path):
    found = mined(context(tmp_path, crowd(2000), sketches=100, max_candidates=4), 2000)
    assert components(found, 2000) == 1
    assert len(found.a) <= 4 * 2000
    assert found.total < 100 * 2000


@pytest.mark.parametrize("size", [10, 300])
def test_cross_only_pairs_every_image_with_the_other_side(tmp_path, size):
    side = np.ones(size, np.uint8)
    side[[4, 5]], side[7] = 2, 3
    found = mined(context(tmp_path, crowd(size), sketches=100), size, side)
    assert ((side[found.a] | side[found.b]) == 3).all()
    assert (found.a < found.b).all()
    assert components(found, size) == 1
    assert size > 10 or len(found.a) == 7 * 3 + 2


def test_lazy_mines_what_standard_does(tmp_path):
    ctx = context(tmp_path, collection(), shard=16, method="mh", sketches=200)
    expected = mined(ctx, 41, everything=True)
    lazy = mined(changed(ctx, engine="lazy", lists=12), 41, everything=True)
    assert table(lazy) == table(expected)
    partial = mined(changed(ctx, engine="partial", lists=12), 41, everything=True)
    assert 0 < partial.collisions.sum() < expected.collisions.sum()


def test_only_stale_files_are_written_again(tmp_path):
    pictures = collection()
    ctx = context(tmp_path, pictures)
    work = ctx.work
    assert not hashing.is_current(work, ctx.settings)
    assert not indexing.is_current(work)
    hashing.run(ctx)
    indexing.run(ctx)
    before = (
        work.opened("sketches"),
        [work.shard(k, 0).stat().st_ino for k in ("index", "sketches")],
    )
    assert hashing.is_current(work, replace(ctx.settings, engine="exact", lists=9))
    assert not hashing.is_current(work, replace(ctx.settings, seed=1))

    add_shard(work, pictures[:2], 16_384)
    hashing.run(ctx)
    indexing.run(ctx)
    assert [work.shard(k, 0).stat().st_ino for k in ("index", "sketches")] == before[1]
    assert work.opened("sketches") != before[0]
    assert list(votes(work, pictures[:1], np.ones(20_000, bool))[0])[:3] == [0, 16_384, 20]

    work.shard("words", 16_384).unlink()
    assert not indexing.is_current(work)
    hashing.run(ctx)
    indexing.run(ctx)
    assert work.opened("sketches") == before[0]
    assert indexing.is_current(work)


def test_each_posting_has_its_image_and_signature(tmp_path):
    ctx = context(tmp_path, collection(), shard=16)
    indexing.run(ctx)
    segment, bags = map_segment(ctx.work, 0), bags_of(collection())
    rows = np.argsort(bags.words, kind="stable")
    assert np.array_equal(segment.images, np.repeat(bags.ids, np.diff(bags.offsets))[rows])
    assert np.array_equal(segment.signatures, bags.signatures[rows])
    assert np.array_equal(np.diff(segment.offsets), np.bincount(bags.words, minlength=len(IDF)))


def test_the_stages_load_without_numba():
    code = (
        "import sys, pmh_cli.stages.index, pmh_cli.stages.search; sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
