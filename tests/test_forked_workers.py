"""The first workers are copies of the command's process, where that is safe."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import os, sys, threading
from pmh_cli.workers import local, machine

python = os.path.realpath(sys.executable)
held = os.open(python, os.O_RDONLY)
sys.mark, machine.is_command = True, True
%s
pool = local.LocalExecutor(1)
questions = [
    "hasattr(__import__('sys'), 'mark')",
    "__import__('os').environ['OMP_NUM_THREADS']",
    f"__import__('os').path.realpath('/proc/self/fd/{held}') == {python!r}",
]
print(*(answer for _, answer in pool.run(eval, questions)))
pool.close()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
@pytest.mark.parametrize(
    ("before", "forked"),
    [
        ("", True),
        ("machine.is_command = False", False),
        ("threading.Thread(target=threading.Event().wait, daemon=True).start()", False),
        ("large = b'x' * 250_000_000", False),
    ],
    ids=["command", "library", "thread", "large"],
)
def test_either_kind_has_one_thread_for_sums_and_none_of_the_open_files(before, forked):
    environment = {**os.environ, "OMP_NUM_THREADS": "4"}
    command = [sys.executable, "-c", PROGRAM % before]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stdout == f"{forked} 1 False\n", done.stderr
