"""What any release wrote must open whole."""

import tarfile
from pathlib import Path

import pytest
from driver import groups, keepers, pmh, run_json, sets

import pmh_cli
from pmh_cli.store.files import FORMAT_VERSION


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_an_old_work_folder_vocabulary_and_journal_open(version, tmp_path):
    with tarfile.open(Path(__file__).parent / "data" / f"format-{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    images, work = tmp_path / "images", tmp_path / "work"
    status = run_json("status", "--check", "-w", work)
    assert (status["images"], status["words"], status["settings"]["features"]) == (3, 256, 150)
    assert {"contains", "duplicate"} == {link.relation for link in pmh_cli.load_results(work).links}

    pmh("restore", "--from", images / "pmh-quarantine")
    assert sorted(path.name for path in images.iterdir()) == ["crop.jpg", "photo.jpg", "small.jpg"]

    summary = run_json("run", images, "--forget", status["roots"][0], "-w", work)
    assert (summary["extracted"], summary["changed_groups"]) == (0, [])
    assert (groups(work), keepers(work)) == (sets("photo crop small"), {"small": "photo"})

    pmh("run", images, "-w", tmp_path / "new", "--from", work / "vocabulary.h5", "--no-report")
    assert groups(tmp_path / "new") == sets("photo crop small")
