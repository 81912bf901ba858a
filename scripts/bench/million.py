"""One default run, from files to groups, on a million images in tar shards.

The shards hold the labelled collections, all the other photos, and composites of the larger ones
to fill the rest. A million takes about 40 GB. With `--shards` they are made only once.
"""

import multiprocessing

import cv2
import numpy as np

from scripts import bench, measure
from scripts.bench.speed import STEPS
from scripts.samples.composites import SIDE, composite
from scripts.samples.packing import write_tar

SHARD = 10_000  # images
SOURCES = 1500  # photos from which the composites of a shard are made
FILL, OTHER = "composites", "photos"  # as a collection's name, the folder of a member


def add_options(parser):
    parser.add_argument("photos", type=bench.resolved, help="a folder with the other photos")
    bench.add_collections(parser)
    parser.add_argument("--images", type=int, default=1_000_000)
    parser.add_argument("--shards", type=bench.resolved, help="a folder in which to keep them")
    bench.add_run_options(parser)


def run(options, scratch):
    collections = options.collections or [bench.generated_collection(scratch)]
    shards, work = options.shards or scratch / "shards", scratch / "work"
    write_shards(shards, options.photos, collections, options.images)
    with measure.watching_disk(work) as disk:
        timed = measure.pmh_run(shards, work, "--open", "archives", *options.run_options)
    images = timed.summary["images"]
    row = [f"{images:,}", f"{timed.seconds:,.0f}", measure.gigabytes(timed.peak)]
    row += [f"{size / images / 1000:.1f}" for size in (disk[-1], max(disk))]
    measure.print_table(("images", "seconds", "peak memory", "kB an image", "at the peak"), [row])
    measure.print_table(STEPS, [[f"{timed.summary['seconds'][step]:,.0f}" for step in STEPS]])
    counts = ("candidates", "screened", "verified", "links", "groups")
    measure.print_table(counts, [[f"{timed.summary[name]:,}" for name in counts]])
    print_scores(work, collections)
    again = measure.pmh_run(shards, work, "--open", "archives", *options.run_options)
    print(f"With nothing changed: {again.seconds:.0f} s, {measure.gigabytes(again.peak)}")


def print_scores(work, collections):
    groups = {name: {} for name in (FILL, OTHER, *(one.name for one in collections))}
    for row in measure.read_rows(work / "groups.csv"):
        folder, name = row["path"].rpartition("!/")[2].split("/")
        groups[folder][name] = row["group"]
    rows = []
    for collection in collections:
        own = groups[collection.name]
        joined = (set(own.values()) & set(groups[name].values()) for name in (OTHER, FILL))
        rows.append((collection.name, *measure.score(collection, own).cells(), *map(len, joined)))
    header = ("collection", "found", "precision", "groups with other photos", "with composites")
    measure.print_table(header, rows)
    print(f"{len(groups[FILL]):,} composites are in a group")


def write_shards(folder, photos, collections, images):
    """The real files are dealt out at random, so a picture and its copy are seldom together."""
    others = sorted(path for path in photos.rglob("*") if path.suffix.lower() in (".jpg", ".jpeg"))
    real = [(f"{OTHER}/{number}.jpg", path) for number, path in enumerate(others)]
    for one in collections:
        real += [(f"{one.name}/{path.name}", path) for path in sorted((one / "images").iterdir())]
    count, order = -(-images // SHARD), np.random.default_rng(0).permutation(len(real))
    large = [path for path in others if path.stat().st_size > 8000]
    tasks = []
    for number in range(count):
        own, rng = [real[n] for n in order[number::count]], np.random.default_rng(number)
        sources = [large[n] for n in rng.integers(len(large), size=SOURCES)]
        size = len(range(number, images, count))
        tasks.append((folder / f"{number:05d}.tar", own, sources, size - len(own), rng))
    folder.mkdir(parents=True, exist_ok=True)
    with multiprocessing.get_context("spawn").Pool() as pool:
        pool.starmap(write_shard, [task for task in tasks if not task[0].exists()], 1)


def write_shard(path, real, sources, composites, rng):
    cv2.setNumThreads(1)
    photos = [reduced(cv2.imread(str(source))) for source in sources]
    files = [(name, source.read_bytes()) for name, source in real]
    files += [(f"{FILL}/{path.stem}-{n}.jpg", composite(photos, rng)) for n in range(composites)]
    shuffled = (files[n] for n in rng.permutation(len(files)))
    write_tar(path.with_suffix(".part"), shuffled).rename(path)


def reduced(photo):
    scale = min(1.2 * SIDE / min(photo.shape[:2]), 1)
    return cv2.resize(photo, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
