"""`run`, `demo`, and a command for each stage."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from pmh_cli.base import container_kinds
from pmh_cli.base.config import Request
from pmh_cli.base.errors import PmhError, UnreadError
from pmh_cli.base.settings import STAGES
from pmh_cli.base.text import byte_size, count, log, printable
from pmh_cli.cli import options

EXIT_MATCH = 3
_DEMO_ORIGINALS = 24
_PROTECTING = ("references", "exclude", "decisions")

_common = options.together(
    options.work_option, options.config_options, options.compute_options, options.output_options
)


def _execute(stages: Sequence[str], as_json: bool, given: dict[str, Any]) -> None:
    from pmh_cli.commands.pipeline import protect_only, run_stages

    try:
        request = options.request_from(given)
    except PmhError:  # a list or the config file has a fault
        flags = {name: given[name] for name in _PROTECTING if name in given}
        protect_only(Request(given["work"], **flags))
        raise
    summary = run_stages(request, stages)
    if as_json:
        click.echo(json.dumps(summary))
    elif not options.is_quiet():
        click.echo("\n".join(_closing_lines(summary, stages[-1], request.work)))
    if request.fail_on_match and summary.get("groups"):
        raise click.exceptions.Exit(EXIT_MATCH)
    if request.fail_on_match and summary["skipped"] and not request.allow_unread:
        raise UnreadError(
            f"no match was found, but {count(summary['skipped'], 'file')} that may hold pictures "
            f"could not be read in full: see {printable(request.work / 'skipped.csv')}. "
            "--exclude accepts some, and --allow-unread all"
        )


def _closing_lines(summary: dict[str, Any], stage: str, work: Path) -> list[str]:
    first = count(summary["images"], "image")
    first += f", {summary['extracted']:,} extracted in this run" if summary["extracted"] else ""
    first += f", {summary['skipped']:,} skipped" if summary["skipped"] else ""
    first += f"; {count(summary['ignored'], 'other file')} ignored" if summary["ignored"] else ""
    lines = [f"{first}."]
    if summary["passed_over"]:
        lines.append(
            f"Passed over {count(summary['passed_over'], 'place')} with deleted files, caches or "
            "snapshots: -v names them, and --scan-all reads them."
        )
    if summary["unopened"]:
        lines.append(container_kinds.advice(summary["unopened"]))
    if stage != "cluster":
        return [f"{' '.join(lines)} Next: pmh {STAGES[STAGES.index(stage) + 1]}"]
    if summary["groups"]:
        lines.append(
            f"{count(summary['groups'], 'group')} of {count(summary['grouped'], 'file')}, "
            f"{len(summary['changed_groups']):,} new or grown."
        )
    else:
        lines.append("No groups found.")
    if summary["removable"]:
        lines.append(
            f"{count(summary['removable'], 'file')} could go, freeing "
            f"{byte_size(summary['removable_bytes'])}: `pmh prune` shows the plan."
        )
    if summary["held_back"]:
        lines.append(
            f"{count(summary['held_back'], 'file')} must stay beside a duplicate: "
            "`pmh prune` says why."
        )
    lines.append(f"Results: {printable(work / 'groups.csv')}, {printable(work / 'links.csv')}")
    if "stretches" in summary:
        stretches = f"{summary['stretches']:,} matching stretch{'es' * (summary['stretches'] != 1)}"
        lines.append(f"Videos:  {printable(work / 'videos.csv')} ({stretches})")
    if summary["skipped"]:
        lines.append(f"Skipped: {printable(work / 'skipped.csv')}")
    if "report" in summary:
        lines.append(f"Report:  {printable(summary['report'])}")
    return lines


@click.command(cls=options.Sectioned)
@options.input_options
@_common
@options.fail_options
@options.decisions_options
@click.option("--report/--no-report", default=None, help="Write the report. [default: on]")
@options.vocabulary_options
@options.settings_options(*STAGES)
def run(as_json: bool, **given: Any) -> None:
    """Run every stage that has work to do, then write the report.

    A PATH is a folder, searched at any depth, an image, an archive, a Parquet file, a video or a
    URL. PATHs add to those that the work folder already has; with none, those are scanned again.
    """
    _execute(STAGES, as_json, given)


@click.command(cls=options.Sectioned)
@options.input_options
@_common
@options.settings_options("extract")
def extract(as_json: bool, **given: Any) -> None:
    """List the images and extract their SIFT features."""
    _execute(["extract"], as_json, given)


@click.command(cls=options.Sectioned)
@_common
@options.vocabulary_options
@options.settings_options("vocab")
def vocab(as_json: bool, **given: Any) -> None:
    """Train or take a vocabulary, and quantise the features."""
    _execute(["vocab"], as_json, given)


@click.command(cls=options.Sectioned)
@_common
def index(as_json: bool, **given: Any) -> None:
    """Build the inverted file."""
    _execute(["index"], as_json, given)


@click.command("hash", cls=options.Sectioned)
@_common
@options.settings_options("hash")
def hash_(as_json: bool, **given: Any) -> None:
    """Write the min-hash sketches."""
    _execute(["index", "hash"], as_json, given)


@click.command(cls=options.Sectioned)
@_common
@options.fail_options
@options.decisions_options
@options.settings_options("cluster")
def cluster(as_json: bool, **given: Any) -> None:
    """Mine candidate pairs, verify them, group them, and write the result files."""
    _execute(["cluster"], as_json, given)


@click.command(cls=options.Sectioned)
@click.argument("folder", metavar="[DIR]", type=click.Path(path_type=Path), default="pmh-demo")
@click.option(
    "-w", "--work", type=click.Path(path_type=Path), help="The work folder. [default: DIR/pmh-work]"
)
@options.config_options
@options.compute_options
@options.output_options
def demo(folder: Path, work: Path | None, as_json: bool, **given: Any) -> None:
    """Make a small collection with known copies in DIR, and run on it."""
    from pmh_cli.demo import write_collection

    files = write_collection(folder, _DEMO_ORIGINALS, seed=1)
    log.info("Made %s, labelled in %s.", count(files, "image"), folder / "truth.csv")
    given.update(paths=[str(folder / "images")], work=work or folder / "pmh-work")
    _execute(STAGES, as_json, given)
