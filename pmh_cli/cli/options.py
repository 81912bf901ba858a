"""Options that several commands share."""

import functools
import logging
import sys
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from pmh_cli.base.config import Request
from pmh_cli.base.settings import NO_LIMIT, Settings
from pmh_cli.base.text import log

Command = Callable[..., Any]
_METAVARS = {int: "N", float: "X"}
# The headings of --help. A setting that is not named here goes under its stage's.
_TUNING = {
    "extract": "Tuning the features",
    "vocab": "Tuning the vocabulary",
    "hash": "Tuning the sketches",
    "cluster": "Tuning the matching",
}
_SECTIONS = {
    "Common options": "--work --level --preset --reference --exclude --decisions --quiet --help",
    "Choosing files": "--open --files-from --references-from --forget --no-exclude --scan-all "
    "--max-pixels --time-limit",
    "Leak checks": "--cross-only --fail-on-match --allow-unread",
    "Output": "--json --verbose --report",
    "Machine and config": "--jobs --memory --scheduler --config --no-decisions",
    **dict.fromkeys(_TUNING.values(), ""),
    _TUNING["vocab"]: "--from --retrain",
}


def together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda c, d: d(c), reversed(decorators), command)


work_option = click.option(
    "-w",
    "--work",
    type=click.Path(file_okay=False, path_type=Path),
    default="pmh-work",
    metavar="DIR",
    help="Where results and progress are kept. [default: pmh-work]",
)
jobs_option = click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1),
    metavar="N",
    help="Worker processes. [default: usable cores]",
)
compute_options = together(
    jobs_option,
    click.option("--memory", metavar="SIZE", help="Such as 4GB. [default: half of all]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
)
config_options = together(
    click.option(
        "--preset",
        metavar="NAME",
        help="Ready-made settings: default, whole, fast, thorough, scenes, video or web.",
    ),
    click.option(
        "--config", type=click.Path(dir_okay=False, path_type=Path), help="A TOML file of settings."
    ),
)
input_options = together(
    click.argument("paths", nargs=-1, metavar="[PATH]..."),
    click.option(
        "--files-from",
        type=click.File("rb"),
        metavar="LIST",
        help="Paths, one a line or NUL-separated; - for standard input.",
    ),
    click.option(
        "--reference",
        "references",
        multiple=True,
        metavar="PATH",
        help="Compare with these images too, and never prune them.",
    ),
    click.option(
        "--references-from",
        type=click.File("rb"),
        metavar="LIST",
        help="References, listed as for --files-from.",
    ),
    click.option(
        "--exclude", multiple=True, metavar="GLOB", help="Leave these paths out. It is remembered."
    ),
    click.option("--no-exclude", is_flag=True, help="Drop the remembered exclusions."),
    click.option(
        "--scan-all",
        is_flag=True,
        default=None,
        help="Also read recycle bins, thumbnail caches and snapshots.",
    ),
    click.option("--forget", multiple=True, metavar="PATH", help="Stop scanning an earlier PATH."),
)
vocabulary_options = together(
    click.option(
        "--from",
        "vocabulary",
        type=click.Path(exists=True, path_type=Path),
        metavar="FILE",
        help="Take this vocabulary instead of training one.",
    ),
    click.option("--retrain", is_flag=True, help="Train the vocabulary again."),
)
fail_options = together(
    click.option(
        "--fail-on-match",
        is_flag=True,
        default=None,
        help="Exit 3 if there is a group, or else 4 if not all was read.",
    ),
    click.option("--allow-unread", is_flag=True, default=None, help="Exit 0 in place of 4."),
)


def decisions_options(command: Command) -> Command:
    """The command receives `decisions`: a path, empty for none, or None for the stored one."""

    @click.option(
        "--decisions", metavar="FILE.csv", help="Your rulings: apart, keep, drop. It is remembered."
    )
    @click.option("--no-decisions", is_flag=True, help="Stop reading the remembered file.")
    @functools.wraps(command)
    def wrapper(decisions: str | None, no_decisions: bool, **options: Any) -> Any:
        if decisions is not None and (no_decisions or not decisions):
            raise click.UsageError("give either a file with --decisions, or --no-decisions")
        return command(decisions="" if no_decisions else decisions, **options)

    return wrapper


def settings_options(*stages: str) -> Callable[[Command], Command]:
    """A flag for each setting of these stages. One that is not given is None."""
    options = []
    for spec in fields(Settings):
        about, flag = spec.metadata, spec.name.replace("_", "-")
        if about["stage"] not in stages:
            continue
        if flag == "open":  # given twice, both count
            kinds: dict[str, Any] = {
                "multiple": True,
                "callback": lambda *given: ",".join(given[-1]) or None,
            }
            options.append(click.option("--open", metavar="KINDS", help=about["help"], **kinds))
        elif isinstance(spec.default, bool):
            text = f"{about['help']} [default: {'on' if spec.default else 'off'}]"
            options.append(click.option(f"--{flag}/--no-{flag}", default=None, help=text))
        else:
            kind = click.Choice(about["choices"]) if about["choices"] else type(spec.default)
            default = "no limit" if spec.default == NO_LIMIT else spec.default
            text = f"{about['help']} [default: {default}]"
            metavar = _METAVARS.get(type(spec.default))
            options.append(click.option(f"--{flag}", type=kind, metavar=metavar, help=text))
    return together(*options)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "pmh: warning: " if record.levelno >= logging.WARNING else ""
        bars = sys.modules.get("tqdm")  # loaded only once there is a bar to write around
        (bars.tqdm.write if bars else print)(prefix + record.getMessage(), file=sys.stderr)


def output_options(command: Command) -> Command:
    """-q, -v and --json. The command receives `as_json`."""

    @click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
    @click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
    @click.option("-v", "--verbose", is_flag=True, help="Print more on standard error.")
    @functools.wraps(command)
    def wrapper(quiet: bool, verbose: bool, **options: Any) -> Any:
        log.handlers, log.propagate = [_Messages()], False
        log.setLevel(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO)
        return command(**options)

    return wrapper


def is_quiet() -> bool:
    return not log.isEnabledFor(logging.INFO)


def request_from(options: dict[str, Any]) -> Request:
    names = {spec.name for spec in fields(Settings)}
    settings = {k: v for k, v in options.items() if k in names and v is not None}
    rest = {k: v for k, v in options.items() if k not in names}
    listed, held = rest.pop("files_from", None), rest.pop("references_from", None)
    if listed or held:
        from pmh_cli.sources.roots import read_list  # loads numpy

        rest["listed"] = read_list(listed.read()) if listed else None
        rest["references"] = (*rest["references"], *(read_list(held.read()) if held else ()))
    return Request(settings=settings, bars=not is_quiet(), **rest).with_config()


class Sectioned(click.Command):
    """Its help lists the options under headings, the most needed first."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (param for param in self.get_params(ctx) if isinstance(param, click.Option))
        rows = {max(option.opts, key=len): option.get_help_record(ctx) for option in options}
        sections = {heading: flags.split() for heading, flags in _SECTIONS.items()}
        for spec in fields(Settings):
            sections[_TUNING[spec.metadata["stage"]]].append(f"--{spec.name.replace('_', '-')}")
        for heading, flags in {**sections, "Other options": list(rows)}.items():
            if listed := [row for flag in flags if (row := rows.pop(flag, None))]:
                with formatter.section(heading):
                    formatter.write_dl(listed)
