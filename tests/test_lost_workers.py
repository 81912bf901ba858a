"""Images that take their worker down. A `sitecustomize` module gives the workers the fault."""

import os

import pytest
from driver import groups, pair, pmh, rows, run_json, sets

FAULT = """
import os, signal, sys, time, traceback

COMMAND = int(os.environ.setdefault("COMMAND_PID", str(os.getpid())))  # workers inherit it

def is_extracting():
    callers = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None))
    return os.getpid() != COMMAND and "pmh_cli.stages.extract" in callers

def is_alone():
    import psutil
    return len(psutil.Process().parent().children()) == 1

def hook(event, arguments):
    if event == "open" and str(arguments[0]).endswith("c1.jpg") and is_extracting():
        %s

sys.addaudithook(hook)
"""


@pytest.fixture
def extract(tmp_path):
    images = pair(pair(pair(tmp_path / "images", 1), 2), 3)

    def run(fault, *options):
        (tmp_path / "sitecustomize.py").write_text(FAULT % fault)
        env = {**os.environ, "PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        pmh("extract", images, "-w", tmp_path / "work", "-j", 2, *options, env=env)
        return [row["reason"] for row in rows(tmp_path / "work" / "skipped.csv")]

    return run


def test_an_image_that_was_killed_for_memory_is_read_by_the_next_run(extract, tmp_path):
    [reason] = extract("os.kill(os.getpid(), signal.SIGKILL)")
    assert "memory" in reason
    summary = run_json("run", "-w", tmp_path / "work", "--no-report")
    assert (summary["extracted"], summary["skipped"]) == (1, 0)
    assert groups(tmp_path / "work") == sets("p1 c1", "p2 c2", "p3 c3")


def test_an_image_that_fits_in_memory_only_alone_is_read(extract):
    assert extract("is_alone() or os.kill(os.getpid(), signal.SIGKILL)") == []


@pytest.mark.parametrize(
    ("fault", "words"),
    [("os.kill(os.getpid(), signal.SIGSEGV)", "crashed"), ("time.sleep(600)", "--time-limit")],
)
def test_a_crash_or_a_hang_costs_only_its_file_and_is_not_repeated(extract, fault, words):
    [reason] = extract(fault, "--time-limit", 2)
    assert words in reason
    assert extract("pass", "--time-limit", 2) == [reason]
