"""Restoring after drives and folders have moved, from journals of each version."""

import json
import shutil

import pytest
from library import ODD, PHOTO, Library

ALL = {"a.jpg", "a copy.jpg", ODD}


def as_version_1(quarantine, root):
    for path in quarantine.glob("journal-*.json"):
        moves = json.loads(path.read_text())["moves"]
        moves = [{key: value for key, value in move.items() if key != "root"} for move in moves]
        path.write_text(json.dumps({"format_version": 1, "root": root, "moves": moves}))
        (batch := quarantine / path.stem[-4:]).joinpath("x").touch()  # which is written after it
        batch.joinpath("x").unlink()


@pytest.fixture(params=[1, 2])
def library(request, tmp_path, in_process):
    def prune(to=None):
        library.run("prune", "--apply", *(["--to", to] if to else []))
        if request.param == 1:
            as_version_1(to or library.quarantine, None if to else str(library.root))

    library = Library(tmp_path)
    library.add_copies()
    library.prune = prune
    return library


def files(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("mount_point", [True, False])
def test_nothing_is_restored_to_an_unplugged_drive(library, tmp_path, mount_point):
    library.prune(library.away)
    library.root.rename(tmp_path / "unplugged")
    if mount_point:
        library.root.mkdir()
    for source in ([], ["--from", library.away]):
        refused = library.run("restore", *source, status=1)
        assert "unplugged" in refused.output
        assert not files(library.root)
    (tmp_path / "unplugged").rename(library.root)
    library.run("restore")
    assert library.names() == ALL


def test_force_restores_though_the_keepers_are_gone(library):
    library.prune(library.away)
    (library.root / "a.jpg").unlink()
    library.run("restore", status=1)
    library.run("restore", "--force")
    assert library.names() == ALL - {"a.jpg"}


@pytest.mark.parametrize("name", [None, "sub/set aside"])
def test_a_drive_that_came_back_elsewhere_gets_its_files(library, tmp_path, name):
    library.prune(name and library.root / name)
    library.root.rename(new := tmp_path / "photos1")
    library.root.mkdir()
    library.run("restore", status=1)
    library.run("restore", "--from", new / (name or "pmh-quarantine"))
    assert (files(new), files(library.root)) == (ALL, set())


@pytest.mark.parametrize("name", [None, "set aside"])
def test_a_backup_of_the_tree_restores_into_itself(library, tmp_path, name):
    library.prune(name and library.root / name)
    before = library.tree()
    backup = shutil.copytree(library.root, tmp_path / "backup")
    library.run("restore", "--from", backup / (name or "pmh-quarantine"))
    assert (files(backup), library.tree()) == (ALL, before)


@pytest.mark.parametrize("inside", [True, False])
def test_a_backup_of_the_quarantine_alone_keeps_its_files(library, tmp_path, inside):
    library.prune(None if inside else library.away)
    quarantine = library.quarantine if inside else library.away
    backup = shutil.copytree(quarantine, tmp_path / "backup" / quarantine.name)
    shutil.rmtree(quarantine)
    before = files(backup.parent)
    for _ in range(2):
        library.run("restore", "--from", backup)
        assert (library.names(), files(backup.parent)) == (ALL, before)


def test_a_root_that_was_merely_emptied_restores(library, tmp_path):
    (tmp_path / "kept").mkdir()
    library.add("../kept/a.jpg", PHOTO)
    library.find_duplicates("--reference", tmp_path / "kept")
    library.prune(library.away)
    assert library.names() == set()
    library.run("restore")
    assert library.names() == ALL


@pytest.mark.parametrize("mount_point", [True, False])
def test_a_quarantine_on_an_unplugged_drive_is_remembered(library, tmp_path, mount_point):
    library.prune(library.away)
    library.away.rename(tmp_path / "unplugged")
    if mount_point:
        library.away.mkdir()
    for _ in range(2):
        assert "Mount its drive" in library.run("restore", status=1).output
    (tmp_path / "unplugged").replace(library.away)
    library.run("restore")
    assert library.names() == ALL


def test_a_quarantine_that_was_emptied_or_deleted_can_be_forgotten(library):
    library.prune(library.away)
    library.run("restore", "--from", library.away)
    library.run("restore")
    library.prune(library.away)
    shutil.rmtree(library.away)
    library.run("restore", status=1)
    library.run("restore", "--force")
    library.run("restore")


def test_a_file_that_changed_or_went_in_the_quarantine_is_no_success(library):
    library.prune()
    next(library.quarantine.rglob("a copy.jpg")).write_bytes(b"rotten")
    assert "has changed" in library.run("restore", status=1).output
    assert library.names() == ALL - {"a copy.jpg"}
    next(library.quarantine.rglob("a copy.jpg")).unlink()
    assert "a copy.jpg: it is no longer" in library.run("restore", status=1).output
