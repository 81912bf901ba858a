"""The HTML report: one page and a folder of previews, to be opened from disk."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from pmh_cli.report.folder import ReportFolder

if TYPE_CHECKING:
    from pmh_cli.records import Results
    from pmh_cli.store.folder import WorkFolder
    from pmh_cli.tasks.context import Context


def is_current(work: WorkFolder, results_stamp: str) -> bool:
    """Whether the report is whole, and shows these results and the present `objects.csv`."""
    folder = ReportFolder(work.root)
    return folder.shows(folder.inputs(results_stamp))


def write_report(ctx: Context, results: Results) -> Path:
    """Returns the page. The old report stays whole until the new page replaces it."""
    from pmh_cli.report import content, objects, page, previews

    folder = ReportFolder(ctx.work.root)
    inputs = folder.inputs(results.summary.get("stamp", ""))
    folder.claim()
    members, links = content.selection(results)
    found = objects.read_objects(folder.objects)
    outsiders = objects.outsiders(found, members, results.members, folder.sizes())
    pictures = previews.make_previews(ctx, folder, members + outsiders)
    shown = content.Content(members + outsiders, links, pictures)
    folder.write_page(page.render(results, shown, found))
    folder.finish(inputs, set(pictures.values()), {m.digest: m for m in outsiders if m.width})
    return folder.page
