"""The command line: parse, call, print. Heavy imports happen inside commands."""

import gc
import os
import signal
import sys
from types import FrameType
from typing import Any

import click

from pmh_cli.cli import prune, results, stages
from pmh_cli.errors import PmhError
from pmh_cli.text import log, printable
from pmh_cli.version import __version__


class _Interrupted(BaseException):
    """Carries the signal's number, and unwinds like Ctrl-C so that workers are stopped."""


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise _Interrupted(number)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly
        except PmhError as error:
            message, code = str(error), error.exit_code
        except MemoryError:
            message, code = "out of memory: lower --jobs or --memory, and run it again", 1
        except OSError as error:
            log.debug("%s", "".join(getattr(error, "__notes__", ())))
            where = f"{printable(str(error.filename))}: " if error.filename else ""
            message, code = f"{where}{error.strerror or error}", 1
        except _Interrupted as stop:
            message, code = "interrupted: run the same command to go on", 128 + stop.args[0]
        click.echo(f"pmh: error: {message}", err=True)
        ctx.exit(code)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    commands=[
        *(stages.run, stages.demo, results.report, results.query, results.objects),
        *(prune.prune, prune.restore, results.status, results.eval_),
        *(stages.extract, stages.vocab, stages.index, stages.hash_, stages.cluster),
    ],
)
@click.version_option(__version__, prog_name="pmh")
def pmh() -> None:
    """Find duplicates and partial duplicates in image collections.

    Start with `pmh run PHOTOS`, or try `pmh demo`.
    """


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _interrupt)
    # The cores belong to the workers, and this process's sums are too small to share out.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    gc.set_threshold(50_000)  # imports and listings make many objects and little garbage
    try:
        pmh(prog_name="pmh")
    finally:
        gc.freeze()  # or Python would search it all for garbage as it ends
