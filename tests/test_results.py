"""The results as columns, the stage that chooses keepers, and listed paths as rows."""

import copy
import json
import os
import pickle
from dataclasses import asdict

import pytest
from driver import keepers, pmh, rows, run_json, save

import pmh_cli
from pmh_cli.demo.pictures import picture
from pmh_cli.stages import group
from pmh_cli.stages.keep import choosing
from pmh_cli.store.catalog import read_catalog
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import Results


def test_the_public_objects_say_what_the_csv_files_say(labelled):
    results, work = pmh_cli.load_results(labelled / "work"), labelled / "work"
    grouped = [member for members in results.groups.values() for member in members]
    assert [(str(m.group), m.path, m.duplicate_of) for m in grouped] == [
        (row["group"], row["path"], row["duplicate_of"]) for row in rows(work / "groups.csv")
    ]
    assert [(k.a, k.b, k.relation, str(k.box_b[2])) for k in results.links] == [
        (row["a"], row["b"], row["relation"], row["b_w"]) for row in rows(work / "links.csv")
    ]
    assert len(results.groups) == results.summary["groups"] > 5
    assert json.dumps([asdict(results.links[0]), results.skipped, results.summary])


def test_they_can_be_read_as_lists_and_a_dict(labelled, monkeypatch):
    monkeypatch.setattr("pmh_cli.store.results._PAGE", 7)
    results = pmh_cli.load_results(labelled / "work")
    for lazy in (results.members, results.links):
        whole = list(lazy)
        assert lazy == whole and whole[3] in lazy and lazy.index(whole[3]) == 3
        assert (lazy[-1], lazy[5:1:-2], lazy[9999:]) == (whole[-1], whole[5:1:-2], [])
        assert [*reversed(lazy)] == whole[::-1]
        with pytest.raises(IndexError):
            lazy[len(whole)]
    groups = results.groups
    assert groups == dict(groups) and groups[1] == [m for m in results.members if m.group == 1]
    assert all(key not in groups for key in (0, 9999, "1", None))
    assert pickle.loads(pickle.dumps(results)) == copy.deepcopy(results) == results


def test_loading_makes_no_object_and_outlives_the_next_run(folder, monkeypatch):
    save(folder.photos, a=picture(1), b=picture(1))
    folder.run()
    with monkeypatch.context() as patch:
        patch.delattr(Results, "members_at")
        patch.delattr(Results, "links_at")
        results = pmh_cli.load_results(folder.work)
    folder.path("b").unlink()
    folder.run()
    assert [os.path.basename(member.path) for member in results.members] == ["a.jpg", "b.jpg"]
    assert not pmh_cli.load_results(folder.work).groups


@pytest.fixture
def copies(folder):
    save(folder.photos, large=picture(1), small=picture(1).reduce(2), twin=picture(1))
    folder.run()
    assert keepers(folder.work) == {"small": "twin", "large": "twin"}
    return folder


def test_prune_reads_the_choice_and_asks_anew_only_for_other_rules(copies, monkeypatch):
    asked, choose = [], choosing.choose_keepers
    monkeypatch.setattr(choosing, "choose_keepers", lambda *a: asked.append(a[-1]) or choose(*a))
    before = {path: path.read_bytes() for path in copies.work.rglob("*") if path.is_file()}
    assert copies.plan() == keepers(copies.work) and not asked
    os.utime(copies.path("large"), (0, 0))
    assert set(copies.plan("--prefer", copies.path("large")).values()) == {"large"}
    assert len(asked) == 1
    assert before == {path: path.read_bytes() for path in copies.work.rglob("*") if path.is_file()}


def test_a_new_keeper_needs_no_new_groups(copies, monkeypatch):
    monkeypatch.delattr(group, "links_and_labels")
    copies.path("large").with_suffix(".xmp").write_text("<x/>")
    assert copies.json("status")["stages"]["cluster"] == "stale"
    assert copies.json("run", "--no-report")["changed_groups"] == []
    assert keepers(copies.work) == {"small": "large", "twin": "large"}


def listing(folder, name, *stems):
    (path := folder.base / name).write_text("".join(f"{folder.path(stem)}\n" for stem in stems))
    return "--files-from", path, "--preset", "whole", "--no-report"


def test_listed_files_are_rows_and_not_roots(folder):
    save(folder.photos, one=picture(1), two=picture(1), three=picture(1), other=picture(2))
    summary = folder.json("run", *listing(folder, "first", "one", "two"))
    assert (summary["roots"], summary["listed"], summary["images"]) == ([], 2, 2)
    assert not read_catalog(WorkFolder(folder.work)).roots
    assert all("one.jpg" not in path.read_text() for path in folder.work.glob("*.json"))

    assert folder.json("run", *listing(folder, "second", "three", "other"))["images"] == 4
    summary = folder.json("run", folder.path("one"), "--forget", folder.path("other"))
    assert (summary["roots"], summary["listed"]) == ([str(folder.path("one"))], 2)

    folder.pmh("prune", "--apply")
    assert folder.stems() == {"one", "other"}
    folder.pmh("restore")
    folder.path("two").unlink()
    assert folder.json("run")["listed"] == folder.json("status")["listed"] == 1


def test_a_check_remembers_which_listed_files_are_on_its_side(folder):
    save(folder.photos, leak=picture(1), clean=picture(2), test=picture(1))
    check = ("--reference", folder.path("test"), "--cross-only", "--fail-on-match")
    folder.pmh("run", *listing(folder, "first", "leak"), *check, status=3)
    folder.pmh("run", *listing(folder, "second", "clean"), *check)
    assert folder.json("run", "--cross-only", "--fail-on-match")["listed"] == 1
    assert folder.json("run")["listed"] == 2


def test_damaged_lists_are_named_and_never_taken_for_none(folder):
    save(folder.photos, one=picture(1))
    arguments = ("run", "-w", folder.work, *listing(folder, "list", "one"))
    pmh(*arguments)
    (folder.work / "listed.h5").write_bytes(b"")
    assert "listed.h5 is damaged" in pmh(*arguments, status=1).stderr
    (folder.work / "listed.h5").unlink()
    assert run_json(*arguments)["listed"] == 1
