"""`pmh export` from end to end: check that the results are fit for it, then write the table."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pmh_cli.base.config import Request
from pmh_cli.base.errors import PmhError, UsageError
from pmh_cli.base.text import count, log, printable
from pmh_cli.commands.export.representatives import representatives
from pmh_cli.commands.export.splits import Splitting, parse_shares
from pmh_cli.commands.export.writers import Chunk, Writer, writer_for
from pmh_cli.commands.pipeline import session
from pmh_cli.decisions import decide
from pmh_cli.stages.scan import require_unchanged
from pmh_cli.store import migrations
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import RESULT_FILES, WorkFolder
from pmh_cli.store.listings import was_opened
from pmh_cli.store.results import Results, read_results
from pmh_cli.store.state import State
from pmh_cli.workers.context import Context

_CHUNK = 65_536  # rows that are objects at one time


def export_table(
    request: Request, file: Path, split: str | Mapping[str, float] | None, seed: int
) -> dict[str, Any]:
    """Returns the summary. Without `split`, no image gets one."""
    write, shares = writer_for(file), {} if split is None else parse_shares(split)
    if type(seed) is not int or seed < 0:
        raise UsageError(f"seed must be a whole number from 0, not {seed!r}")
    with session(request, ["cluster"]) as (ctx, state):
        return _export(ctx, state, Path(os.path.abspath(file)), write, shares, seed)


def _export(
    ctx: Context, state: State, path: Path, write: Writer, shares: Mapping[str, float], seed: int
) -> dict[str, Any]:
    _refuse_to_overwrite(ctx.work, state, path)
    results, collection = read_results(ctx.work), Collection.stored(ctx.work, ctx.settings)
    rows, catalog = _catalog_rows(ctx.work, state, results, collection), collection.catalog
    if shares and results.is_leak_check:
        raise UsageError(
            "these results are from --cross-only, so they lack the links within each side, which "
            "--split must follow. Run `pmh run` without it first"
        )
    other_paths = require_unchanged(ctx, state, catalog)
    files, groups = np.flatnonzero(collection.usable_files), np.zeros(len(catalog.files), np.int64)
    groups[rows] = results.column("group")
    stands = groups == 0
    stands[rows[representatives(results)]] = True
    splitting = Splitting(ctx, collection, results, rows, shares, seed) if shares else None
    splits = splitting.splits if splitting else np.zeros(len(files), np.int8)
    names = np.array([*shares] if shares else [None], object)

    def chunks() -> Iterator[Chunk]:
        for start in range(0, len(files), _CHUNK):
            some = files[start : start + _CHUNK]
            yield [
                list(catalog.paths.take(some)),
                [group or None for group in groups[some].tolist()],
                stands[some].astype(int).tolist(),
                names[splits[start : start + _CHUNK]].tolist(),
            ]

    write(path, chunks)
    summary = {"file": str(path), "images": len(files), "representatives": int(stands[files].sum())}
    summary |= {"skipped": results.summary["skipped"], "other_paths": other_paths}
    if skipped := results.summary["skipped"]:
        log.warning("the export has no row for %s: see skipped.csv", count(skipped, "skipped file"))
    if other_paths:
        log.warning(
            "the export has one row for each file, and none for %s by hard or symbolic links",
            count(other_paths, "further path"),
        )
    if splitting:
        summary |= splitting.report()
        splitting.remember()  # last, so that an export that fails reports its moves again
    return summary


def _refuse_to_overwrite(work: WorkFolder, state: State, path: Path) -> None:
    own = [work.root / name for name in (*RESULT_FILES, "videos.csv")]
    spellings = {str(path), os.path.realpath(path)}
    if state.decisions and os.path.realpath(state.decisions) in spellings:
        what = "the decisions file"
    elif spellings.intersection(map(os.path.realpath, own)):
        what = "a result file of the work folder"
    elif any(was_opened(work, one) for one in spellings):
        what = "a container whose images are in the collection"
    else:
        return
    raise UsageError(f"{printable(path)} is {what}. Give the export another name")


def _catalog_rows(
    work: WorkFolder, state: State, results: Results, collection: Collection
) -> np.ndarray:
    """Each member's row. Raises unless the results are of this catalog and these decisions."""
    summary, rows = results.summary, results.catalog_rows(collection.catalog)
    if not migrations.results_fit(summary, collection.catalog, rows, collection.usable_files.sum()):
        raise PmhError("the collection has changed since it was last grouped. Run `pmh run` first")
    if summary["decided"] != decide(work, state.decisions, collection).stamp:
        raise PmhError("the decisions have changed since the last run. Run `pmh run` first")
    return rows
