"""How well and how fast `query` finds a photo from a fifth of its area, and `objects`."""

import subprocess
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from PIL import Image

import pmh_cli
from scripts import bench, measure

TRIES = 100


def add_options(parser):
    bench.add_collection(parser)


def run(options, scratch):
    collection, work = options.collection or bench.generated_collection(scratch), scratch / "work"
    measure.pmh_run(collection / "images", work, "--no-report")
    kinds = {name: row["kind"] for name, row in measure.truth_of(collection).items()}
    # Photos with no copy, so that only one answer is right.
    singles = [collection / "images" / name for name in kinds if kinds[name] == "single"]
    queries(singles, work, scratch)
    objects(kinds, work)


def queries(paths, work, scratch):
    rng, first, seconds = np.random.default_rng(1), 0, []
    crop = scratch / "query.jpg"
    for path in rng.permutation(paths)[:TRIES]:
        with Image.open(path) as photo:
            size = [round(side * 0.2**0.5) for side in photo.size]
            x, y = (
                int(rng.integers(all - part)) for all, part in zip(photo.size, size, strict=True)
            )
            photo.crop((x, y, x + size[0], y + size[1])).convert("RGB").save(crop, quality=90)
        start = time.perf_counter()
        links = pmh_cli.query(crop, work)
        seconds.append(time.perf_counter() - start)
        first += bool(links) and str(path) in (links[0].a, links[0].b)
    command, _ = measure.run_measured([*measure.PMH, "query", crop, "-w", work], subprocess.DEVNULL)
    times = [f"{1000 * value:.0f} ms" for value in np.percentile(seconds[1:], [50, 95])]
    header = ("photo first", "search, median", "95th percentile", "whole command")
    measure.print_table(header, [(f"{first} of {len(seconds)}", *times, f"{command:.1f} s")])


def objects(kinds, work):
    seconds, _ = measure.run_measured([*measure.PMH, "objects", "-q", "-w", work])
    found = defaultdict(set)
    for row in measure.read_rows(work / "objects.csv"):
        found[row["object"]].add(Path(row["path"]).name)
    print(f"{len(found)} objects in {seconds:.0f} s")
    rows = [(name, dict(Counter(map(kinds.get, files)))) for name, files in found.items()]
    measure.print_table(("object", "images by kind"), rows[:6])
