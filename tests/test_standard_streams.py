"""Standard streams that are closed, full or no longer read."""

import os
import subprocess
import sys

import pytest
from driver import COMMAND, make
from unpacking import photo


def shell(redirection, *command, **options):
    line = ["sh", "-c", f'exec "$@" {redirection}', "sh", *map(str, command)]
    return subprocess.run(line, stderr=subprocess.PIPE, text=True, timeout=150, **options)


@pytest.fixture
def broken_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@pytest.mark.parametrize("redirection", ["<&- >&- 2>&-", "2>&1"])
def test_a_leak_keeps_its_status(tmp_path, broken_pipe, redirection):
    make(tmp_path, "train/a.jpg", "test/b.jpg", data=photo(1))
    check = ["run", "train", "--reference", "test", "--fail-on-match", "--preset", "whole"]
    check += ["--no-report", "--json", "-v", "-j", "1"]
    assert shell(redirection, *COMMAND, *check, cwd=tmp_path, stdout=broken_pipe).returncode == 3


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs a device that is full")
def test_lost_output_is_no_success(broken_pipe):
    full = shell(">/dev/full", *COMMAND, "--version")
    assert full.returncode == 1
    assert full.stderr.startswith("pmh: error: cannot write to standard output")
    unread = shell("", *COMMAND, "--version", stdout=broken_pipe)
    assert (unread.returncode, unread.stderr) == (1, "")


def test_a_closed_input_is_not_an_empty_list(tmp_path):
    done = shell("<&-", *COMMAND, "run", "--files-from", "-", "-w", tmp_path)
    assert (done.returncode, done.stderr) == (1, "pmh: error: Bad file descriptor\n")


def test_workers_start_in_a_program_that_has_no_standard_streams():
    program = "from pmh_cli.workers.local import LocalExecutor as Pool; pool = Pool(1); "
    program += "assert list(pool.run(abs, [-1])) == [(0, 1)]; pool.close()"
    assert shell("<&- >&- 2>&-", sys.executable, "-c", program).returncode == 0
