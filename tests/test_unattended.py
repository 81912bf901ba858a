"""What a run in cron must survive."""

import fcntl
import importlib
import os
import pkgutil
import resource
import shutil
import signal

import h5py
import numpy as np
import pytest
from driver import groups, pair, pmh, rows, run_json, sets
from killing import kill_run

from pmh_cli import stages
from pmh_cli.base.errors import DamagedError
from pmh_cli.store.stage_file import open_file, write_file

pytestmark = pytest.mark.usefixtures("in_process")

# Each stage, in order, and a file that it must write before it is done.
OUTPUTS = {
    "scan": "catalog.h5",
    "extract": "features/*.h5",
    "vocab": "words/*.h5",
    "index": "index/*.h5",
    "hash": "sketches/*.h5",
    "mine": "candidates.h5",
    "search": "search.h5",
    "verify": "verdicts.h5",
    "group": "groups.h5",
    "keep": "results.h5",
}
# These come before the stage's SIGKILL. A worker writes the sketches, and the command the others.
CAUGHT_SIGNALS = {"extract": signal.SIGINT, "hash": signal.SIGTERM}


@pytest.fixture
def work(labelled, tmp_path):
    return shutil.copytree(labelled / "work", tmp_path / "work")


def test_the_list_of_stages_is_whole():
    names = [module.name for module in pkgutil.iter_modules(stages.__path__)]
    modules = {name: importlib.import_module(f"pmh_cli.stages.{name}") for name in names}
    assert {name for name, module in modules.items() if hasattr(module, "run")} == set(OUTPUTS)


def test_killed_in_every_stage_it_finishes_with_the_same_results(labelled, tmp_path):
    images, work = labelled / "images", tmp_path / "work"
    for stage, output in OUTPUTS.items():
        if number := CAUGHT_SIGNALS.get(stage):
            assert kill_run(images, "--jobs", 2, work=work, before=output, number=number) == stage
            assert not list(work.rglob(".pmh-tmp-*"))
        assert kill_run(images, work=work, before=output) == stage
    assert kill_run(images, work=work, before="report/index.html") is None
    pmh("run", images, "-w", work)
    for name in ("groups.csv", "links.csv"):
        assert (work / name).read_bytes() == (labelled / "work" / name).read_bytes()
    assert not list(work.rglob(".pmh-tmp-*"))


def test_a_full_disk_keeps_the_old_results(work, labelled, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (800_000, 800_000))

    more, before = pair(tmp_path / "more", 41), (work / "groups.csv").read_bytes()
    assert "cannot write" in pmh("run", more, "-w", work, status=1, preexec_fn=limit).stderr
    assert (work / "groups.csv").read_bytes() == before
    assert run_json("run", more, "-w", work)["extracted"] == 0  # they were not lost
    assert groups(work) == groups(labelled / "work") | sets("p41 c41")


def test_a_busy_folder_exits_75(work):
    with open(work / "pmh-work.lock") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert "another pmh run" in pmh("run", "-w", work, status=75).stderr
        pmh("status", "-w", work)


