"""Which files could go at `--level duplicate`. Other options are passed to `pmh run`."""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

from scripts import measure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("collection", type=Path, nargs="?", help="holds images/ and truth.csv")
    args, options = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        collection = measure.collection_or_generated(args.collection, Path(folder))
        work = Path(folder, "work")
        options = ["--no-report", "--level", "duplicate", *options]
        measure.pmh_run(collection / "images", work, *options)
        truth = {row["file"]: row for row in measure.read_rows(collection / "truth.csv")}
        pairs = [
            (truth[Path(row["path"]).name], truth[Path(row["duplicate_of"]).name])
            for row in measure.read_rows(work / "groups.csv")
            if row["duplicate_of"]
        ]
    files = Counter(row["kind"] for row in truth.values())
    going = Counter(file["kind"] for file, _ in pairs)
    wrong = Counter(file["kind"] for file, keeper in pairs if file["group"] != keeper["group"])
    measure.print_table(
        ("kind", "files", "with a duplicate_of", "of another picture"),
        [(kind, files[kind], going[kind], wrong[kind]) for kind in sorted(files)],
    )


if __name__ == "__main__":
    main()
