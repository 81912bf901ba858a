"""A local worker's process: it takes tasks from a socket until that closes."""

import ctypes
import gc
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

_PR_SET_PDEATHSIG, _M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = 1, -1, -3


@contextmanager
def time_limit(seconds: int = 600) -> Iterator[Callable[[], object]]:
    """Kill this worker if the block takes longer: nothing gentler stops a decoder that hangs.

    Calling what it yields starts the clock again.
    """
    signal.alarm(seconds)
    try:
        yield lambda: signal.alarm(seconds)
    finally:
        signal.alarm(0)


def _die_with(parent: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _keep_freed_memory() -> None:
    """SIFT frees its pyramid after each image. Left alone, glibc hands those pages back."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 96 << 20)


def serve(descriptor: int, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    _die_with(parent)
    _keep_freed_memory()
    gc.set_threshold(50_000)  # importing numba makes many objects and no garbage
    # numba would import it only to see whether it is there, which takes a quarter of a second.
    sys.modules["scipy.linalg"] = None  # type: ignore[assignment]
    connection = Connection(descriptor)
    while True:
        try:
            function, task = connection.recv()
            if function is None:  # a preparation, which gets no reply
                with suppress(Exception):
                    task()
                continue
            reply = (True, function(task))
        except Exception as error:
            if isinstance(error, EOFError) and connection.poll():
                return
            error.add_note(traceback.format_exc())
            reply = (False, error)
        connection.send(reply)
