"""The commands that move files: `prune` and `restore`."""

import filecmp
import json
import os
import sys
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pmh_cli.base.errors import PmhError, UsageError
from pmh_cli.base.members import LOSSES
from pmh_cli.base.text import byte_size, count, log, printable
from pmh_cli.cli import options

if TYPE_CHECKING:
    from pmh_cli.base.members import Member
    from pmh_cli.commands.prune.apply import Outcome


@click.command()
@options.work_option
@click.option("--apply", "applying", is_flag=True, help="Move the files into a quarantine folder.")
@click.option(
    "--to",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="The quarantine folder. [default: pmh-quarantine in each scanned folder]",
)
@click.option(
    "--keep",
    multiple=True,
    metavar="RULE[,RULE]...",
    help="Among copies of about equal detail: quality, oldest, newest, largest or shortest-path. "
    "[default: quality]",
)
@click.option("--prefer", multiple=True, metavar="PATH", help="Favour keepers in this folder.")
@click.option(
    "--accept-loss",
    "accept",
    multiple=True,
    metavar="KIND[,KIND]...",
    help=f"Let a file go though its keeper lacks this: {', '.join(LOSSES)}.",
)
@click.option(
    "--with-companions",
    is_flag=True,
    help="Let a file go that has sidecars, labels or a video beside it, and move those with it.",
)
@click.option("--only", type=click.Choice(["identical"]), help="Leave resized or re-saved copies.")
@click.option("--list", "listing", is_flag=True, help="Check the files and print their paths.")
@click.option("-0", "--null", is_flag=True, help="With --list: end each path with NUL.")
@options.decisions_options
@options.jobs_option
@options.output_options
def prune(
    work: Path,
    applying: bool,
    to: Path | None,
    keep: tuple[str, ...],
    prefer: tuple[str, ...],
    accept: tuple[str, ...],
    with_companions: bool,
    only: str | None,
    listing: bool,
    null: bool,
    decisions: str | None,
    jobs: int | None,
    as_json: bool,
) -> None:
    """Set duplicates and dropped files aside. Without --apply, only print the plan."""
    from pmh_cli.commands import prune as command
    from pmh_cli.stages.keep.rules import KEEP_RULES, Rules
    from pmh_cli.store.folder import WorkFolder

    if listing and (applying or as_json):
        raise UsageError("--list prints paths for another tool: leave out --apply and --json")
    if null and not listing:
        raise UsageError("-0 goes with --list")
    keep = _names("--keep", "rule", keep, KEEP_RULES) or ("quality",)
    accept = _names("--accept-loss", "kind", accept, LOSSES)
    rules = Rules(keep, prefer, accept, with_companions, only is not None)
    folder = WorkFolder.at(work)
    outcome = command.prune(folder, rules, decisions, jobs, to, moving=applying, checking=listing)
    if listing:
        pictures = [removal.file.path for removal in outcome.removals]
        _print_list([one for path in pictures for one in (path, *outcome.companions[path])], null)
    elif as_json:
        click.echo(json.dumps(_summary(outcome, applying)))
    elif not (applying and options.is_quiet()):
        _print_outcome(outcome, applying)
    if outcome.failed:
        raise PmhError(f"{count(outcome.failed, 'file')} could not be moved; nothing is lost")


def _names(
    option: str, noun: str, given: tuple[str, ...], known: Collection[str]
) -> tuple[str, ...]:
    names = tuple(name.strip() for chain in given for name in chain.split(","))
    names = tuple("colours" if name == "colors" else name for name in names)
    for name in names:
        if name not in known:
            raise UsageError(f"{option} has no {noun} {name!r}: choose from {', '.join(known)}")
    return names


def _print_list(paths: list[str], null: bool) -> None:
    for path in paths:
        if null:
            sys.stdout.buffer.write(os.fsencode(path) + b"\0")
        elif sys.stdout.isatty():
            click.echo(printable(path))
        elif "\n" in path:  # a reader would take it for two other files
            log.warning("left out %s: its name has a line break; use -0", printable(path))
        else:
            sys.stdout.buffer.write(os.fsencode(path) + b"\n")
    sys.stdout.flush()


