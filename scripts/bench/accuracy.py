"""Found and precision on labelled collections.

Where a collection has homographies/SCENE-1-to-N.txt, the links' homographies are checked too.
"""

from pathlib import Path

import numpy as np

from pmh_cli.base.pairs import GRID
from pmh_cli.images.geometry import project
from scripts import bench, measure
from scripts.samples import kinds


def cell_centres(size):
    cells = np.indices((GRID, GRID))[::-1].reshape(2, -1).T
    return (cells + 0.5) / GRID * size - 0.5


def add_options(parser):
    bench.add_collections(parser)
    bench.add_run_options(parser)
    parser.add_argument("--leave-out", nargs="*", default=["unlabelled"], metavar="KIND")


def run(options, scratch):
    collections = options.collections
    if not collections:
        collections = [bench.generated_collection(scratch), kinds.write(scratch / "kinds")]
    rows = []
    for number, collection in enumerate(collections):
        work = scratch / str(number)
        done = measure.pmh_run(collection / "images", work, "--no-report", *options.run_options)
        score = measure.score(collection, measure.groups_in(work), options.leave_out)
        counts = done.summary["images"], done.summary["groups"]
        quality = *score.cells(), score.kinds_under_one()
        rows.append((collection.name, *counts, *quality, f"{done.seconds:.0f}"))
        if (collection / "homographies").is_dir():
            print("homography errors:", homography_errors(collection, work))
    header = ("collection", "images", "groups", "found", "precision", "kinds under 1", "seconds")
    measure.print_table(header, rows)


def homography_errors(collection, work):
    """For views 2 and 3 that are linked to view 1: the median error in pixels."""
    rows = measure.read_rows(work / "groups.csv")
    sizes = {Path(row["path"]).stem: (int(row["width"]), int(row["height"])) for row in rows}
    errors = {}
    for link in measure.read_rows(work / "links.csv"):
        a, b = Path(link["a"]).stem, Path(link["b"]).stem
        found = np.array(link["homography"].split(), float).reshape(3, 3)
        if b.endswith("-1"):
            a, b, found = b, a, np.linalg.inv(found)
        given = collection / "homographies" / f"{a}-to-{b[-1]}.txt"
        if b[-1] in "23" and given.exists():
            spots, truth = cell_centres(sizes[a]), np.loadtxt(given)
            wanted = project(truth / truth[2, 2], spots)
            seen = ((wanted >= 0) & (wanted < sizes[b])).all(axis=1)
            distances = np.hypot(*(project(found, spots) - wanted)[seen].T)
            errors[b] = round(float(np.median(distances)), 2)
    return errors
