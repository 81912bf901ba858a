"""Labelled collections alone and among very many other photos, and what later runs cost there.

The other photos are read once. Each collection is then added to a copy of that work folder.
Memory is that of the main process.
"""

import json
import os
import shutil
import statistics
from pathlib import Path

from scripts import bench, measure


def add_options(parser):
    parser.add_argument("photos", type=Path, help="a folder with the other photos")
    parser.add_argument("collections", nargs="*", help="each is DIR, or DIR:LEVEL")
    bench.add_run_options(parser)


def run(options, scratch):
    def cost(work, *arguments):
        command = [*measure.PMH, "run", "-w", work, "-q", *arguments, *options.run_options]
        return measure.run_measured(command, workers=False)

    measure.warm_up(measure.PMH)
    bulk, scores = scratch / "bulk", []
    with measure.watching_disk(bulk) as disk:
        costs = [("the other photos", *cost(bulk, options.photos))]
    images = json.loads((bulk / "summary.json").read_text())["images"]
    print(
        f"kB an image: {disk[-1] / images / 1000:.1f}, at the peak {max(disk) / images / 1000:.1f}"
    )
    seconds, peaks = zip(*(cost(bulk) for _ in range(3)), strict=True)
    costs.append(("nothing changed, median of three", statistics.median(seconds), max(peaks)))
    for number, given in enumerate(options.collections):
        folder, _, level = given.partition(":")
        collection, level = bench.resolved(folder), level or "partial"
        alone, among = scratch / f"alone{number}", linked_copy(bulk, scratch / f"among{number}")
        if level != "partial":
            costs.append((f"the first `--level {level}`", *cost(among, "--level", level)))
        name = collection.name
        for work, what in ((alone, f"{name} alone"), (among, f"adding {name}")):
            costs.append((what, *cost(work, collection / "images", "--level", level)))
        scores.append((name, level, *found(collection, alone), *found(collection, among)))
        for other in ("duplicate" if level == "partial" else "partial", level):
            costs.append((f"then `--level {other}`", *cost(among, "--level", other)))
        shutil.rmtree(among)
    header = ("collection", "level", "found alone", "precision", f"among {images:,}", "precision")
    measure.print_table(header, scores)
    rows = ((what, f"{seconds:.1f}", measure.gigabytes(peak)) for what, seconds, peak in costs)
    measure.print_table(("run", "seconds", "main process"), rows)


def found(collection, work):
    rows = measure.read_rows(work / "groups.csv")
    own = (row for row in rows if Path(row["path"]).is_relative_to(collection))
    return measure.score(collection, {Path(row["path"]).name: row["group"] for row in own}).cells()


def linked_copy(work, copy):
    """No file of a work folder is changed in place, so the two can share them."""
    return shutil.copytree(work, copy, copy_function=os.link, ignore=lambda *_: ["pmh-work.lock"])
