import os
import sys
from pathlib import Path

import pytest
from driver import run_json
from hypothesis import settings

from pmh_cli.demo.collection import write_collection

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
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
