"""Status 0 of a leak check means that exactly the named sides were read in full."""

import os

import pytest
from driver import pmh, rows
from unpacking import copies_of, photo

(_, LARGE), (_, SMALL) = copies_of(1)


@pytest.fixture
def check(folder, monkeypatch):
    def check(*arguments, status):
        quick = ("--preset", "whole", "--no-report", "-q")
        return folder.pmh(
            "run", *arguments, "--cross-only", "--fail-on-match", *quick, status=status
        )

    folder.add(**{"test/t": LARGE, "train/clean": photo(2), "val/other": photo(3)})
    monkeypatch.chdir(folder.photos)
    return check


SETS = ("train", "--reference", "test")


@pytest.mark.parametrize("data", [b"\xff\xd8\xff\xe0 no picture", photo(4)[:3000]])
def test_an_image_that_was_not_read_in_full_gives_status_4(folder, check, data):
    folder.add(**{"train/bad": data})
    for _ in range(2):
        assert "skipped.csv" in check(*SETS, status=4).stderr
        assert [row["path"] for row in rows(folder.work / "skipped.csv")] == [
            str(folder.path("train/bad"))
        ]
    folder.pmh("cluster", "--cross-only", "--fail-on-match", status=4)
    check(*SETS, "--allow-unread", status=0)
    check(*SETS, status=4)
    check(*SETS, "--exclude", "bad.jpg", status=0)


def test_a_match_comes_before_what_was_not_read(folder, check):
    folder.add(**{"train/bad": b"\xff\xd8\xff", "train/leak": SMALL})
    check(*SETS, status=3)
    check(*SETS, "--allow-unread", status=3)


@pytest.mark.parametrize("sides", [("none", "test"), ("train", "none")])
def test_an_empty_side_is_an_error(folder, check, sides):
    (folder.photos / "none").mkdir()
    said = check(sides[0], "--reference", sides[1], "--allow-unread", status=2).stderr
    assert "is empty" in said and "none" in said


def test_a_listed_file_that_is_missing_was_not_read(folder, check):
    (folder.base / "list").write_text("train/clean.jpg\ntrain/gone.jpg\n")
    check("--files-from", folder.base / "list", "--reference", "test", status=4)


@pytest.mark.parametrize("way", ["listed", os.link, os.symlink])
def test_one_file_on_both_sides_is_a_leak(folder, check, way):
    if way == "listed":
        (folder.base / "list").write_text("train/clean.jpg\ntest/t.jpg\n")
        check("--files-from", folder.base / "list", "--reference", "test", status=3)
    else:
        way(folder.path("test/t"), folder.path("train/t"))
        check(*SETS, status=3)
    folder.pmh("report")
    folder.pmh("prune", "--apply")
    assert folder.path("test/t").read_bytes() == LARGE


def test_the_sides_are_those_of_the_call_and_an_earlier_reference_stays_safe(folder, check):
    folder.add(**{"val/leak": SMALL})
    check("train", "--reference", "val", status=0)
    check("val", "--reference", "test", status=3)
    assert folder.plan() == {}
    check(*SETS, status=0)
    check(status=0)
    folder.pmh("run", "--no-report")
    assert folder.plan() == {}


def test_a_leak_in_a_quarantine_is_a_leak_and_is_not_pruned_again(folder, check):
    folder.add(**{"train/leak": SMALL})
    check(*SETS, status=3)
    assert folder.json("prune", "--apply")["files"]
    check(*SETS, status=3)
    assert folder.plan() == {}
    folder.pmh("restore")
    check(*SETS, status=3)
    folder.pmh("prune", "--apply", "--to", folder.base / "away")
    check(*SETS, status=0)


def test_cluster_checks_the_files_as_they_are_now(folder, check):
    check(*SETS, status=0)
    folder.add(**{"train/leak": SMALL})
    folder.pmh("cluster", "--cross-only", "--fail-on-match", status=3)


def test_another_work_folder_on_a_side_was_not_read(folder, check):
    pmh("extract", "test", "--preset", "whole", "-w", "train/old")
    folder.add(**{"train/old/leak": SMALL})
    check(*SETS, status=4)
    check(*SETS, "--exclude", "old", status=0)
