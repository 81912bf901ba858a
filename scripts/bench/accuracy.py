"""Found and precision on labelled collections. Other options are passed to `pmh run`.

Where a collection has homographies/SCENE-1-to-N.txt, the links' homographies are checked too.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from pmh_cli.images.geometry import cell_centres, project
from scripts import measure
from scripts.samples import kinds as make_kinds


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
            errors[b] = np.median(np.hypot(*(project(found, spots) - wanted)[seen].T))
    return errors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("collections", type=Path, nargs="*", help="hold images/ and truth.csv")
    parser.add_argument("--leave-out", nargs="*", default=["unlabelled"], metavar="KIND")
    args, options = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch, rows = Path(folder), []
        if not args.collections:
            make_kinds.write(scratch / "kinds")
            args.collections = [measure.collection_or_generated(None, scratch), scratch / "kinds"]
        for number, collection in enumerate(args.collections):
            work = scratch / str(number)
            run = measure.pmh_run(collection / "images", work, "--no-report", *options)
            result = measure.score(collection, measure.groups_in(work), args.leave_out)
            short = ", ".join(
                f"{kind} {hit:.2f}" for kind, hit in result.by_kind.items() if hit < 1
            )
            counts = run.summary["images"], run.summary["groups"]
            rows.append((collection.name, *counts, *result.cells(), short, f"{run.seconds:.0f}"))
            if (collection / "homographies").is_dir():
                errors = homography_errors(collection, work)
                print(
                    "homography errors:", {view: round(float(e), 2) for view, e in errors.items()}
                )
        header = (
            "collection",
            "images",
            "groups",
            "found",
            "precision",
            "kinds under 1",
            "seconds",
        )
        measure.print_table(header, rows)


if __name__ == "__main__":
    main()
