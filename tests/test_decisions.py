"""What apart, keep and drop do to runs and prunes."""

import json
import shutil
import tarfile

import numpy as np
import pytest
from driver import keepers, sets
from hypothesis import given
from hypothesis import strategies as st
from unpacking import copies_of, encoded, photo

import pmh_cli
from pmh_cli.base.graph import connected
from pmh_cli.base.pairs import DUPLICATE, OVERLAP, UNRELATED, VERDICT
from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from pmh_cli.stages.group.apart import between, separated

(_, LARGE), (_, SMALL) = copies_of(1)
TINY = encoded(edits.scaled(picture(1, (240, 180)), 0.4))


def test_apart_cuts_a_link_without_comparing_anything_and_can_be_taken_back(folder):
    folder.add(a=LARGE, b=SMALL)
    folder.run()
    verdicts = (folder.work / "verdicts.h5").stat().st_ino
    assert folder.plan() == {"b": "a"}
    folder.decide("apart b a")
    assert json.loads(folder.run("--json").stdout)["compared"] == 0
    assert (folder.groups(), folder.links(), folder.plan()) == (set(), set(), {})

    folder.decide()
    assert folder.json("status")["stages"]["cluster"] == "stale"
    assert folder.json("run")["compared"] == 0  # the path is remembered
    assert folder.plan() == {"b": "a"}
    assert (folder.work / "verdicts.h5").stat().st_ino == verdicts


def test_neither_of_two_that_are_apart_goes_for_a_copy_of_the_other(folder):
    folder.add(a=LARGE, twin=LARGE, b=SMALL, other=TINY)
    folder.decide("apart twin b")
    folder.run()
    assert not any({"a", "b"} <= group for group in folder.groups())
    assert any("other" in group for group in folder.groups())
    assert "b" not in folder.plan() and "b" not in folder.plan("--keep", "newest")


def test_equal_files_can_be_apart(folder):
    folder.add(a=LARGE, b=LARGE, c=LARGE)
    folder.decide("apart b c")
    folder.run()
    assert (folder.groups(), folder.plan()) == (sets("a b"), {"b": "a"})


@given(st.data())
def test_groups_are_divided_only_as_far_as_the_decisions_ask(data):
    pair = st.lists(st.integers(0, 7), min_size=2, max_size=2, unique=True)
    ends, pairs = (np.array(data.draw(st.lists(pair, min_size=1, max_size=n))) for n in (14, 3))
    verdicts = np.zeros(len(ends), VERDICT)
    (verdicts["a"], verdicts["b"]), verdicts["relation"] = ends.T, OVERLAP
    verdicts["relation"][::3] = DUPLICATE
    verdicts["relation"][between(verdicts, pairs, np.arange(8))] = UNRELATED
    a, b = ends[verdicts["relation"] != UNRELATED].T
    labels = separated(connected(a, b, 8), verdicts, "partial", pairs, np.arange(8))
    assert np.not_equal(*labels[pairs.T]).all()
    barred = set(map(frozenset, labels[pairs].tolist()))
    assert all(x == y or {x, y} in barred for x, y in zip(labels[a], labels[b], strict=True))


def test_a_leak_check_has_an_allow_list_and_still_shows_new_pictures(folder):
    test = folder.base / "test"
    test.mkdir()
    (test / "t.jpg").write_bytes(LARGE)
    folder.add(a=SMALL, same=LARGE)
    check = ("--reference", test, "--cross-only", "--fail-on-match")
    folder.run(*check, status=3)
    folder.decisions.write_text("decision,a,b\napart,photos/a.jpg,test/t.jpg\napart,t.jpg,same.jpg")
    folder.run(*check)
    for content in (TINY, SMALL, LARGE):
        folder.add(new=content)
        folder.run(*check, status=3)
        assert (folder.links(), folder.plan()) == (sets("new t"), {"new": "t"})


def test_keep_holds_one_file_and_changes_nothing_else(folder):
    folder.add(a=LARGE, a_twin=LARGE, small=SMALL, tiny=TINY)
    folder.decide("keep a_twin", "keep tiny")
    folder.run()
    assert keepers(folder.work) == folder.plan() == {"small": "a"}
    assert {"a_twin", "tiny"}.isdisjoint(folder.plan("--keep", "shortest-path,oldest"))


@pytest.mark.parametrize("row", ["keep b", "apart a b"])
def test_prune_heeds_a_decision_that_is_newer_than_the_run(folder, row):
    folder.add(a=LARGE, b=SMALL)
    folder.run()
    folder.decide(row)
    assert folder.plan("--decisions", folder.decisions) == {}
    folder.pmh("prune", "--apply")
    assert folder.stems() == {"a", "b"}
    assert folder.plan("--no-decisions") == {"b": "a"}


