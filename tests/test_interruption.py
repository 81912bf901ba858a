"""A signal stops a command, whatever code it lands in."""

import signal
import subprocess
import sys

import pytest

PROGRAM = """
import contextlib, signal, sys, time, weakref
from pmh_cli import cli
from pmh_cli.base.errors import DamagedError

def stop(*_):
    signal.raise_signal({number})

class Thing:
    pass

@cli.pmh.command()
def work():
    try:
        {landing}
        time.sleep(30)
        print("went on")
    finally:
        time.sleep(0.1)
        print("tidied")

sys.argv[1:] = ["work"]
cli.main()
"""
LANDINGS = {
    "plain code": "stop()",
    "a finaliser": "held = weakref.ref(Thing(), stop)",
    "code that drops every error": "with contextlib.suppress(BaseException): stop()",
    "code that raises its own": "try: stop()\n        finally: raise SystemError",
    "code that blames a file": "try: stop()\n        finally: raise DamagedError('damaged')",
}


def ended(landing, number, **options):
    program = PROGRAM.format(landing=landing, number=int(number))
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, **options
    )
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("where", LANDINGS)
def test_the_command_tidies_up_and_says_one_line(where, number):
    def heed():
        signal.signal(number, signal.SIG_DFL)  # a shell's background job ignores SIGINT

    line = "pmh: error: interrupted: run the same command to go on\n"
    assert ended(LANDINGS[where], number, preexec_fn=heed) == (128 + number, "tidied\n", line)


def test_a_signal_while_python_ends_gives_no_traceback():
    landing = "import atexit; atexit.register(stop); return"
    assert ended(landing, signal.SIGTERM) == (-signal.SIGTERM, "tidied\n", "")


def test_under_nohup_a_hangup_is_ignored():
    def nohup():
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    assert ended("stop(); return", signal.SIGHUP, preexec_fn=nohup) == (0, "tidied\n", "")
