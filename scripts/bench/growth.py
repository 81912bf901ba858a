"""Whole runs on generated collections of growing size: time, memory, disk and accuracy."""

import argparse
import tempfile
from pathlib import Path

from pmh_cli.demo import write_collection
from scripts import measure

FILES_AN_ORIGINAL = 4


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", type=int, nargs="*", default=[2000, 20_000])
    parser.add_argument("--pictures", type=Path, help="keep the pictures here, and use them again")
    args = parser.parse_args()
    measure.warm_up()
    rows = []
    for size in args.sizes:
        with tempfile.TemporaryDirectory() as folder:
            collection, work = (args.pictures or Path(folder)) / str(size), Path(folder, "work")
            if not (collection / "truth.csv").exists():
                write_collection(collection, size // FILES_AN_ORIGINAL, seed=1)
            run = measure.pmh_run(collection / "images", work)
            stored = (
                p for p in work.rglob("*") if p.is_file() and work / "report" not in p.parents
            )
            images = run.summary["images"]
            rows.append(
                (
                    images,
                    f"{run.seconds:.0f}",
                    measure.gigabytes(run.peak),
                    f"{sum(path.stat().st_size for path in stored) / images / 1000:.1f}",
                    *(f"{run.summary[name] / images:.2f}" for name in ("candidates", "verified")),
                    *measure.score(collection, measure.groups_in(work)).cells(),
                )
            )
            print(size, run.summary["seconds"], flush=True)
    header = ("images", "seconds", "peak memory", "kB an image", "colliding pairs an image")
    measure.print_table((*header, "verified pairs an image", "found", "precision"), rows)


if __name__ == "__main__":
    main()
