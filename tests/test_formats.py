"""What any release wrote must open whole."""

import tarfile
from pathlib import Path

import pytest
from driver import groups, keepers, pair, pmh, rows, run_json, sets
from PIL import Image

import pmh_cli
from pmh_cli.store.stage_file import FORMAT_VERSION
from scripts import measure

pytestmark = pytest.mark.usefixtures("in_process")


def unpack(name, folder):
    with tarfile.open(Path(__file__).parent / "data" / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "images", folder / "work"


def test_a_version_1_folder_runs_on_with_its_features_and_group_ids(tmp_path):
    images, work = unpack("instalments-1", tmp_path)
    before, root = measure.groups_in(work), run_json("status", "-w", work)["roots"][0]
    assert [before[f"{name}photo.jpg"] for name in "abd"] == ["4", "3", "1"]
    summary = run_json("run", images, "--forget", root, "-w", work)
    assert (summary["extracted"], summary["changed_groups"]) == (0, [])
    assert measure.groups_in(work) == before
    assert run_json("run", pair(images, 9), "-w", work)["changed_groups"] == [5]  # never 2 again


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_an_old_work_folder_vocabulary_and_journal_open(version, tmp_path):
    images, work = unpack(f"format-{version}", tmp_path)
    status = run_json("status", "--check", "-w", work)
    assert (status["images"], status["words"], status["settings"]["features"]) == (3, 256, 150)
    assert {"contains", "duplicate"} == {link.relation for link in pmh_cli.load_results(work).links}

    decisions = ("--decisions", tmp_path / "decisions.csv") if status["decisions"] else ()
    pmh("report", "-w", work, *decisions)
    assert "crop.jpg" in (work / "report" / "index.html").read_text()

    # The index is searched as it is, though the images have moved and cannot be compared.
    assert "crop.jpg: not compared" in pmh("query", images / "photo.jpg", "-w", work).stderr

    assert "--forget" in pmh("export", tmp_path / "export.jsonl", "-w", work, status=1).stderr
    pmh("restore", "--from", images / "pmh-quarantine")
    assert sorted(path.name for path in images.iterdir()) == ["crop.jpg", "photo.jpg", "small.jpg"]

    summary = run_json("run", images, "--forget", status["roots"][0], "-w", work)
    assert (summary["extracted"], summary["changed_groups"]) == (0, [])
    assert (groups(work), keepers(work)) == (sets("photo crop small"), {"small": "photo"})
    exported = pmh_cli.export(tmp_path / "export.jsonl", work, split="a=0.5,b=0.5", seed=1)
    assert (exported["representatives"], exported["kept_split"]) == (1, 3 * (version >= 6))

    pmh("run", images, "-w", tmp_path / "new", "--from", work / "vocabulary.h5", "--no-report")
    assert groups(tmp_path / "new") == sets("photo crop small")


def test_only_what_version_6_misread_or_skipped_is_extracted_again(tmp_path):
    images, work = unpack("misread-6", tmp_path)
    root = run_json("status", "-w", work)["roots"][0]
    assert run_json("run", images, "--forget", root, "-w", work)["extracted"] == 3
    assert {(row["width"], row["height"]) for row in rows(work / "groups.csv")} == {("240", "160")}
    assert groups(work) == sets("photo quarter half webp")
    assert {row["relation"] for row in rows(work / "links.csv")} <= {"identical", "duplicate"}
    assert {Image.open(path).size for path in work.glob("report/pictures/*")} == {(240, 160)}
    pmh("run", "-w", work, "--fail-on-match", "--no-report", status=3)
    assert not rows(work / "skipped.csv")
    assert (work / "videos.csv").exists()  # the check has opened the animation
