"""Labelled collections alone and among very many other photos, and what later runs cost there.

The other photos are read once. Each collection is then added to a copy of that work folder.
Memory is that of the main process. Other options are passed to every `pmh run`.
"""

import argparse
import json
import os
import shutil
import statistics
import tempfile
from pathlib import Path

from scripts.measure import PMH, gigabytes, print_table, read_rows, run_measured, score, warm_up


def run(work, *arguments):
    seconds, peak = run_measured([*PMH, "run", "-w", work, "-q", *arguments], workers=False)
    return seconds, peak


def found(collection, work):
    rows = (row for row in read_rows(work / "groups.csv"))
    own = (row for row in rows if Path(row["path"]).is_relative_to(collection))
    return score(collection, {Path(row["path"]).name: row["group"] for row in own}).cells()


def linked_copy(work, copy):
    """No file of a work folder is changed in place, so the two can share them."""
    return shutil.copytree(work, copy, copy_function=os.link, ignore=lambda *_: ["pmh-work.lock"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path, help="a folder with the other photos")
    parser.add_argument("collections", nargs="*", help="each is DIR, or DIR:LEVEL")
    parser.add_argument("--keep", type=Path, help="a work folder for the photos, to use again")
    options, rest = parser.parse_known_args()
    warm_up()
    with tempfile.TemporaryDirectory(dir=options.keep and options.keep.parent) as scratch:
        bulk, costs, scores = options.keep or Path(scratch, "bulk"), [], []
        costs.append(("the other photos", *run(bulk, options.photos, *rest)))
        images = json.loads((bulk / "summary.json").read_text())["images"]
        seconds, peaks = zip(*(run(bulk, *rest) for _ in range(3)), strict=True)
        costs.append(("nothing changed, median of three", statistics.median(seconds), max(peaks)))
        for number, given in enumerate(options.collections):
            name, _, level = given.partition(":")
            collection, level = Path(name).resolve(), level or "partial"
            name, alone = collection.name, Path(scratch, f"alone{number}")
            among = linked_copy(bulk, Path(scratch, f"among{number}"))
            if level != "partial":
                costs.append((f"the first `--level {level}`", *run(among, "--level", level, *rest)))
            for work, what in ((alone, f"{name} alone"), (among, f"adding {name}")):
                costs.append((what, *run(work, collection / "images", "--level", level, *rest)))
            scores.append((name, level, *found(collection, alone), *found(collection, among)))
            for other in ("duplicate" if level == "partial" else "partial", level):
                costs.append((f"then `--level {other}`", *run(among, "--level", other, *rest)))
            shutil.rmtree(among)
    header = ("collection", "level", "found alone", "precision", f"among {images:,}", "precision")
    print_table(header, scores)
    rows = ((what, f"{seconds:.1f}", gigabytes(peak)) for what, seconds, peak in costs)
    print_table(("run", "seconds", "main process"), rows)


if __name__ == "__main__":
    main()
