"""Whole runs on generated collections of growing size: time, memory, disk and accuracy."""

from scripts import bench, measure

FILES_AN_ORIGINAL = 4


def add_options(parser):
    parser.add_argument("sizes", type=int, nargs="*", default=[2000, 20_000])


def run(options, scratch):
    rows = [row_for(size, scratch / str(size)) for size in options.sizes]
    header = ("images", "seconds", "peak memory", "kB an image", "colliding pairs an image")
    measure.print_table((*header, "verified pairs an image", "found", "precision"), rows)


def row_for(size, folder):
    collection = bench.generated_collection(folder, size // FILES_AN_ORIGINAL)
    work = folder / "work"
    done = measure.pmh_run(collection / "images", work)
    print(size, done.summary["seconds"], flush=True)
    images = done.summary["images"]
    files = (path for path in work.rglob("*") if path.is_file())
    stored = sum(path.stat().st_size for path in files if work / "report" not in path.parents)
    costs = f"{done.seconds:.0f}", measure.gigabytes(done.peak), f"{stored / images / 1000:.1f}"
    pairs = (f"{done.summary[name] / images:.2f}" for name in ("candidates", "verified"))
    return images, *costs, *pairs, *measure.score(collection, measure.groups_in(work)).cells()
