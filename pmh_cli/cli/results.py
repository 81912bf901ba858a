"""Commands that use the results: `status`, `objects`, `report`, `eval` and `export`."""

import json
import os
from pathlib import Path
from typing import Any

import click

from pmh_cli.base.errors import PmhError
from pmh_cli.base.text import byte_size, count, printable
from pmh_cli.cli import options


@click.command()
@options.work_option
@click.option("--check", is_flag=True, help="Read every file; exit 1 if one is damaged.")
@options.output_options
def status(work: Path, check: bool, as_json: bool) -> None:
    """Show what the work folder holds, and what is stale."""
    from pmh_cli.commands.status import describe
    from pmh_cli.store.state import open_work

    found = describe(*open_work(work), check=check)
    if as_json:
        click.echo(json.dumps(found))
    elif not options.is_quiet():
        rows = [("work", f"{printable(found['work'])} ({byte_size(found['bytes'])})")]
        for name in ("root", "reference"):
            paths = found[f"{name}s"]
            rows += [(name, printable(path)) for path in paths[:10]]
            rows += [("", f"and {len(paths) - 10:,} more")] if paths[10:] else []
        rows += [("listed", count(found["listed"], "path"))] if found["listed"] else []
        rows += [("exclude", printable(pattern)) for pattern in found["exclude"]]
        rows += [("decisions", printable(found["decisions"]))] if found["decisions"] else []
        rows += [(name, f"{found[name]:,}") for name in ("images", "skipped", "words", "groups")]
        rows += [("settings", " ".join(f"{k}={v}" for k, v in found["settings"].items()))]
        rows += found["stages"].items()
        rows += [("damaged", printable(path)) for path in found["damaged"]]
        click.echo("\n".join(f"{name:<10} {value}" for name, value in rows))
    if check and found["damaged"]:
        names = ", ".join(map(printable, found["damaged"]))
        lost = ", except in splits/" if "/splits/" in names else ""
        raise PmhError(f"damaged: {names}. `pmh run` rebuilds what is damaged{lost}")


@click.command()
@click.option(
    "--min-images",
    default=3,
    type=click.IntRange(2),
    metavar="N",
    help="Different pictures that an object must be in. [default: 3]",
)
@click.option(
    "--pixels",
    default=250_000,
    type=click.IntRange(0, 4_000_000),
    metavar="N",
    help="Extract finer features at this area; 0 uses those of the run. [default: 250000]",
)
@options.work_option
@options.compute_options
@options.output_options
def objects(min_images: int, pixels: int, as_json: bool, **given: Any) -> None:
    """Find small things that recur across otherwise different images."""
    from pmh_cli.commands.objects import find_objects
    from pmh_cli.commands.pipeline import session
    from pmh_cli.commands.report import report_again

    with session(options.request_from(given), ["cluster"]) as (ctx, state):
        found = find_objects(ctx, min_images, pixels)
        if ctx.work.page.exists():
            report_again(ctx, state)
    path = ctx.work.root / "objects.csv"
    if as_json:
        click.echo(json.dumps({"objects": len(found), "boxes": sum(map(len, found))}))
    elif not options.is_quiet():
        click.echo(f"{count(len(found), 'recurring object')}: {printable(path)}")


@click.command()
@options.work_option
@options.compute_options
@options.decisions_options
@options.output_options
def report(as_json: bool, **given: Any) -> None:
    """Write report/index.html in the work folder."""
    from pmh_cli.commands.pipeline import session
    from pmh_cli.commands.report import report_again

    with session(options.request_from(given), ["cluster"]) as (ctx, state):
        path = report_again(ctx, state)
    if as_json:
        click.echo(json.dumps({"report": os.fspath(path)}))
    elif not options.is_quiet():
        click.echo(f"Report: {printable(path)}")


@click.command("eval")
@click.argument("truth", metavar="TRUTH.csv", type=click.Path(dir_okay=False, path_type=Path))
@options.work_option
@options.compute_options
@options.output_options
def eval_(truth: Path, as_json: bool, **given: Any) -> None:
    """Score candidates, links and groups against labels (columns: file, group)."""
    from pmh_cli.commands.eval import evaluate_run, format_scores
    from pmh_cli.commands.pipeline import session

    with session(options.request_from(given), ["cluster"]) as (ctx, _):
        scores = evaluate_run(ctx, truth)
    click.echo(json.dumps(scores) if as_json else format_scores(scores))


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--split",
    multiple=True,
    metavar="NAME=SHARE,...",
    help="Deal linked images to splits, as in train=0.8,val=0.1,test=0.1.",
)
@click.option("--seed", "lot", default=0, metavar="N", help="Another seed deals anew. [default: 0]")
@click.option(
    "--expand/--no-expand", default=None, help="Keep faint matches in one split too. [default: on]"
)
@click.option(
    "--search-up-to",
    type=int,
    metavar="N",
    help="Look for faint matches in up to this many images. [default: no limit]",
)
@options.decisions_options
@options.work_option
@options.compute_options
@options.output_options
def export(file: Path, split: tuple[str, ...], lot: int, as_json: bool, **given: Any) -> None:
    """Write a row for each image to FILE: .csv, .jsonl or .parquet.

    The columns are path, group, representative and split.
    """
    from pmh_cli.commands.export import export_table

    request = options.request_from(given)
    summary = export_table(request, file, ",".join(split) if split else None, lot)
    if as_json:
        click.echo(json.dumps(summary))
    elif not options.is_quiet():
        click.echo("\n".join(_lines(summary, file)))


def _lines(summary: dict[str, Any], file: Path) -> list[str]:
    images, chosen = summary["images"], count(summary["representatives"], "representative")
    lines = [f"Wrote {printable(file)}: {count(images, 'image')}, {chosen}."]
    if "splits" in summary:
        parts = (
            f"{name} {n:,} ({n / max(images, 1):.3f})" for name, n in summary["splits"].items()
        )
        lines.append(f"Splits: {', '.join(parts)}.")
        kept, moved = summary["kept_split"], len(summary["moved"])
        if kept or moved:
            lines.append(
                f"{kept:,} kept their split, {moved:,} moved, {images - kept - moved:,} new."
            )
    return lines
