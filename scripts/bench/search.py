"""How well and how fast `query` finds one photo and many, and `objects`."""

import json
import shutil
import statistics
import subprocess
import time
from collections import Counter, defaultdict
from itertools import cycle
from pathlib import Path

import numpy as np
from PIL import Image

import pmh_cli
from pmh_cli.demo.edits import EDITS
from pmh_cli.demo.pictures import picture
from scripts import bench, measure

TRIES = 100


def add_options(parser):
    bench.add_collection(parser)
    bench.add_rounds(parser)
    parser.add_argument(
        "--others", type=bench.resolved, help="JPEGs that the collection lacks; default: generated"
    )
    parser.add_argument("--no-objects", action="store_true", help="measure only the queries")


def run(options, scratch):
    collection, work = options.collection or bench.generated_collection(scratch), scratch / "work"
    measure.pmh_run(collection / "images", work, "--no-report")
    kinds = {name: row["kind"] for name, row in measure.truth_of(collection).items()}
    # Photos with no copy, so that only one answer is right.
    singles = [collection / "images" / name for name in kinds if kinds[name] == "single"]
    queries(singles, work, scratch)
    originals = [collection / "images" / name for name in kinds if kinds[name] == "original"]
    bulk(
        write_bulk(scratch / "bulk", [*singles, *originals], options.others),
        options,
        collection,
        work,
    )
    if not options.no_objects:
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


def write_bulk(folder, photos, others):
    """Edited copies of photos in turn with strangers. Returns each one's source, or None."""
    rng, sources = np.random.default_rng(1), {}
    strangers = rng.permutation(sorted(others.rglob("*.jpg"))) if others else []
    folder.mkdir()
    for number, (path, edit) in enumerate(zip(rng.permutation(photos)[:TRIES], cycle(EDITS))):
        copy, stranger = folder / f"{number:03}-{edit}.jpg", folder / f"{number:03}-stranger.jpg"
        with Image.open(path) as photo:
            EDITS[edit](photo.convert("RGB"), rng).convert("RGB").save(copy, quality=90)
        if others:
            shutil.copy(strangers[number], stranger)
        else:
            picture(10**6 + number).save(stranger, quality=90)
        sources |= {copy: path, stranger: None}
    return sources


def bulk(sources, options, collection, work):
    """A copy is found if its first row is with a file of its source's labelled group."""
    groups = {name: row["group"] for name, row in measure.truth_of(collection).items()}
    folder, rows = next(iter(sources)).parent, []
    for flags in (["--first"], []):
        command, seconds = [*measure.PMH, "query", folder, "-w", work, "-q", "--json", *flags], []
        for _ in range(options.rounds):
            start = time.perf_counter()
            printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
            seconds.append(time.perf_counter() - start)
        best = {}
        for link in json.loads(printed)["links"]:
            other = link["b"] if link["a"] == link["query"] else link["a"]
            best.setdefault(Path(link["query"]), groups.get(Path(other).name))
        copies = {query: source for query, source in sources.items() if source}
        found = sum(best.get(query) == groups[source.name] for query, source in copies.items())
        counts = (f"{found} of {len(copies)}", len(best.keys() - copies.keys()))
        speed = f"{len(sources) / statistics.median(seconds):.1f}"
        rows.append((" ".join(flags) or "every match", *counts, speed))
    measure.print_table(("in bulk", "copies found", "strangers matched", "queries a second"), rows)


def objects(kinds, work):
    seconds, _ = measure.run_measured([*measure.PMH, "objects", "-q", "-w", work])
    found = defaultdict(set)
    for row in measure.read_rows(work / "objects.csv"):
        found[row["object"]].add(Path(row["path"]).name)
    print(f"{len(found)} objects in {seconds:.0f} s")
    rows = [(name, dict(Counter(map(kinds.get, files)))) for name, files in found.items()]
    measure.print_table(("object", "images by kind"), rows[:6])
