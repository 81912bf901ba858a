"""The process around a command: signals, and standard streams that are closed or full.

On a signal the command unwinds, so that workers end and no half file is left. Python raises a
handler's exception in whatever code is running. A finaliser drops it, and a compiled library may
drop it or turn it into an error of its own. So it is raised until it is heard.

A failure to print must not cut a command short, or take the place of its exit status.
"""

import io
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import click

from pmh_cli.workers.machine import fill_standard_descriptors

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_AGAIN = 0.02  # seconds


class _Interrupted(BaseException):
    """Not an Exception, or the code that skips a bad file would catch it."""


class Interruption:
    def __init__(self) -> None:
        self._number = 0
        self._listening = True

    def run(self, command: Callable[[], object]) -> None:
        """After a signal, whatever error the command ends with is taken for its effect."""
        # One that is ignored stays so, as under nohup.
        numbers = [number for number in _SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
        try:
            try:
                for number in numbers:
                    signal.signal(number, self._first)
                command()
            finally:
                self._listening = False
        except BaseException:
            self._listening = False  # the signal may have come just before the line above
            if not self._number:
                raise
            click.echo("pmh: error: interrupted: run the same command to go on", err=True)
            sys.exit(128 + self._number)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            for number in numbers:
                signal.signal(number, signal.SIG_DFL)

    def _first(self, number: int, frame: FrameType | None) -> None:
        if self._listening:
            self._number, sys.unraisablehook = number, lambda dropped: None
            signal.signal(signal.SIGALRM, self._again)
            signal.setitimer(signal.ITIMER_REAL, _AGAIN, _AGAIN)
            raise _Interrupted

    def _again(self, number: int, frame: FrameType | None) -> None:
        if self._listening and not is_unwinding():
            raise _Interrupted


def is_unwinding() -> bool:
    """Whether the error that is being handled goes back to a signal."""
    error = sys.exception()
    while error is not None and not isinstance(error, _Interrupted):
        error = error.__context__
    return error is not None


class _Output(io.FileIO):
    failure: OSError | None = None  # from which on it drops what it is given

    def write(self, data: Any) -> int:
        if not self.failure:
            try:
                return os.write(self.fileno(), data)
            except OSError as error:
                self.failure = error
        return len(data)


def _as_text(output: _Output, like: Any) -> io.TextIOWrapper:
    at_once = not like or like.line_buffering or like.write_through
    encoding = like.encoding if like else None
    buffer = io.BufferedWriter(output)
    return io.TextIOWrapper(buffer, encoding, "backslashreplace", line_buffering=at_once)


@contextmanager
def guarded() -> Iterator[None]:
    """For a block that ends by SystemExit. If its output was lost, status 0 becomes 1."""
    fill_standard_descriptors()
    output, messages = (_Output(descriptor, "w", closefd=False) for descriptor in (1, 2))
    sys.stdin = sys.stdin or open(0, closefd=False)  # noqa: SIM115
    sys.stdout, sys.stderr = _as_text(output, sys.stdout), _as_text(messages, sys.stderr)
    try:
        yield
    except SystemExit as end:
        sys.stdout.flush()
        if (lost := output.failure) and not isinstance(lost, BrokenPipeError):
            print(f"pmh: error: cannot write to standard output: {lost.strerror}", file=sys.stderr)
        sys.exit(end.code or (1 if lost else 0))