def _summary(outcome: "Outcome", applied: bool) -> dict[str, object]:
    return {
        "applied": applied,
        "bytes": sum(removal.file.bytes for removal in outcome.removals),
        "files": [
            {
                "path": r.file.path,
                "keeper": r.keeper.path,
                "relation": r.link.relation,
                "companions": outcome.companions[r.file.path],
            }
            for r in outcome.removals
        ],
        "both_stay": [
            {"a": f.path, "b": f.stays_beside, "a_reason": f.own_merits, "b_reason": f.other_merits}
            for f in outcome.held_back
        ],
        "left": [{"path": path, "reason": why} for path, why in sorted(outcome.left.items())],
        "quarantines": outcome.quarantines,
    }


def _is_held(companion: str, keeper: "Member") -> bool:
    try:
        return any(filecmp.cmp(companion, p, False) for p in keeper.surroundings.companions)
    except OSError:
        return False


def _print_outcome(outcome: "Outcome", applied: bool) -> None:
    for file in outcome.held_back:
        click.echo(f"both   {printable(file.path)}  ({printable(file.own_merits)})")
        click.echo(f" stay  {printable(file.stays_beside)}  ({printable(file.other_merits)})")
    keeper = None
    for removal in sorted(outcome.removals, key=lambda removal: removal.keeper.path):
        if keeper is None or removal.keeper.path != keeper.path:
            keeper = removal.keeper
            click.echo(f"keep   {printable(keeper.path)}  ({keeper.kept_because or 'your choice'})")
        verb = "moved" if applied else "move "
        note, why = removal.link.relation, removal.file.other_merits
        if why not in ("", keeper.kept_because):
            note += f"; keeper: {why}"
        click.echo(f" {verb} {printable(removal.file.path)}  ({note})")
        for path in outcome.companions[removal.file.path]:
            unique = "" if applied or _is_held(path, keeper) else "; the keeper has none like it"
            click.echo(f" {verb} {printable(path)}  (companion{unique})")
    size = byte_size(sum(removal.file.bytes for removal in outcome.removals))
    files = f"{count(len(outcome.removals), 'file')} ({size})"
    if along := sum(map(len, outcome.companions.values())):
        files += f" and {count(along, 'companion')}"
    left = f" Left {count(len(outcome.left), 'file')} in place." if outcome.left else ""
    if not outcome.removals:
        click.echo(f"Nothing to prune.{left}")
    elif applied:
        where = ", ".join(map(printable, outcome.quarantines))
        click.echo(f"Moved {files} to {where}.{left} `pmh restore` puts them back.")
    else:
        click.echo(f"Would move {files}.{left} Nothing was changed: --apply moves them.")


@click.command()
@options.work_option
@click.option(
    "--from",
    "source",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="This quarantine folder only. No work folder is needed.",
)
@click.option(
    "--force",
    is_flag=True,
    help="Restore though files have changed or keepers are missing, and forget lost quarantines.",
)
@options.output_options
def restore(work: Path, source: Path | None, force: bool, as_json: bool) -> None:
    """Put pruned files back. Nothing is overwritten."""
    from pmh_cli.commands.prune.restore import restore_all, restore_folder
    from pmh_cli.store.folder import WorkFolder

    folder = WorkFolder.at(work)
    if source:
        restored = restore_folder(Path(os.path.abspath(source)), force=force)
    elif folder.exists():
        with folder.locked():
            restored = restore_all(folder, force=force)
    else:
        raise PmhError(
            f"{printable(folder.root)} is not a pmh work folder. Name one with --work, or the "
            "quarantine folder with --from"
        )
    if as_json:
        left = [{"path": path, "reason": why} for path, why in sorted(restored.left.items())]
        back, missing = sorted(restored.paths), sorted(restored.missing)
        click.echo(json.dumps({"restored": back, "left": left, "missing": missing}))
    elif not options.is_quiet():
        click.echo(f"Restored {count(len(set(restored.paths)), 'file')}.")
    for copied in sorted(restored.copies):
        log.info("%s is a copy of a quarantine, and keeps its files.", printable(copied))
    if restored.unreachable:
        raise PmhError(
            f"cannot reach the quarantine {printable(restored.unreachable[0])}. Mount its drive, "
            "or name its new place with --from. If you deleted it, --force forgets it"
        )
    if restored.refusals:
        raise PmhError(
            f"{count(len(restored.left), 'file')} not put back: {min(restored.refusals)}. If a "
            "drive is unplugged, mount it where it was. If the folder is the right one, add --force"
        )
    if restored.left:
        raise PmhError(
            f"{count(len(restored.left), 'file')} could not be put back. Mend the cause and run "
            "the same command again"
        )
    if restored.missing:
        raise PmhError(f"{count(len(restored.missing), 'file')} had gone from the quarantine")
