import errno
import fcntl
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from driver import Inline, keepers
from library import ODD, OTHER_PHOTO, PHOTO, Library
from makers import encode
from PIL import ImageDraw

from pmh_cli.demo.pictures import picture
from pmh_cli.matching import whole_pair
from pmh_cli.workers import Lost, local


def split_file_systems(setattr, folder):
    """Make links and renames into or out of `folder` fail as they do between file systems."""
    for name, function in (("link", os.link), ("rename", os.rename)):

        def guarded(source, target, real=function):
            if Path(source).is_relative_to(folder) != Path(target).is_relative_to(folder):
                raise OSError(errno.EXDEV, os.strerror(errno.EXDEV))
            real(source, target)

        setattr(os, name, guarded)


@pytest.fixture
def copies(tmp_path, in_process):
    library = Library(tmp_path)
    library.add_copies()
    return library


def test_the_plan_and_the_list_change_nothing(copies):
    before = copies.tree()
    shown = copies.run("prune").stdout
    assert "Would move 2 files" in shown
    assert "\\x1b" in shown
    assert "\x1b" not in shown
    paths = [str(copies.root / name) for name in ("a copy.jpg", ODD)]
    assert [f["path"] for f in json.loads(copies.run("prune", "--json").stdout)["files"]] == paths
    listed = copies.run("prune", "--list", "-0").stdout_bytes
    assert listed.split(b"\0") == [*map(os.fsencode, paths), b""]
    lines = copies.run("prune", "--list")
    assert lines.stdout == paths[0] + "\n"
    assert "line break" in lines.stderr
    assert copies.tree() == before


@pytest.mark.parametrize("where", ["root", "inside", "away", "across", "no hard links"])
def test_prune_then_restore_leaves_the_tree_as_it_was(copies, monkeypatch, where):
    def refuse(source, target):
        raise OSError(errno.EPERM, "no hard links")

    before = copies.tree()
    to = {"inside": copies.root / "bin", "away": copies.away, "across": copies.away}.get(where)
    if where == "across":
        split_file_systems(monkeypatch.setattr, copies.away)
    if where == "no hard links":
        monkeypatch.setattr(os, "link", refuse)
    arguments = ["--apply", *(["--to", to] if to else [])]
    assert copies.run("prune", *arguments, "-q").output == ""
    assert {name for name in copies.names() if not name.startswith("bin")} == {"a.jpg"}
    assert "Nothing to prune" in copies.run("prune", *arguments).stdout
    assert "Restored 2 files" in copies.run("restore").stdout
    assert copies.tree() == before


def test_restore_needs_no_work_folder_and_follows_a_moved_tree(copies, tmp_path):
    before = copies.tree()
    copies.run("prune", "--apply")
    shutil.rmtree(copies.work)
    (copies.root / "sub").rmdir()
    copies.root = copies.root.rename(tmp_path / "elsewhere")
    assert "--from" in copies.run("restore", status=1).stderr
    copies.run("restore", "--from", copies.root / "pmh-quarantine")
    assert copies.tree() == before
    assert not copies.work.exists()
    copies.run("restore", "--from", copies.root, status=1)


def test_restore_overwrites_nothing(copies):
    before, taken = copies.tree(), copies.root / "a copy.jpg"
    copies.run("prune", "--apply")
    taken.write_bytes(b"new")
    assert "in the way" in copies.run("restore", status=1).stderr
    assert taken.read_bytes() == b"new"
    taken.unlink()
    taken.symlink_to(copies.quarantine / "0001" / taken.name)
    copies.run("restore", status=1)
    taken.unlink()
    copies.run("restore")
    assert copies.tree() == before


def relink(path, target, make=os.symlink):
    path.unlink()
    make(target, path)


CHANGES = {
    "has changed": lambda file, keeper: file.write_bytes(OTHER_PHOTO),
    "a.jpg has changed": lambda file, keeper: keeper.write_bytes(OTHER_PHOTO),
    "is gone": lambda file, keeper: keeper.unlink(),
    "the same file": lambda file, keeper: relink(file, keeper, os.link),
    "is needed": lambda file, keeper: relink(keeper, file),
    "a link, not a file": lambda file, keeper: relink(file, keeper),
    "points at it": lambda file, keeper: (file.parent / "sub" / "link.jpg").symlink_to(file),
}


@pytest.mark.parametrize("reason", CHANGES)
def test_a_file_stays_when_things_are_not_as_compared(copies, reason):
    file = copies.root / "a copy.jpg"
    CHANGES[reason](file, copies.root / "a.jpg")
    assert str(file) not in copies.run("prune", "--list").stdout
    assert reason in copies.run("prune", "--apply").stderr
    assert file.exists()


def test_a_change_between_the_check_and_the_move(copies, monkeypatch):
    def check_then_change(executor, check, removals):
        verdicts = [check(removal) for removal in removals]
        for name in ("a copy.jpg", ODD):
            (copies.root / name).chmod(0o644)
            (copies.root / name).write_bytes(OTHER_PHOTO)
        return enumerate(verdicts)

    monkeypatch.setattr(Inline, "run", check_then_change)
    assert "changed during the check" in copies.run("prune", "--apply").stderr
    assert len(copies.names()) == 3
    assert not copies.quarantine.exists()


def test_a_crash_costs_one_file(copies, monkeypatch):
    def lose_the_first(executor, check, removals):
        return enumerate([Lost(), *map(check, removals[1:])])

    monkeypatch.setattr(Inline, "run", lose_the_first)
    assert "a copy.jpg: the decoder crashed" in copies.run("prune", "--apply").stderr
    assert copies.names() == {"a.jpg", "a copy.jpg"}


