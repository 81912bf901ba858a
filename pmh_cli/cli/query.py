"""`query`."""

import json
import math
import sys
import time
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

import click

from pmh_cli.base.errors import UnreadError, UsageError
from pmh_cli.base.settings import LEVELS, Settings
from pmh_cli.base.text import count, log
from pmh_cli.cli import options
from pmh_cli.cli.stages import EXIT_MATCH

if TYPE_CHECKING:
    from pmh_cli.commands.query.tally import Tally
    from pmh_cli.commands.query.terms import Answer

_TERMS = ("box", "top", "first", "rank", "level")


def _box(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != 4 or not all(map(math.isfinite, numbers)) or min(numbers[2:]) < 1:
        raise click.BadParameter("give X,Y,W,H in pixels, such as 10,20,300,200")
    return tuple(map(round, numbers))


@click.command()
@click.argument("paths", nargs=-1, metavar="[PATH]...")
@click.option(
    "--files-from",
    type=click.File("rb"),
    metavar="LIST",
    help="Paths, one a line or NUL-separated; - for standard input.",
)
@click.option("--box", metavar="X,Y,W,H", callback=_box, help="Search for this part of each.")
@click.option(
    "--top", default=100, type=click.IntRange(1), metavar="N", help="Rows for each. [default: 100]"
)
@click.option("--first", is_flag=True, help="Stop at each one's first match.")
@click.option(
    "--rank",
    type=click.Choice(["match", "similarity"]),
    default="match",
    help="Order by the verified match, or by estimated similarity. [default: match]",
)
@click.option(
    "--level",
    type=click.Choice(LEVELS),
    help="The weakest relations to list. [default: partial, or any if that is stored]",
)
@click.option(
    "--fail-on-match", is_flag=True, help="Exit 3 if one matches, or else 4 if not all was read."
)
@click.option("--allow-unread", is_flag=True, help="Exit 0 in place of 4.")
@click.option("--exclude", multiple=True, metavar="GLOB", help="Leave these out of the queries.")
@click.option(
    "--open",
    multiple=True,
    metavar="KINDS",
    callback=lambda *given: ",".join(given[-1]) or None,
    help="Open these in folders and lists too, as a run does. [default: as stored]",
)
@click.option("--scan-all", is_flag=True, help="Also read recycle bins, caches and snapshots.")
@click.option(
    "--max-pixels",
    type=int,
    metavar="N",
    help=f"Skip pictures with more pixels. [default: {Settings.max_pixels}]",
)
@click.option(
    "--time-limit",
    type=int,
    metavar="N",
    help=f"Skip a picture after this many seconds. [default: {Settings.time_limit}]",
)
@options.work_option
@options.jobs_option
@options.output_options
def query(as_json: bool, **given: Any) -> None:
    """List the places where these pictures, or a part of each, appear in the collection.

    A PATH is a picture, a folder, a container or a URL. The output is CSV, by the picture's path
    and with its best match first.
    """
    from pmh_cli.commands.query import open_terms, require_complete, require_read
    from pmh_cli.commands.query.bulk import answering
    from pmh_cli.commands.query.tally import Tally

    start, asked = time.perf_counter(), {name: given.pop(name) for name in _TERMS}
    if not (given["paths"] or given["files_from"]):
        raise click.UsageError("name a picture or a folder, or give --files-from")
    request = options.request_from({**given, "references": ()})
    terms, check = open_terms(request.work, **asked, **request.settings), request.fail_on_match
    if check:
        require_complete(terms)
    with answering(terms, request) as (inputs, answers):
        tally, opening = Tally(inputs, check=bool(check)), list(islice(answers, 1))
        if inputs.is_single:
            require_read(opening[0])
        answers = _while_heard(chain(opening, answers), tally, check=bool(check))
        _write_json(answers, tally, start) if as_json else _write_csv(answers)
    log.debug("the search took %.0f ms", 1000 * (time.perf_counter() - start))
    if not (inputs.is_single or _is_unheard()):
        log.info("%s", tally.summary())
    if check:
        _end_check(tally, allow_unread=bool(request.allow_unread))


def _while_heard(answers: Iterator["Answer"], tally: "Tally", *, check: bool) -> Iterator["Answer"]:
    """They end when nobody reads them, as after `| head`, unless the exit status is still open."""
    for answer in answers:
        tally.add(answer)
        yield answer
        sys.stdout.flush()
        if _is_unheard() and (tally.matched or not check):
            return


def _is_unheard() -> bool:
    """Standard output drops what it is given after a failure. See `process.guarded`."""
    return bool(getattr(getattr(sys.stdout.buffer, "raw", None), "failure", None))


def _write_csv(answers: Iterator["Answer"]) -> None:
    from pmh_cli.store.csv_files import write_links

    sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")  # type: ignore[union-attr]
    write_links(sys.stdout, (link for answer in answers for link in answer.links))


def _write_json(answers: Iterator["Answer"], tally: "Tally", start: float) -> None:
    """One object, written piece by piece."""
    links = ({**asdict(link), "query": one.path} for one in answers for link in one.links)
    sys.stdout.write('{"links": [')
    for number, link in enumerate(links):
        sys.stdout.write(f"{', ' if number else ''}{json.dumps(link)}")
    rest = {
        "queries": tally.queries,
        "matched": tally.matched,
        "unread": [{"path": path, "reason": why} for path, why in tally.unread.items()],
        "seconds": time.perf_counter() - start,
    }
    sys.stdout.write(f"], {json.dumps(rest).removeprefix('{')}\n")


def _end_check(tally: "Tally", *, allow_unread: bool) -> None:
    if tally.matched:
        raise click.exceptions.Exit(EXIT_MATCH)
    if tally.unread and not allow_unread:
        raise UnreadError(
            f"no match was found, but {count(len(tally.unread), 'file')} that may hold pictures "
            "could not be read in full. --exclude accepts some, and --allow-unread all"
        )
    if not (tally.queries or tally.unread):
        raise UsageError("this check has no picture to search for, and so could never fail")
