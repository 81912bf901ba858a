import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does, before numpy loads

import pytest
from browsing import browser, visit  # noqa: F401
from deciding import Folder
from driver import Inline, run_json
from hypothesis import settings

from pmh_cli.demo import write_collection

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def labelled(tmp_path_factory):
    """Generated images/ and truth.csv, and work/ after one run. Tests must not change them."""
    folder = tmp_path_factory.mktemp("labelled")
    write_collection(folder, 20, seed=3)
    run_json("run", folder / "images", "-w", folder / "work")
    return folder


@pytest.fixture(autouse=True)
def one_worker(request, monkeypatch):
    """In a small run, loading a second worker costs more than it saves.

    Shared fixtures such as `labelled` are made before this one, and so on every core.
    """
    if not request.node.get_closest_marker("every_core"):
        monkeypatch.setattr("driver.RUN_OPTIONS", ("--jobs", "1"))


@pytest.fixture
def in_process(monkeypatch):
    """Commands and their tasks run here, which saves loading the libraries for each."""
    monkeypatch.setattr("driver.IN_PROCESS", True)
    monkeypatch.setattr("pmh_cli.commands.pipeline.LocalExecutor", Inline)
    monkeypatch.setattr("pmh_cli.workers.local.LocalExecutor", Inline)


@pytest.fixture
def folder(tmp_path, in_process):
    return Folder(tmp_path)
