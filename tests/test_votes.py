"""Nearest postings and their votes, on made-up words."""

from dataclasses import replace

import numpy as np
import pytest
from bags import add_shard, context, picture, votes

from pmh_cli.base.compiled import kernel
from pmh_cli.stages import index
from pmh_cli.stages.search import asking
from pmh_cli.words.slices import BLOCK, LANES, keep_equal, turn


def indexed(folder, pictures):
    ctx = context(folder, pictures)
    index.run(ctx)
    return ctx.work


def noisy(one, rng, share=0.05):
    flipped = np.packbits(rng.random((len(one.words), 64)) < share, axis=1).view(np.uint64)
    return replace(one, signatures=one.signatures ^ flipped[:, 0])


@kernel
def sharing(signatures, arrays):
    turn(signatures, arrays[0], arrays[1][0])
    _, size = keep_equal(arrays, 0, (len(signatures) + BLOCK - 1) // BLOCK, 1, 0, 4)
    return keep_equal(arrays, 1, size, 2, 4, 5)


@pytest.mark.parametrize("length", [0, 1, 9, 511, 512, 513, 2500])
def test_a_test_of_sliced_signatures_is_one_of_each(length):
    rng = np.random.default_rng(length)
    signatures = rng.integers(0, 2**64, length, np.uint64)
    signatures[BLOCK : 2 * BLOCK] = 0  # a block that most tests leave empty
    slices, sets = (np.empty((rows, 5 * LANES), np.uint64) for rows in (64, 3))
    blocks = np.tile(np.arange(5, dtype=np.uint64), (3, 1))
    for last in range(64):
        own = rng.integers(2**64, dtype=np.uint64)
        tested = np.array([*rng.integers(0, 64, 4), last], np.uint64)
        tests, mask = np.array([tested, (own >> tested & 1) - 1]), np.bitwise_or.reduce(1 << tested)
        expected = np.flatnonzero((signatures ^ own) & mask == 0)
        count, size = sharing(signatures, (slices, sets, blocks, tests))
        assert (count, size) == (len(expected), len(np.unique(expected // BLOCK)))
        bits = np.unpackbits(sets[2].view(np.uint8), bitorder="little").reshape(5, LANES, 64)
        vector, at = np.nonzero(bits.transpose(0, 2, 1).reshape(5, BLOCK)[:size])
        assert np.array_equal(blocks[2, vector] * BLOCK + at, expected)


def test_images_rank_by_signatures_and_geometry(tmp_path):
    rng = np.random.default_rng(5)
    photo, others = picture(rng), [picture(rng) for _ in range(30)]
    half = photo.only(photo.points[:, 0] < 120) + picture(rng, 40)
    strewn = replace(photo, points=rng.permutation(photo.points))
    # Ten features, mirrored and at half the size, among those of another picture.
    part = photo.only(slice(10))
    points = part.points * np.float32([0.5, -0.5, 0.5, -1]) + np.float32([20, 150, 0, 0])
    small = replace(part, points=points, flips=1 - part.flips) + picture(rng)
    work = indexed(tmp_path, [photo, photo.resigned(rng), small, strewn, half, *others])
    [found] = votes(work, [photo], np.arange(35) != 0)
    assert list(found)[:2] == [4, 2] and found[1][0] < found[2][0] / 2
    assert found[2][0] > 200 and (found[2][1], found[4][1]) == (True, False)


def test_a_small_part_is_found_in_long_lists(tmp_path):
    rng = np.random.default_rng(1)
    pictures = [picture(rng, words=100) for _ in range(1000)]  # 3,000 postings for each word
    parts = [noisy(one.only(slice(15)), rng) + picture(rng, words=100) for one in pictures[::100]]
    found = votes(indexed(tmp_path, pictures), parts, np.ones(1000, bool))
    assert [next(iter(one)) for one in found] == list(range(0, 1000, 100))


def test_answers_depend_neither_on_the_batch_nor_on_how_the_lists_are_cut(tmp_path, monkeypatch):
    rng = np.random.default_rng(3)
    photos = [picture(rng, words=200) for _ in range(30)]
    ctx = context(tmp_path, photos)
    for first in (16_384, 32_768):
        add_shard(ctx.work, [one.only(rng.random(300) < 0.2) for one in photos], first)
    index.run(ctx)
    answering = np.arange(32_798) != 16_385
    together = votes(ctx.work, photos, answering)
    assert all(32_768 + n in one for n, one in enumerate(together)) and 16_385 not in together[1]
    monkeypatch.setattr(asking, "_MAPPED", 2000)
    monkeypatch.setattr(asking, "_JOINED", 300)
    assert [votes(ctx.work, [one], answering)[0] for one in photos] == together
    monkeypatch.setattr(asking, "_SEGMENTS", 2)
    assert [set(list(one)[:2]) for one in votes(ctx.work, photos, answering)] == [
        set(list(one)[:2]) for one in together
    ]


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_crowd_does_not_hide_the_one_image_beside_it(tmp_path, noise):
    rng = np.random.default_rng(2)
    app, photo = picture(rng, 600), picture(rng, 40)
    app, photo = app.only(app.points[:, 1] < 120), photo.only(photo.points[:, 1] > 140)
    work = indexed(tmp_path, [*(noisy(app, rng, noise) for _ in range(1000)), noisy(photo, rng)])
    everyone = np.ones(1001, bool)
    [varied] = votes(work, [app + photo], everyone, top=8, varied=True)
    assert 1000 in varied and next(iter(varied)) < 1000
    assert 1000 not in votes(work, [app + photo], everyone, top=8)[0]
    # Its members pass each test together, and must not all be lost at the first that they fail.
    [faint] = votes(work, [noisy(app.only(slice(20)), rng, 0.2)], everyone, varied=True)
    assert max(faint.values())[0] > (30 if noise else 60)


def test_copies_in_the_own_group_or_on_the_own_side_take_no_place(tmp_path):
    rng = np.random.default_rng(4)
    photo = picture(rng)
    work = indexed(tmp_path, [*[photo] * 50, noisy(photo.only(slice(20)), rng, 0.1)])
    other = np.arange(51) == 50
    assert list(votes(work, [photo], other, varied=True)[0]) == [50]
    grouped = votes(work, [photo], np.ones(51, bool), varied=True, groups=other * 1, own=0)
    assert list(grouped[0]) == [50]
