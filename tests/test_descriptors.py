"""Descriptors, points and words in their small forms, against plain NumPy."""

import os
import subprocess
import sys

import numpy as np
import pytest

from pmh_cli.base.settings import Settings
from pmh_cli.demo.pictures import picture
from pmh_cli.features import histograms
from pmh_cli.features.descriptors import mirrored, mirrored_values, pack, unpack
from pmh_cli.features.extraction import describe, sift
from pmh_cli.features.points import pack_points, unpack_points
from pmh_cli.features.projection import project, project_means
from pmh_cli.words import training
from pmh_cli.words.quantising import bags_of, flipped, nearest_cells, quantise, words_of
from pmh_cli.words.rescoring import _distance
from pmh_cli.words.vocabulary import SCALE, Vocabulary

GREY = np.asarray(picture(1).convert("L"))


def values(count, seed=0):
    return np.random.default_rng(seed).integers(8, size=(count, 64), dtype=np.uint8)


def squared(a, b):
    return ((a[:, None].astype(int) - b) ** 2).sum(axis=2)


def test_packed_values_come_back_and_have_their_distances():
    own = values(40)
    packed = pack(own)
    assert packed.nbytes == 24 * 40 and (unpack(packed) == own).all()
    assert (unpack(mirrored(packed)) == mirrored_values(own)).all()
    found = [[_distance(tuple(a), tuple(b)) for b in packed] for a in packed]
    assert found == squared(own, own).tolist()


def test_a_descriptor_is_its_histogram_projected_and_rounded():
    packed = sift(GREY, Settings())[2][:499]
    exact = project_means(histograms.unpack(packed).astype(float))
    assert len(packed) > 200 and (unpack(project(packed)) == np.floor(exact + 0.5)).all()
    assert exact.std(axis=0).min() > 1.2 and exact.std(axis=0).max() < 2.2  # all eight steps serve


def test_a_mirror_does_to_descriptors_what_it_is_taken_to_do():
    own, seen = (describe(grey, Settings()).descriptors for grey in (GREY, GREY[:, ::-1].copy()))
    near, plain = (squared(unpack(one), unpack(seen)).min(axis=1) for one in (mirrored(own), own))
    assert 4 * np.median(near) < np.median(plain)


def test_points_come_back_within_half_a_step():
    frames, rng = np.array([(280, 200), (20, 4000)]), np.random.default_rng(0)
    points = np.vstack([rng.uniform((0, 0, 2, 0), (*f - 1, 300, 6.28), (999, 4)) for f in frames])
    offsets = np.array([0, 999, 1998])
    found = unpack_points(frames, offsets, pack_points(frames, offsets, points))
    assert (abs(found - points)[:, :2] <= frames.repeat(999, axis=0) / 8190).all()
    assert abs(found[:, 2] / points[:, 2] - 1).max() < 0.015
    assert np.cos(found[:, 3] - points[:, 3]).min() > np.cos(np.radians(0.71))


PRODUCTS = """
import numpy as np
from pmh_cli.features.products import as_table, products

values = np.random.default_rng(0).integers(8, size=(200, 128), dtype=np.uint8)
for rows, columns, size in ((0, 5, 64), (1, 1, 64), (2, 64, 128), (7, 65, 64), (200, 199, 64)):
    a, b = values[:rows, :size], 16 * values[:columns, :size]
    found = products(a, as_table(b))
    assert np.array_equal(found[:, :columns], a.astype(int) @ b.T) and not found[:, columns:].any()
"""


@pytest.mark.parametrize("processor", [{}, {"NUMBA_CPU_NAME": "generic"}], ids=["own", "plain"])
def test_products_of_bytes_are_exact_on_any_processor(processor, tmp_path):
    environment = {**os.environ, **processor, "NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.run([sys.executable, "-c", PRODUCTS], env=environment).returncode == 0


def test_questions_have_the_nearest_words_their_signatures_and_their_surest_bits():
    cells, leaves = SCALE * values(5, 1), (SCALE * values(5 * 70, 2)).reshape(5, 70, 64)
    own = values(301)
    found = quantise(Vocabulary(cells, leaves, np.ones(350)), pack(own), (3, 1))
    assert (np.diff(found.words.astype(int)) >= 0).all()
    both = np.hstack([cells, mirrored_values(cells, SCALE)]).reshape(-1, 64)
    expected = set()
    for feature, nearest in enumerate(squared(SCALE * own, both).argsort(kind="stable")):
        for (cell, flip), count in zip((divmod(n, 2) for n in nearest), (3, 1), strict=False):
            seen = SCALE * (mirrored_values(own[[feature]]) if flip else own[[feature]])
            chosen = squared(seen, leaves[cell])[0].argsort(kind="stable")[:count]
            expected |= {(feature, 70 * cell + leaf, flip) for leaf in chosen}
    assert sorted(zip(*found[:3], strict=True)) == sorted(expected)
    seen = SCALE * unpack(flipped(pack(own)[found.features], found.flips))
    offsets = seen.astype(int) - leaves.reshape(-1, 64)[found.words]
    bits = np.unpackbits(found.signatures.view(np.uint8), bitorder="little").reshape(-1, 64)
    assert (bits == (offsets > 0)).all()
    widest = (64 * abs(offsets) + np.arange(64)).reshape(-1, 4, 16).max(axis=1)
    assert (found.sure == np.sort(widest)[:, ::-1] % 64).all()


def test_mirroring_keeps_words_and_signatures_and_inverts_flips():
    found = describe(GREY, Settings())
    cells, offsets = training.train_cells(packed := found.descriptors, 8, 8)
    cell, flips = nearest_cells(cells, packed)
    turned = flipped(packed, flips)
    trained = [training.train_leaves(cells[c], offsets, turned[cell == c]) for c in range(8)]
    vocabulary, _ = training.assemble(cells, *map(np.stack, zip(*trained, strict=True)), 600)
    (words, flips), others = (words_of(vocabulary, one) for one in (packed, mirrored(packed)))
    assert np.mean((words == others[0]) & (flips != others[1])) > 0.99
    image = (vocabulary, [0], [found.frame], np.array([0, len(packed)]), found.points)
    one, other = (bags_of(*image, one).signatures for one in (packed, mirrored(packed)))
    assert np.isin(one, other).mean() > 0.99
