"""Tasks on a Dask cluster whose workers share the images and the work folder."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from pmh_cli.base.errors import PmhError
from pmh_cli.base.text import log, printable
from pmh_cli.base.version import __version__
from pmh_cli.workers import Executor, Lost, R, T

_CONNECT_SECONDS = 5
_FIRST_WORKER_SECONDS = 10
_NO_WORKER_SECONDS = 60  # in mid-run: long enough for a nanny to start a new one
_QUEUED = 4  # tasks for each worker thread, so that none idles and the scheduler holds few
# Dask gives each of these a level of its own, so silencing the parent is not enough.
_LOGGERS = ("distributed", "distributed.client", "distributed.gc", "tornado", "tornado.application")


class DaskExecutor(Executor):
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise PmhError(
                "--scheduler needs Dask: install pmh with the extra `cluster`"
            ) from error
        if not log.isEnabledFor(logging.DEBUG):
            for name in _LOGGERS:
                logging.getLogger(name).setLevel(logging.CRITICAL)
        self._dask, self._address = distributed, address
        self._client = self._connect()
        try:
            self._client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
            self.workers = sum(self._client.nthreads().values())
            self._check_versions()
        except TimeoutError as error:
            self.close()
            raise PmhError(
                f"the scheduler at {address} has no workers: run `dask worker`"
            ) from error
        except BaseException:
            self.close()
            raise

    def _connect(self) -> Any:
        """In a thread, because Dask waits for ever on a port that accepts and stays silent."""
        outcome: list[Any] = []

        def connect() -> None:
            try:
                options = {"timeout": _CONNECT_SECONDS, "set_as_default": False}
                outcome.append(self._dask.Client(self._address, **options))
            except Exception as error:
                outcome.append(error)

        thread = threading.Thread(target=connect, daemon=True)
        thread.start()
        thread.join(_CONNECT_SECONDS + 1)
        if not outcome or isinstance(outcome[0], Exception):
            why = outcome[0] if outcome else "the connection stays silent"
            raise PmhError(f"no Dask scheduler answers at {self._address}: {why}")
        return outcome[0]

    def _check_versions(self) -> None:
        def version() -> str:  # nested, so that it is sent by value to a worker without pmh
            try:
                return __import__("pmh_cli").__version__
            except ImportError:
                return "no"

        for worker, found in self._everywhere(version).items():
            if found != __version__:
                raise PmhError(f"the worker {worker} has {found} pmh; it needs pmh {__version__}")

    def _everywhere(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """Each worker's answer. One that has just died gives none."""
        return self._client.run(function, *arguments, on_error="ignore")

    def check_visible(self, paths: Sequence[str]) -> None:
        here = [path for path in paths if os.path.exists(path)]
        for worker, missing in self._everywhere(_missing, here).items() if here else ():
            if missing:
                raise PmhError(
                    f"the worker {worker} cannot see {printable(missing[0])}. Every worker needs "
                    "the images and the work folder at the same paths"
                )

    def run(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[tuple[int, R | Lost]]:
        running: dict[Any, int] = {}
        sent, staffed = 0, time.monotonic()
        try:
            while sent < len(tasks) or running:
                while sent < len(tasks) and len(running) < _QUEUED * self.workers:
                    running[self._client.submit(_Task(function, tasks[sent]), pure=False)] = sent
                    sent += 1
                try:
                    with self._client.as_current():
                        done, _ = self._dask.wait(list(running), 2, return_when="FIRST_COMPLETED")
                except TimeoutError:
                    threads = sum(self._client.nthreads().values())
                    self.workers = max(threads, 1)
                    staffed = time.monotonic() if threads else staffed
                    if time.monotonic() - staffed > _NO_WORKER_SECONDS:
                        raise self._gone("has no workers left") from None
                    continue
                for future in done:
                    staffed = time.monotonic()
                    yield running.pop(future), self._result(future)
        except (ConnectionError, self._dask.comm.CommClosedError, CancelledError) as error:
            raise self._gone("no longer answers") from error
        finally:
            with suppress(Exception):
                self._client.cancel(list(running))

    def _result(self, future: Any) -> Any:
        try:
            return future.result(timeout=_NO_WORKER_SECONDS)
        except (self._dask.KilledWorker, TimeoutError):
            return Lost()

    def _gone(self, what: str) -> PmhError:
        return PmhError(f"the scheduler at {self._address} {what}. Run the same command to go on")

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=_CONNECT_SECONDS)


class _Task:
    """Opaque to Dask, which would otherwise look through every list and tuple for futures."""

    def __init__(self, function: Callable[[Any], Any], task: Any) -> None:
        self.function, self.task = function, task

    def __call__(self) -> Any:
        return self.function(self.task)


def _missing(paths: list[str]) -> list[str]:
    return [path for path in paths if not os.path.exists(path)]