def test_two_prunes_with_opposite_rules_leave_a_copy(copies):
    copies.run("prune", "--apply", "--keep", "oldest")
    copies.run("prune", "--apply")
    assert copies.names() == {"a copy.jpg"}


def test_preferred_folders_and_references(copies):
    copies.run("prune", "--apply", "--prefer", copies.root / "sub")
    assert copies.names() == {ODD}
    copies.run("restore")
    copies.find_duplicates("--reference", copies.root / "a copy.jpg")
    copies.run("prune", "--apply", "--prefer", copies.root / "sub")
    assert copies.names() == {"a copy.jpg"}


def test_the_duplicate_check_is_repeated_by_real_workers(tmp_path, in_process, monkeypatch):
    def miss_the_mark(a, b, *rest, check_duplicates=whole_pair.check_duplicates, **options):
        """Takes marked.jpg for a slightly worse copy of photo.jpg."""
        seen = check_duplicates(a, b, *rest, **options)
        if "marked.jpg" not in a + b or "photo.jpg" not in a + b:
            return seen
        return replace(seen, relation="duplicate", detail=-0.1 if "marked.jpg" in a else 0.1)

    library, photo = Library(tmp_path), picture(1, (400, 300))
    library.add("photo.jpg", encode(photo))
    library.add("small.jpg", encode(photo.resize((200, 150))), mtime_ns=10**9)
    ImageDraw.Draw(photo).ellipse((50, 50, 62, 62), "magenta", "black")
    library.add("marked.jpg", encode(photo), mtime_ns=16 * 10**17)
    monkeypatch.setattr(whole_pair, "check_duplicates", miss_the_mark)
    library.find_duplicates()
    assert keepers(library.work) == {"small": "photo", "marked": "photo"}

    monkeypatch.undo()  # which also brings back the real workers
    assert "Nothing to prune" in library.run("prune", "--apply", "--only", "identical").stdout
    assert "not a duplicate" in library.run("prune", "--apply", "--keep", "oldest").stderr
    assert library.names() == {"photo.jpg", "marked.jpg"}


def test_a_full_disk_loses_nothing(copies, monkeypatch):
    def fill(reader, writer):
        writer.write(reader.read(10))
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before, arguments = copies.tree(), ("prune", "--apply", "--to", copies.away)
    split_file_systems(monkeypatch.setattr, copies.away)
    with monkeypatch.context() as full:
        full.setattr(shutil, "copyfileobj", fill)
        assert "no room" in copies.run(*arguments, status=1).stderr
    assert copies.tree() == before
    copies.run(*arguments)
    with monkeypatch.context() as full:
        full.setattr(shutil, "copyfileobj", fill)
        copies.run("restore", status=1)
    assert copies.names() == {"a.jpg"}
    copies.run("restore")
    assert copies.tree() == before


def test_a_folder_with_other_files_is_not_marked(copies):
    before = copies.tree()
    result = copies.run("prune", "--apply", "--to", copies.root / "sub", status=1)
    assert "holds other files" in result.stderr
    assert copies.tree() == before


@pytest.mark.parametrize("name", ["pmh-quarantine.json", "journal-0001.json"])
@pytest.mark.parametrize(
    ("content", "said"), [('{"format_version": 9}', "newer"), ("{", "damaged")]
)
def test_a_newer_or_damaged_quarantine_is_left_untouched(copies, name, content, said):
    copies.run("prune", "--apply")
    (copies.quarantine / name).write_text(content)
    copies.add("a copy.jpg", PHOTO)
    before = copies.tree()
    assert said in copies.run("restore", status=1).stderr
    assert said in copies.run("prune", "--apply", status=1).stderr
    assert copies.tree() == before


def test_a_busy_work_folder(copies):
    with open(copies.work / "pmh-work.lock") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        copies.run("prune")
        copies.run("prune", "--apply", status=75)
        copies.run("restore", status=75)


@pytest.mark.parametrize(
    "arguments", [["-0"], ["--list", "--apply"], ["--keep", "best"], ["--prefer", "nowhere"]]
)
def test_wrong_usage(copies, arguments):
    copies.run("prune", *arguments, status=2)


def killed_at(step, action):
    """Run in a child that is killed just before its `step`th change to the disk."""
    changes = {"os.link", "os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.utime", "os.chmod"}
    counter = itertools.count()

    def watch(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (event in changes or writes) and next(counter) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    if not (child := os.fork()):
        sys.addaudithook(watch)
        try:
            action()
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


def kill_at_every_step(base, across):
    local.LocalExecutor = Inline
    library = Library(base)
    before, prune = library.tree(), ["prune", "--apply"]
    if across:
        split_file_systems(setattr, library.away)
        prune += ["--to", library.away]
    library.run(*prune)
    library.run("restore")
    for victim, again in ((prune, True), (prune, False), (["restore"], False)):
        for step in itertools.count():
            if victim is not prune:
                library.run(*prune)
            killed = killed_at(step, lambda victim=victim: library.run(*victim))
            if again:
                library.run(*prune)
                assert {name for name in library.names() if ".pmh-tmp" not in name} == {"a.jpg"}
            library.run("restore")
            assert library.tree() == before, (victim, step)
            assert not library.away.exists() or not list(library.away.rglob("*.jpg"))
            if not killed:
                break
        assert step > 8


@pytest.mark.parametrize("across", ["", "across"])
def test_a_kill_at_any_step_loses_nothing(copies, tmp_path, across):
    # In a process of its own, which has no threads and so can fork.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, __file__, tmp_path, across], env=environment, check=True)


if __name__ == "__main__":
    kill_at_every_step(Path(sys.argv[1]), bool(sys.argv[2]))
