"""A real scheduler and workers, on loopback."""

import json
import logging
import socket
import subprocess
import sys
import time

import pytest
from driver import COMMAND, pmh

pytest.importorskip("distributed", reason="the extra `cluster` is not installed")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def cluster(tmp_path):
    file, processes = tmp_path / "scheduler.json", []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", file]
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--memory-limit", "0")
        while not (file.exists() and file.read_text().strip().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        from distributed import Client

        with Client(address) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_lost_worker_changes_nothing(cluster, labelled, tmp_path):
    (address, workers), work = cluster, tmp_path / "work"
    command = [*COMMAND, "run", labelled / "images", "-w", work, "--scheduler", address, "-q"]
    run = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    while len(list(work.glob("parts/*.h5"))) < 3:
        assert run.poll() is None, run.stderr.read()
        time.sleep(0.01)
    workers[0].kill()
    assert (run.communicate(timeout=240)[1], run.returncode) == ("", 0)
    assert (work / "groups.csv").read_bytes() == (labelled / "work" / "groups.csv").read_bytes()


def test_a_worker_that_cannot_see_the_files_is_named(cluster, tmp_path, monkeypatch):
    from pmh_cli.base.errors import PmhError
    from pmh_cli.workers.dask_cluster import DaskExecutor

    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")  # a relative path means something else to a worker
    open("photo.jpg", "w").close()
    executor = DaskExecutor(cluster[0])
    try:
        with pytest.raises(PmhError, match=r"cannot see photo\.jpg"):
            executor.check_visible(["photo.jpg"])
    finally:
        executor.close()


def test_dask_says_nothing_unless_verbose(cluster):
    from pmh_cli.workers.dask_cluster import DaskExecutor

    DaskExecutor(cluster[0]).close()
    names = [name for name in logging.root.manager.loggerDict if name.startswith("distributed")]
    assert "distributed.client" in names
    assert [name for name in names if logging.getLogger(name).isEnabledFor(logging.ERROR)] == []


def test_a_silent_scheduler_is_an_error(labelled, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        done = pmh("run", labelled / "images", "-w", tmp_path, "--scheduler", address, status=1)
    assert f"no Dask scheduler answers at {address}" in done.stderr
