"""A pool of fresh processes on this machine.

The standard library's pools do not serve: one crash fails every running task, their workers
outlive a killed parent, and they import the caller's main script again.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Pipe, wait
from typing import Any

from pmh_cli.workers import Executor, Lost, R, T
from pmh_cli.workers.machine import fill_standard_descriptors

_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "OPENCV_FOR_THREADS_NUM": "1",
    # SIFT frees its pyramid after each image. Left alone, glibc hands those pages back each time.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(96 << 20),
}
_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGILL, signal.SIGFPE, signal.SIGABRT)
_START = (
    "import sys; sys.path[:] = sys.argv[3:]; from pmh_cli.workers.worker import serve; "
    "serve(int(sys.argv[1]), int(sys.argv[2]))"
)


class _Worker:
    def __init__(self, chatter: bool) -> None:
        self.connection, theirs = Pipe()
        arguments = [str(theirs.fileno()), str(os.getpid()), *sys.path]
        self.process = subprocess.Popen(
            [sys.executable, "-c", _START, *arguments],
            pass_fds=[theirs.fileno()],
            env={**os.environ, **_ENVIRONMENT},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=None if chatter else subprocess.DEVNULL,
        )
        theirs.close()
        self._prepared: list[Callable[[], None]] = []

    def prepare(self, function: Callable[[], None]) -> None:
        if function not in self._prepared:
            self._prepared.append(function)
            with suppress(OSError):
                self.connection.send((None, function))

    def stop(self) -> int:
        self.process.kill()
        self.connection.close()
        return self.process.wait()


class LocalExecutor(Executor):
    """Workers start when there is a task for them. `chatter` lets their libraries print.

    A worker that is first left idle calls `prepare`, to load what later tasks will need.
    """

    on_one_machine = True

    def __init__(
        self, workers: int, *, chatter: bool = False, prepare: Callable[[], None] | None = None
    ) -> None:
        fill_standard_descriptors()
        self.workers = workers
        self._chatter, self._prepare = chatter, prepare
        self._idle: list[_Worker] = []
        self._busy: dict[Any, tuple[_Worker, int]] = {}

    def start(self, load: Callable[[], None]) -> None:
        for _ in range(min(self.workers, 2) - len(self._idle)):
            self._idle.append(_Worker(self._chatter))
            self._idle[-1].prepare(load)

    def run(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[tuple[int, R | Lost]]:
        waiting = list(reversed(range(len(tasks))))
        try:
            while waiting or self._busy:
                free = min(len(waiting), self.workers - len(self._busy))
                self._idle += [_Worker(self._chatter) for _ in range(free - len(self._idle))]
                for _ in range(free):
                    worker, position = self._idle.pop(), waiting.pop()
                    self._busy[worker.connection] = (worker, position)
                    with suppress(OSError):  # it has died, which the wait finds out
                        worker.connection.send((function, tasks[position]))
                if self._prepare and len(tasks) < self.workers:
                    for worker in self._idle:
                        worker.prepare(self._prepare)
                yield self._collect(wait(list(self._busy))[0])
        finally:
            while self._busy:
                self._busy.popitem()[1][0].stop()

    def _collect(self, connection: Any) -> tuple[int, Any]:
        worker, position = self._busy.pop(connection)
        try:
            succeeded, value = connection.recv()
        except (EOFError, OSError):
            cause = -worker.stop()
            return position, Lost(cause == signal.SIGALRM, cause in _CRASHES)
        self._idle.append(worker)
        if not succeeded:
            raise value
        return position, value

    def rest(self) -> None:
        for worker in (*self._idle, *(worker for worker, _ in self._busy.values())):
            worker.stop()
        self._idle, self._busy = [], {}
