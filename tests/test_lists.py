"""Each image's list of candidates, as images come and go."""

from dataclasses import replace

import numpy as np
import pytest
from bags import context, listed_pairs, picture

from pmh_cli.stages import extract, mine
from pmh_cli.stages import hash as hashing
from pmh_cli.stages.mine import candidate_lists
from pmh_cli.stages.mine.candidate_lists import read_lists
from pmh_cli.store.stage_file import write_file

SETTINGS = {"sketches": 200, "max_candidates": 3}
IMAGES = 400


@pytest.fixture(scope="module")
def pictures():
    """A crowd of 100, ten families of 6, and 240 others, in no order."""
    rng = np.random.default_rng(0)
    found = [picture(rng, 100) for _ in range(240)]
    for size in (100, *[6] * 10):
        original = picture(rng, 100)
        found += [original.only(rng.random(100) < 0.9) for _ in range(size)]
    return [found[row] for row in rng.permutation(IMAGES)]


@pytest.fixture
def folders(pictures, tmp_path):
    def folder(name, **settings):
        ctx = context(tmp_path / name, pictures, shard=256, **SETTINGS | settings)
        hashing.run(ctx)
        return ctx

    return folder


def update(ctx, sides):
    marks = np.asarray(sides, np.uint32)
    meta = mine.update_lists(ctx, marks)
    write_file(ctx.work.file("candidates"), "candidates", "", {"marks": marks}, meta)
    [file] = ctx.work.opened("candidates").values()
    return read_lists(file).pairs.tolist(), meta["colliding"]


def partners(pairs):
    found = {}
    for key, *_ in pairs:
        found.setdefault(key >> 32, set()).add(key & 0xFFFFFFFF)
    return found


@pytest.fixture
def mined(monkeypatch):
    """The images that each call takes as fresh."""
    calls = []

    def pair_up(ctx, sides, fresh, *rest):
        calls.append(set(np.flatnonzero(fresh).tolist()))
        return candidate_lists.pair_up(ctx, sides, fresh, *rest)

    monkeypatch.setattr(mine, "pair_up", pair_up)
    return calls


@pytest.mark.parametrize("settings", [{}, {"verify": False}, {"min_collisions": 3}])
@pytest.mark.parametrize("cross", [False, True])
def test_instalments_end_exactly_where_one_run_does(folders, mined, settings, cross):
    sides = np.random.default_rng(1).choice([1, 1, 1, 2, 3], IMAGES) if cross else [3] * IMAGES
    ctx = replace(folders("steps", **settings), memory=1 << 20)
    for end in (40, 300, 395, IMAGES):  # the last is so small that old sketches are filtered
        found = update(ctx, sides[:end])
    assert mined[-1] == set(range(395, IMAGES))
    assert found == update(folders("once", **settings), sides)
    assert len(partners(found[0])) > 140


def test_a_deletion_mines_only_where_a_full_list_lost_an_entry(folders, mined):
    ctx, sides = folders("work", max_candidates=4), np.full(IMAGES, 3)
    before = partners(update(ctx, sides)[0])
    few = partners(update(roomy := folders("roomy", max_candidates=32), sides)[0])
    gone = next(i for i in few if len(few[i]) == 5 and any(i in own for own in before.values()))
    sides[gone] = 0
    after = partners(update(ctx, sides)[0])
    assert mined[-1] == {image for image, own in before.items() if gone in own}
    assert all(after[image] == few[image] - {gone} for image in few[gone])
    assert all(gone not in own for own in partners(update(roomy, sides)[0]).values())
    assert mined[-1] == set()


def test_a_crowd_stays_linked_when_most_of_it_is_deleted(tmp_path):
    ctx = context(tmp_path, [picture(np.random.default_rng(2), 100)] * 120, sketches=100)
    hashing.run(ctx)
    update(ctx, [3] * 120)
    found = partners(update(ctx, [3] * 20 + [0] * 80 + [3] * 20)[0])
    assert 100 in found[19]


@pytest.mark.parametrize("step", ["_pair_up", "_update"])
def test_an_interrupted_update_goes_on(folders, monkeypatch, step):
    ctx, done = replace(folders("work"), memory=1 << 17), []
    update(ctx, [3] * 300)
    module = mine if step == "_update" else candidate_lists
    real = getattr(module, step)

    def interrupted(*arguments):
        done.append(real(*arguments))
        if len(done) == (1 if step == "_update" else 3):
            raise KeyboardInterrupt
        return done[-1]

    monkeypatch.setattr(module, step, interrupted)
    with pytest.raises(KeyboardInterrupt):
        update(ctx, [3] * IMAGES)
    assert update(ctx, [3] * IMAGES) == update(folders("once"), [3] * IMAGES)
    if step == "_pair_up":
        ours = [run.path for run in done if run.path.is_relative_to(ctx.work.root)]
        assert len(ours) == len(set(ours)) > 3  # no range was mined twice
    assert not ctx.work.shards("runs")


def test_a_lost_file_of_lists_is_made_again(folders):
    before = update(ctx := folders("work"), [3] * IMAGES)
    ctx.work.shard("candidates", 0).unlink()
    assert update(ctx, [3] * IMAGES) == before


def test_gathering_many_shards_changes_nothing(pictures, tmp_path, monkeypatch):
    ctx = replace(context(tmp_path, pictures, shard=20, **SETTINGS), memory=1 << 18)
    hashing.run(ctx)
    live, read, real = np.arange(IMAGES) != 7, [], candidate_lists._pair_up
    plain = listed_pairs(ctx, live)
    monkeypatch.setattr(candidate_lists, "_MOST_SHARDS", 8)
    monkeypatch.setattr(candidate_lists, "GATHERED", 4)
    monkeypatch.setattr(
        candidate_lists, "_pair_up", lambda *a: read.append(a[-1][0].shards) or real(*a)
    )
    gathered = listed_pairs(ctx, live)
    assert {len(shards) for shards in read} == {5}
    assert all(map(np.array_equal, plain, gathered))
    assert not ctx.work.shards("scratch")


def test_a_sample_estimates_the_colliding_pairs(folders, monkeypatch):
    ctx, sides = folders("work", method="mh", gsh=False), [3] * IMAGES
    _, exact = update(folders("exact", method="mh", gsh=False), sides)
    monkeypatch.setattr("pmh_cli.minhash.collisions._COUNTED", 200)
    _, few = update(ctx, sides[:150])
    assert update(ctx, sides)[1] == pytest.approx(exact, rel=0.1)
    assert len(ctx.work.opened("candidates")[0].read("sample")) < exact / 3
    assert update(ctx, sides[:150] + [0] * 250)[1] == few


def test_the_disk_estimate_covers_scratch_files(folders):
    settings = folders("work").settings
    settings = replace(settings, sketches=3600, max_candidates=32)
    lasting, large = extract.estimate(settings, 10**7, 10**7)
    assert 10**7 * 3600 * 4 / 32 < large < lasting / 2
    assert extract.estimate(replace(settings, verify=False), 10**7, 10**7)[1] > 3 * large