@pytest.mark.parametrize(
    "names",
    [
        "features/*.h5 results.h5",
        "catalog.h5 vocabulary.h5 pairs/*.h5 finished.h5",
        "[wis]*/*.h5 candidates.h5 verdicts.h5 screened.h5 search.h5 answers/*.h5",
    ],
)
def test_damage_is_named_and_mended(work, labelled, names):
    damaged = [path for pattern in names.split() for path in work.glob(pattern)]
    for number, path in enumerate(damaged):
        content, before = bytearray(path.read_bytes()), path.stat()
        content[-20] ^= 1
        path.write_bytes(content[: len(content) // 2] if number % 2 else content)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))  # as rot on the disk would
    error = pmh("status", "--check", "-w", work, status=1).stderr
    assert all(str(path) in error for path in damaged)
    pmh("run", "-w", work, "--no-report")
    assert set(run_json("status", "--check", "-w", work)["stages"].values()) == {"current"}
    assert (work / "groups.csv").read_bytes() == (labelled / "work" / "groups.csv").read_bytes()


def test_files_that_begin_with_zeros_are_named_and_mended(work, labelled):
    stray = shutil.copy(work / "words/0000000000.h5", work / "words/0000004096.h5")
    damaged = list(work.rglob("*.h5"))
    for path in damaged:
        path.write_bytes(bytes(512) + path.read_bytes()[512:])
    error = pmh("status", "--check", "-w", work, status=1).stderr
    assert all(str(path) in error for path in damaged)
    for command in (["prune"], ["report"], ["query", min((labelled / "images").iterdir())]):
        assert "pmh: error:" in pmh(*command, "-w", work, status=1).stderr
    pmh("run", "-w", work, "--no-report")
    assert set(run_json("status", "--check", "-w", work)["stages"].values()) == {"current"}
    assert (work / "groups.csv").read_bytes() == (labelled / "work" / "groups.csv").read_bytes()
    assert not os.path.exists(stray)


@pytest.mark.parametrize("fill", [b"\0", b"\xff", b" "])
def test_damage_anywhere_in_a_file_is_a_named_error(tmp_path, fill):
    path = tmp_path / "file.h5"
    write_file(path, "kind", "stamp", {"values": np.arange(1, 100)}, {"key": 1})
    whole = path.read_bytes()
    for start in range(0, len(whole), 64):
        for length in (8, 512):
            content = (whole[:start] + fill * length + whole[start + length :])[: len(whole)]
            if content != whole:
                path.write_bytes(content)
                with pytest.raises(DamagedError, match=r"file\.h5 is damaged"):
                    open_file(path)


def test_a_deleted_result_file_is_written_again(work):
    before = (work / "links.csv").read_bytes()
    (work / "links.csv").unlink()
    pmh("run", "-w", work)
    assert (work / "links.csv").read_bytes() == before


def test_a_newer_format_is_refused_and_untouched(work):
    [path] = (work / "sketches").iterdir()
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    before = path.read_bytes()
    assert "upgrade pmh" in pmh("run", "-w", work, "--seed", "3", status=1).stderr
    assert path.read_bytes() == before


def test_files_of_others_are_safe_and_work_folders_are_not_scanned(tmp_path):
    images = pair(tmp_path / "images", 1)
    theirs = [images / "work" / name for name in ("notes.txt", "features/mine.h5", "scratch/x")]
    for path in theirs:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    pmh("run", images, "-w", images / "work")
    assert run_json("run", "-w", images / "work", "--pixels", "30000")["images"] == 2
    assert run_json("run", images, "-w", tmp_path / "second")["images"] == 2
    assert [path.read_text() for path in theirs] == ["mine"] * 3
    (tmp_path / "groups.csv").write_text("mine")
    assert "groups.csv" in pmh("run", images, "-w", tmp_path, status=1).stderr
    assert "work folder" in pmh("run", images / "work", "-w", tmp_path / "third", status=2).stderr


def test_quiet_is_silent_without_a_home(tmp_path):
    images = pair(tmp_path / "images", 1)
    (images / "Thumbs.db").write_bytes(b"x")
    done = pmh("run", images, "-w", tmp_path / "work", "-q", env={"HOME": "/dev/null", "PATH": ""})
    assert (done.stdout, done.stderr) == ("", "")
    assert groups(tmp_path / "work") == sets("p1 c1")


def test_odd_names_and_bad_files(tmp_path):
    images, work = pair(tmp_path / "images", 1), tmp_path / "work"
    names = ['é 😀 "q",\n.jpg', os.fsdecode(b"\xff\xfe.jpg"), "a\rb;=1+1.jpg", "\x1b[31m.jpg"]
    for name in names:
        shutil.copy(images / "p1.jpg", images / name)
    (images / "\x1b[2Jbad.jpg").write_bytes(b"no picture")
    done = pmh("run", images, "-w", work, cwd=tmp_path)  # a process, for its real output streams
    assert "\x1b" not in done.stdout + done.stderr
    assert {row["path"] for row in rows(work / "groups.csv")} >= {str(images / n) for n in names}
    assert [row["path"] for row in rows(work / "skipped.csv")] == [str(images / "\x1b[2Jbad.jpg")]
    assert pmh("run", "-w", work, "-q").stderr == ""  # an old skip is not news


def test_a_file_over_the_limit_is_read_once_the_limit_is_raised(tmp_path):
    images, work = pair(tmp_path / "images", 1), tmp_path / "work"
    assert run_json("extract", images, "-w", work, "--max-pixels", "100000")["skipped"] == 1
    assert "--max-pixels" in rows(work / "skipped.csv")[0]["reason"]
    assert run_json("run", "-w", work)["groups"] == 1


def test_a_file_that_vanishes_between_stages_is_a_warning(tmp_path):
    images, work = pair(pair(tmp_path / "images", 1), 2), tmp_path / "work"
    for stage in (("extract", images), ("vocab",), ("hash",)):
        pmh(*stage, "-w", work)
    away = (images / "c1.jpg").rename(tmp_path / "c1.jpg")
    assert "c1.jpg" in pmh("cluster", "-w", work).stderr
    assert groups(work) == sets("p2 c2")
    away.rename(images / "c1.jpg")
    pmh("cluster", "-w", work)
    assert groups(work) == sets("p1 c1", "p2 c2")