def test_a_dropped_file_goes_whatever_it_shows_and_keeps_no_other(folder):
    folder.add(a=LARGE, small=SMALL, best=photo(2), lone=photo(3))
    folder.decide("drop a best", "drop lone best")
    assert json.loads(folder.run("--json").stdout)["removable"] == 2
    assert keepers(folder.work) == {"a": "best"}
    assert folder.plan("--only", "identical") == {}
    assert [file["relation"] for file in folder.json("prune", "--apply")["files"]] == ["drop"] * 2
    assert folder.stems() == {"small", "best"}
    said = folder.run().stderr
    assert "2 dropped files are gone (line 2, 3)" in said and "warning" not in said
    folder.pmh("restore")
    assert folder.path("lone").read_bytes() == photo(3) and len(folder.stems()) == 4


def test_the_file_that_was_to_stay_outlasts_later_prunes(folder):
    folder.add(a=LARGE, small=SMALL, worse=photo(2))
    folder.decide("drop worse small")
    for _ in range(2):
        folder.run()
        folder.pmh("prune", "--apply")
        assert folder.stems() == {"a", "small"}


def test_in_a_chain_of_drops_each_file_keeps_the_one_that_it_needs(folder):
    folder.add(a=photo(1), b=photo(2), c=photo(3))
    folder.decide("drop a b", "drop b c")
    assert "line 2: " in folder.run().stderr
    assert folder.plan() == {"b": "c"}


def test_a_drop_passes_the_checks_of_every_prune(folder):
    stems = ("held/a", "Old.photoslibrary/originals/b", "tagged", "edited", "orphan", "plain")
    folder.add(best=photo(0), lost=photo(9), **{s: photo(n) for n, s in enumerate(stems, 1)})
    (folder.photos / "tagged.xmp").write_text("a rating")
    with tarfile.open(folder.photos / "x.tar", "w") as archive:
        archive.add(folder.path("best"), "m.jpg")
    rows = [f"drop {stem} {'lost' if stem == 'orphan' else 'best'}" for stem in stems]
    folder.decide(*rows, "drop x.tar!/m best", "drop lost x.tar!/m")
    said = folder.run("--reference", folder.photos / "held", "--open", "archives").stderr
    assert "it is dropped, but is a reference" in said and said.count("in a container") == 2
    folder.path("edited").write_bytes(photo(8))
    folder.path("lost").unlink()
    before = folder.stems()
    assert len(folder.json("prune", "--apply")["left"]) == 5
    assert before - folder.stems() == {"plain"}
    folder.pmh("prune", "--apply", "--with-companions")
    assert before - folder.stems() == {"plain", "tagged"}


@pytest.mark.parametrize("hashes", [True, False])
def test_decisions_follow_their_files_and_a_change_ends_only_the_drop(folder, hashes):
    folder.add(a=LARGE, b=SMALL, c=photo(2), d=photo(3))
    folder.decide("keep b", "drop c d", hashes=hashes)
    folder.run()
    (folder.photos / "sorted").mkdir()
    for old, new in (("b", "sorted/b2"), ("c", "c2"), ("d", "sorted/d")):
        folder.path(old).rename(folder.path(new))
    assert "b.jpg is now" in folder.run().stderr
    assert folder.plan() == {"c2": "d"}
    for stem in ("sorted/b2", "c2"):
        folder.path(stem).write_bytes(folder.path(stem).read_bytes() + b"\0")
    said = folder.run().stderr
    assert "line 3: " in said and said.count("has lapsed") == 1
    assert folder.plan() == {}
    assert folder.plan("--no-decisions") == {"b2": "a"}


@pytest.mark.parametrize("stays", ["best", "twin"])
def test_a_drop_does_not_pass_to_a_twin_that_was_there_all_along(folder, stays):
    folder.add(**{"old/a": LARGE, "old/twin": LARGE, "old/best": photo(2)})
    folder.decide(f"drop old/a old/{stays}", hashes=True)
    folder.run()
    folder.pmh("prune", "--apply")
    shutil.rmtree(folder.photos / "pmh-quarantine")
    folder.run()
    assert folder.plan() == {}
    (folder.photos / "old").rename(folder.photos / "new")
    folder.run()
    assert folder.plan() == {}


def test_nor_does_it_if_the_file_was_deleted_before_pmh_read_the_decision(folder):
    folder.add(a=LARGE, twin=LARGE, best=photo(2))
    folder.run()
    folder.decide("drop a best", hashes=True)
    folder.path("a").unlink()
    for _ in range(2):
        folder.run()
        assert folder.plan() == {}


def test_twins_that_move_together_are_told_apart_by_their_names(folder):
    folder.add(**{"old/a": LARGE, "old/b": LARGE})
    folder.decide("drop old/a old/b", hashes=True)
    (folder.photos / "old").rename(folder.photos / "new")
    folder.run()
    assert folder.plan() == {"a": "b"}


def test_the_api_and_a_config_file_take_decisions(folder):
    folder.add(a=LARGE, b=SMALL)
    folder.decide("apart a b")
    options = {"preset": "whole", "report": False}
    assert not pmh_cli.run(folder.photos, folder.work, decisions=folder.decisions, **options).groups
    assert pmh_cli.run(work=folder.work, decisions="", **options).groups
    (folder.base / "pmh.toml").write_text('decisions = "decisions.csv"')
    assert folder.json("cluster", "--config", folder.base / "pmh.toml")["groups"] == 0
