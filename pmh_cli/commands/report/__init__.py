"""The HTML report: a page, its previews and the pieces of a long list, to be opened from disk."""

from pathlib import Path

from pmh_cli import sources
from pmh_cli.commands.report import review
from pmh_cli.commands.report.folder import ReportFolder
from pmh_cli.decisions import decide
from pmh_cli.decisions.rows import UNDECIDED, Decided
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import Results, read_results
from pmh_cli.store.state import State
from pmh_cli.workers.context import Context


def is_current(work: WorkFolder, results_stamp: str, decided: Decided = UNDECIDED) -> bool:
    """Whether the report is whole, and shows these results, decisions and `objects.csv`."""
    folder = ReportFolder(work.root)
    return folder.shows(folder.inputs(results_stamp, review.stamp(decided)))


def report_again(ctx: Context, state: State) -> Path:
    """The report of the stored results, with the decisions as they are now."""
    results, decided = read_results(ctx.work), UNDECIDED
    if state.decisions:
        decided = decide(ctx.work, state.decisions, Collection.stored(ctx.work, ctx.settings))
    return write_report(ctx, results, decided)


def write_report(ctx: Context, results: Results, decided: Decided = UNDECIDED) -> Path:
    """Returns the page. The old report stays whole until the new page replaces it."""
    from pmh_cli.commands.report import content, objects, page, pieces, previews

    folder, plan = ReportFolder(ctx.work.root), pieces.Pieces(results)
    inputs = folder.inputs(results.summary.get("stamp", ""), review.stamp(decided))
    folder.claim()
    changed = set(results.summary.get("changed_groups", ()))
    members = plan.members()
    around = previews.surroundings(ctx.work, results, members)
    found, maker = objects.read_objects(folder.objects), previews.Previews(ctx, folder)
    maker.make_packed(results, members)
    first = plan.piece(0)
    with sources.using(ctx.directory):
        outsiders = objects.outsiders(found, first.members, results, folder.sizes())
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
    asked = review.review_data(ctx.work.root, decided, results.summary["unstored"])
    folder.write_page(page.render(results.summary, plan, parts, found, asked))
    written = {part for part in parts if isinstance(part, str)}
    folder.finish(inputs, maker.used, written, {m.digest: m for m in outsiders if m.width})
    return folder.page
