"""The command line: parse, call, print. Heavy imports happen inside commands."""

import gc
import os
from typing import Any

import click

from pmh_cli.base.errors import PmhError
from pmh_cli.base.text import log, printable
from pmh_cli.base.version import __version__
from pmh_cli.cli import process, prune, query, results, stages
from pmh_cli.cli.process import Interruption, is_unwinding
from pmh_cli.workers import machine


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (PmhError, MemoryError, OSError) as error:
            if is_unwinding():
                raise
            click.echo(f"pmh: error: {_message(error)}", err=True)
            ctx.exit(error.exit_code if isinstance(error, PmhError) else 1)


def _message(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory: lower --jobs or --memory, and run it again"
    if isinstance(error, OSError):
        log.debug("%s", "".join(getattr(error, "__notes__", ())))
        where = f"{printable(str(error.filename))}: " if error.filename else ""
        return f"{where}{error.strerror or error}"
    return str(error)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    commands=[
        *(stages.run, stages.demo, results.report, query.query, results.objects),
        *(prune.prune, prune.restore, results.export, results.status, results.eval_),
        *(stages.extract, stages.vocab, stages.index, stages.hash_, stages.cluster),
    ],
)
@click.version_option(__version__, prog_name="pmh")
def pmh() -> None:
    """Find duplicates and partial duplicates in image collections.

    Start with `pmh run PHOTOS`, or try `pmh demo`.
    """


def main() -> None:
    # The cores belong to the workers, and this process's sums are too small to share out.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # imports and listings make many objects and little garbage
    machine.is_command = True
    try:
        with process.guarded():
            Interruption().run(lambda: pmh(prog_name="pmh"))
    finally:
        gc.freeze()  # or Python would search it all for garbage as it ends
