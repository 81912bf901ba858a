"""Which extractor a work folder uses, and the wait for the first compilation."""

import os
import shutil

from driver import groups, pair, pmh, run_json, sets
from test_formats import unpack


def extractor(work):
    return run_json("status", "-w", work)["settings"]["extractor"]


def test_a_new_folder_is_quick_and_keeps_the_extractor_that_is_named(tmp_path):
    images, work = pair(tmp_path / "images", 1), tmp_path / "work"
    pmh("run", images, "-w", work, "--no-report")
    assert extractor(work) == "quick"
    assert run_json("run", "-w", work, "--extractor", "opencv", "--no-report")["extracted"] == 2
    assert groups(work) == sets("p1 c1")
    assert run_json("run", "-w", work, "--preset", "default", "--no-report")["extracted"] == 0
    (work / "pmh-work.json").write_text("{")
    assert run_json("run", images, "-w", work, "--no-report")["extracted"] == 0
    assert extractor(work) == "opencv"


def test_a_released_folder_keeps_opencv_until_another_is_named(tmp_path):
    images, work = unpack("format-1", tmp_path)
    pmh("restore", "--from", images / "pmh-quarantine")
    root = run_json("status", "-w", work)["roots"][0]
    assert extractor(work) == "opencv"
    for options in (["--forget", root, "--preset", "fast"], ["--preset", "default"]):
        pmh("run", images, "-w", work, "--no-report", *options)
        assert (extractor(work), groups(work)) == ("opencv", sets("photo crop small"))
    assert run_json("run", "-w", work, "--extractor", "quick", "--no-report")["extracted"] == 3
    assert (extractor(work), groups(work)) == ("quick", sets("photo crop small"))


def test_only_the_first_run_compiles_and_says_so(labelled, tmp_path):
    """The cache is the one that `labelled` has filled, without the mark that it has been used."""
    import pmh_cli

    source = shutil.copytree(
        pmh_cli.__path__[0], tmp_path / "pmh_cli", ignore=shutil.ignore_patterns("compiled._mark*")
    )
    images, options = pair(tmp_path / "images", 1), {"cwd": source.parent, "env": dict(os.environ)}
    said = [pmh("run", images, "-w", tmp_path / name, **options).stderr for name in "ab"]
    assert ["Compiling" in text for text in said] == [True, False]
    assert groups(tmp_path / "a") == sets("p1 c1")
