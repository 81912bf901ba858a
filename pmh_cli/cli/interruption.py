"""Stopping on a signal: the command unwinds, so that workers end and no half file is left.

Python raises a handler's exception in whatever code is running. A finaliser drops it, and a
compiled library may drop it or turn it into an error of its own. So it is raised until it is heard.
"""

import signal
import sys
from collections.abc import Callable
from types import FrameType

import click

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
