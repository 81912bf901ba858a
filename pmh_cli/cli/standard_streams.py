"""Standard streams that are closed, full or no longer read.

A failure to print must not cut a command short, or take the place of its exit status.
"""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pmh_cli.executors.machine import fill_standard_descriptors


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
