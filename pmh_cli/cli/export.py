"""`export`."""

import json
from pathlib import Path
from typing import Any

import click

from pmh_cli.cli import options
from pmh_cli.text import count, printable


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
    from pmh_cli import pipeline

    request = options.request_from(given)
    summary = pipeline.export(request, file, ",".join(split) if split else None, lot)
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
