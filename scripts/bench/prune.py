"""Which files could go at `--level duplicate`."""

from collections import Counter
from pathlib import Path

from scripts import bench, measure


def add_options(parser):
    bench.add_collection(parser)
    bench.add_run_options(parser)


def run(options, scratch):
    collection, work = options.collection or bench.generated_collection(scratch), scratch / "work"
    flags = ("--no-report", "--level", "duplicate", *options.run_options)
    measure.pmh_run(collection / "images", work, *flags)
    truth = measure.truth_of(collection)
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
