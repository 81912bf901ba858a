"""Killing the real command, with its real workers, at a chosen point and with no race."""

import json
import os
import re
import signal
import time
from pathlib import Path

import psutil
from driver import pmh


def kill_run(*arguments, work, before, number=signal.SIGKILL):
    """Signal `pmh run` as it is about to put in place a file that matches the pattern `before`.

    Returns the stage that was running, or None. Fails unless the run and its workers ended there.
    """
    search_path = [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    trap = {
        "PYTHONPATH": os.pathsep.join(search_path),
        "KILL_BEFORE": before,
        "KILL_SIGNAL": str(int(number)),
    }
    status = -number if number == signal.SIGKILL else 128 + number
    done = pmh("run", *arguments, "-w", work, "-q", status=status, env=os.environ | trap)
    last_words = json.loads(done.stdout)
    assert not list(work.glob(before)), f"{before} was written"
    assert not (work / "summary.json").exists(), "the run had ended"

    deadline = time.monotonic() + 10
    while any(map(is_alive, last_words["workers"])):
        assert time.monotonic() < deadline, "a worker outlived the command"
        time.sleep(0.01)

    for function in last_words["stack"]:
        if stage := re.fullmatch(r"pmh_cli\.stages\.(\w+)\.run", function):
            return stage[1]
    return None


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
