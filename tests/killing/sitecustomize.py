"""Python loads this into the command and its workers, where it sets the trap for `kill_run`.

Whichever of them is about to put the chosen file in place tells the command, and waits. The
command prints what it was doing, and sends itself the chosen signal.
"""

import json
import os
import signal
import sys
import time
import traceback
from pathlib import Path

COMMAND_PID = int(os.environ.setdefault("KILL_PID", str(os.getpid())))  # workers inherit it


def wait_before_the_file(event, arguments):
    if event == "os.rename" and Path(arguments[1]).match(os.environ["KILL_BEFORE"]):
        os.kill(COMMAND_PID, signal.SIGUSR1)
        time.sleep(60)


def tell_and_die(_, frame):
    import psutil

    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # a second worker may reach such a file too
    callers = [caller for caller, _ in traceback.walk_stack(frame)]
    stack = [f"{caller.f_globals.get('__name__')}.{caller.f_code.co_name}" for caller in callers]
    workers = [child.pid for child in psutil.Process().children()]
    print(json.dumps({"stack": stack, "workers": workers}), flush=True)
    signal.raise_signal(int(os.environ["KILL_SIGNAL"]))


sys.addaudithook(wait_before_the_file)
if os.getpid() == COMMAND_PID:
    signal.signal(signal.SIGUSR1, tell_and_die)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
