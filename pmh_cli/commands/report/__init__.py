"""The HTML report: a page, its previews and the pieces of a long list, to be opened from disk."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from pmh_cli.commands.report import review
from pmh_cli.commands.report.folder import ReportFolder
from pmh_cli.decisions.rows import UNDECIDED, Decided

if TYPE_CHECKING:
    from pmh_cli.store.folder import WorkFolder
    from pmh_cli.store.results import Tables
    from pmh_cli.workers.context import Context


def is_current(work: WorkFolder, results_stamp: str, decided: Decided = UNDECIDED) -> bool:
    """Whether the report is whole, and shows these results, decisions and `objects.csv`."""
    folder = ReportFolder(work.root)
    return folder.shows(folder.inputs(results_stamp, review.stamp(decided)))


def write_report(ctx: Context, tables: Tables, decided: Decided = UNDECIDED) -> Path:
    """Returns the page. The old report stays whole until the new page replaces it."""
    from pmh_cli import sources
    from pmh_cli.commands.report import content, objects, page, pieces, previews

    folder, plan = ReportFolder(ctx.work.root), pieces.Pieces(tables)
    inputs = folder.inputs(tables.summary.get("stamp", ""), review.stamp(decided))
    folder.claim()
    changed = set(tables.summary.get("changed_groups", ()))
    members = plan.members()
    around = previews.surroundings(ctx.work, tables, members)
    found, maker = objects.read_objects(folder.objects), previews.Previews(ctx, folder)
    maker.make_packed(tables, members)
    first = plan.piece(0)
    with sources.using(ctx.directory):
        outsiders = objects.outsiders(found, first.members, tables, folder.sizes())
    first.members.extend(outsiders)
    with ctx.progress("report", plan.grouped, "image") as bar:
        shown = content.Content(first, maker.names(first.members, bar))
        inline = shown.tables(changed, around)
        inline["objects"] = objects.places(found, shown.position)
        files = []
        for piece in map(plan.piece, range(1, len(plan))):
            shown = content.Content(piece, maker.names(piece.members, bar))
            files.append(folder.write_piece(shown.tables(changed, around)))
    # The index comes last. A small report is one page, with all inside.
    parts = [inline, *files, folder.write_piece(plan.index()) if files else plan.index()]
    asked = review.review_data(ctx.work.root, decided, tables.summary.get("unstored", {}))
    folder.write_page(page.render(tables.summary, plan, parts, found, asked))
    maker.remember()
    written = {part for part in parts if isinstance(part, str)}
    folder.finish(inputs, maker.used, written, {m.digest: m for m in outsiders if m.width})
    return folder.page
