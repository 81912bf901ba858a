"""A pool of processes on this machine.

The standard library's pools do not serve: one crash fails every running task, their workers
outlive a killed parent, and they import the caller's main script again.

A new process spends half a second on imports. So the first workers are forked where that is safe,
before this process has opened or cached anything that a task could use.
"""

import gc
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Pipe, wait
from typing import Any

from pmh_cli.workers import Executor, Lost, R, T
from pmh_cli.workers.machine import can_fork, fill_standard_descriptors
from pmh_cli.workers.worker import serve

_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "OPENCV_FOR_THREADS_NUM": "1",
}
_FORKS = 8  # each takes some milliseconds, also in a run that has nothing to do
_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGILL, signal.SIGFPE, signal.SIGABRT)
_START = (
    "import sys; sys.path[:] = sys.argv[3:]; from pmh_cli.workers.worker import serve; "
    "serve(int(sys.argv[1]), int(sys.argv[2]))"
)


def _spawn(descriptor: int, chatter: bool) -> subprocess.Popen:
    return subprocess.Popen(
        [sys.executable, "-c", _START, str(descriptor), str(os.getpid()), *sys.path],
        pass_fds=[descriptor],
        env={**os.environ, **_ENVIRONMENT},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=None if chatter else subprocess.DEVNULL,
    )


class _Fork:
    """As `_spawn`, by a copy of this process."""

    def __init__(self, descriptor: int, chatter: bool) -> None:
        parent, self._pid = os.getpid(), os.fork()
        if self._pid:
            return
        try:
            for number in (signal.SIGTERM, signal.SIGHUP):
                if callable(signal.getsignal(number)):
                    signal.signal(number, signal.SIG_DFL)
            # Among them is the work folder's lock. Closing them would let their numbers be reused.
            kept, sink = (descriptor, 2 if chatter else -1), os.open(os.devnull, os.O_RDWR)
            for other in map(int, os.listdir("/proc/self/fd")):
                if other not in kept:
                    os.dup2(sink, other)
            os.environ.update(_ENVIRONMENT)
            gc.freeze()  # a collection would touch, and so copy, every page
            serve(descriptor, parent)
        finally:
            os._exit(1)

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> int:
        with suppress(ChildProcessError):  # SIGCHLD is ignored
            return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        return 0


class _Worker:
    def __init__(self, chatter: bool, *, forked: bool = False) -> None:
        self.connection, theirs = Pipe()
        self._process = (_Fork if forked else _spawn)(theirs.fileno(), chatter)
        theirs.close()
        self._prepared: list[Callable[[], None]] = []

    def prepare(self, function: Callable[[], None]) -> None:
        if function not in self._prepared:
            self._prepared.append(function)
            with suppress(OSError):
                self.connection.send((None, function))

    def stop(self) -> int:
        self._process.kill()
        self.connection.close()
        return self._process.wait()


class LocalExecutor(Executor):
    """Workers that are not forked start when there is a task. `chatter` lets their libraries print.

    A worker that is first left idle calls `prepare`, to load what later tasks will need.
    """

    on_one_machine = True

    def __init__(
        self, workers: int, *, chatter: bool = False, prepare: Callable[[], None] | None = None
    ) -> None:
        fill_standard_descriptors()
        self.workers = workers
        self._chatter, self._prepare = chatter, prepare
        forks = min(workers, _FORKS) if can_fork() else 0
        self._idle = [_Worker(chatter, forked=True) for _ in range(forks)]
        self._busy: dict[Any, tuple[_Worker, int]] = {}

    def start(self, load: Callable[[], None]) -> None:
        early = min(self.workers, 2)
        self._idle += [_Worker(self._chatter) for _ in range(early - len(self._idle))]
        for worker in self._idle:
            worker.prepare(load)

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
