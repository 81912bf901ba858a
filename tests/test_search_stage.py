"""Which images search, when, and what they find."""

import shutil

import numpy as np
import pytest
from driver import groups, pair, pmh, run_json, save, sets
from PIL import Image, ImageOps

from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from pmh_cli.stages.search import batches as searching
from pmh_cli.store.stage_file import open_file

pytestmark = pytest.mark.usefixtures("in_process")
NO_SKETCHES = ("--method", "mh", "--sketches", "1", "--sketch-size", "8", "--no-report")


@pytest.fixture
def asked(monkeypatch):
    """The stems of the images that search, batch by batch."""
    batches, real = [], searching._ask

    def ask(*arguments):
        batches.append([query.stored_image.path.rsplit("/")[-1][:-4] for query in arguments[-1]])
        return real(*arguments)

    monkeypatch.setattr(searching, "_ask", ask)
    return batches


def stems(asked):
    found = sorted(stem for batch in asked for stem in batch)
    asked.clear()
    return " ".join(found)


def answers(work):
    return open_file(work / "answers" / "0000000000.h5").read("searches")["answers"]


def test_only_new_images_search_and_the_old_ones_that_they_find(tmp_path, asked):
    images, work = pair(pair(tmp_path / "images", 3), 4), tmp_path / "work"
    pmh("run", images, "-w", work, *NO_SKETCHES)
    assert stems(asked) == "c3 c4 p3 p4" and groups(work) == sets("p3 c3", "p4 c4")
    save(images, m4=ImageOps.mirror(picture(4, (400, 300)).crop((0, 0, 300, 220))))
    pmh("run", "-w", work, "--no-report")
    assert stems(asked) == "c4 m4 p4" and groups(work) == sets("p3 c3", "p4 c4 m4")
    (images / "p3.jpg").unlink()
    pmh("run", "-w", work, "--no-report")
    assert stems(asked) == "c3" and groups(work) == sets("p4 c4 m4")
    pmh("export", tmp_path / "export.csv", "-w", work, "--split", "a=0.5,b=0.5")
    pmh("run", "-w", work, "--no-report", "--no-expand")
    assert groups(work) == sets()
    pmh("run", "-w", work, "--no-report")
    assert stems(asked) == "" and groups(work) == sets("p4 c4 m4")


def test_a_twin_leaves_its_search_to_the_first_but_not_in_a_check(tmp_path, asked):
    photo = picture(4, (400, 300))
    train, test = save(tmp_path / "train", a=photo), tmp_path / "test"
    test.mkdir()
    photo.save(test / "b.jpg", quality=97)
    pmh("run", train, test, "-w", tmp_path / "work", "--no-report")
    assert len(stems(asked).split()) == 1 and groups(tmp_path / "work") == sets("a b")
    pmh("run", train, "--reference", test, "--cross-only", "-w", tmp_path / "check", "--no-report")
    assert sorted(asked) == [["a"], ["b"]]


def test_above_a_limit_only_images_with_a_candidate_search(tmp_path, asked):
    images = save(pair(tmp_path / "images", 3), zebra=picture(77, (400, 300)))
    for limit, expected in ((2, "c3 p3"), (3, "zebra")):
        pmh("run", images, "-w", tmp_path / "work", "--no-report", "--search-up-to", limit)
        assert stems(asked) == expected


def test_a_search_goes_on_after_a_kill_and_its_batches_change_nothing(tmp_path, asked, monkeypatch):
    images, work, whole = tmp_path / "images", tmp_path / "work", tmp_path / "whole"
    for seed in range(4):
        pair(images, seed)
    pmh("run", images, "-w", whole, *NO_SKETCHES)
    shutil.copytree(whole, work, ignore=lambda *_: ["answers", "search.h5"])
    assert len(asked) == 1 and run_json("status", "-w", work)["stages"]["cluster"] == "stale"
    ask = searching._ask

    def fragile(*arguments):
        if len(asked) == 6:
            raise KeyError
        return ask(*arguments)

    monkeypatch.setattr(searching, "batch_features", lambda *_: 260)
    with monkeypatch.context() as patch, pytest.raises(KeyError):
        patch.setattr(searching, "_ask", fragile)
        pmh("cluster", "-w", work)
    asked.clear()
    assert "search" in run_json("cluster", "-w", work)["seconds"]
    assert stems(asked) == "p0 p1 p2 p3"
    assert np.array_equal(answers(work), answers(whole))
    assert (work / "groups.csv").read_bytes() == (whole / "groups.csv").read_bytes()


def test_true_matches_stand_far_above_chance_with_their_handedness(tmp_path):
    photo, rng = picture(8, (400, 300)), np.random.default_rng(0)
    copies = {
        "a_mirrored": ImageOps.mirror(photo.crop((100, 50, 350, 250))).rotate(30, expand=True),
        "b_tilted": edits.tilt(photo, rng),
        "c_wide": photo.resize((400, 220)),
    }
    others = {f"other{n}": picture(20 + n, (400, 300)) for n in range(12)}
    images = save(tmp_path / "images", z=photo, blank=Image.new("RGB", (9, 9)), **copies, **others)
    pmh("run", images, "-w", tmp_path / "work", *NO_SKETCHES)
    found = answers(tmp_path / "work")
    strong = found[-1][found[-1]["evidence"].max(axis=1) > 150]
    assert {int(one["image"]): one["evidence"].argmax() for one in strong} == {0: 1, 1: 0, 3: 0}
    assert found[4:-1]["evidence"].max() < 75 and not found[2]["evidence"].any()


def test_the_caches_of_earlier_searches_are_deleted_but_no_file_of_the_user(tmp_path):
    images, work = pair(tmp_path / "images", 3), tmp_path / "work"
    pmh("extract", images, "-w", work)
    shutil.copy(work / "catalog.h5", work / "completion.h5")
    (work / "wider.h5").write_text("mine")
    pmh("extract", "-w", work)
    assert [(work / name).exists() for name in ("completion.h5", "wider.h5")] == [False, True]
