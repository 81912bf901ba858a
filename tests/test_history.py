"""Results follow from the images and the settings, whatever the work folder has been through."""

import shutil

import pytest
from driver import groups, keepers, pmh


def outcome(work):
    """Group ids are left out: they are meant to last from run to run."""
    return groups(work), keepers(work), (work / "links.csv").read_bytes()


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize(
    "sequence",
    [
        [
            "--method mh --sketches 50",
            "--method mh --sketches 50 --engine lazy --level any",
            "--no-verify",
            "--min-similarity 0.3 --views",
            "",
        ],
        ["--words 64 --max-candidates 1", "--pixels 20000", "--level duplicate", ""],
    ],
)
def test_any_sequence_of_settings_ends_as_a_new_folder_does(labelled, tmp_path, sequence):
    used = shutil.copytree(labelled / "work", tmp_path / "used")
    for number, step in enumerate(sequence):
        options = [labelled / "images", "--no-report", "--preset", "default", *step.split()]
        new = tmp_path / str(number) if step else labelled / "work"
        for work in (used, new) if step else (used,):
            pmh("run", "-w", work, *options)
        assert outcome(used) == outcome(new), step
