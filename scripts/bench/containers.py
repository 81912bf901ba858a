"""One collection as a folder, in containers and in a bucket: its times, and whether groups differ.

With --memory: the peak memory of a run on a shard of 100 MB, and on one of 2 GB.
"""

import argparse
import io
import os
import shutil
import statistics
import tempfile
from collections import defaultdict
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from scripts import measure
from scripts.samples import packing
from scripts.samples.s3_server import Server

SHARDS, DELAY = 4, 0.03
WRITERS = {
    "tar": packing.write_tar,
    "tar.gz": lambda path, files: packing.write_tar(path, files, "gz", compresslevel=1),
    "zip": packing.write_zip,
    "parquet": packing.write_parquet,
}


def forms(images, scratch, server):
    """Each form's PATH, the options that it needs, and the most that it may take of the time."""
    files = packing.read_folder(images)
    (scratch / "shards").mkdir()
    for number, rows in enumerate(np.array_split(np.arange(len(files)), SHARDS)):
        shard = packing.write_tar(scratch / "shards" / f"{number}.tar", [files[r] for r in rows])
        server.put("bench", [(f"shards/{shard.name}", shard.read_bytes())])
    server.put("bench", [(f"images/{name}", data) for name, data in files])
    server.behave(delay=DELAY)
    packed = {end: write(scratch / f"all.{end}", files) for end, write in WRITERS.items()}
    return {
        "folder": (images, [], 1),
        "tar shards": (scratch / "shards", ["--open", "archives"], 1.15),
        "tar.gz": (packed["tar.gz"], [], 1.5),
        "zip": (packed["zip"], [], 1.15),
        "Parquet": (packed["parquet"], [], 1.15),
        "S3 prefix": ("s3://bench/images", [], 1.5),
        "tar shards on S3": ("s3://bench/shards", ["--open", "archives"], 1.5),
    }


def times(collection, scratch, rounds, only):
    names = sorted(os.listdir(collection / "images"))
    seconds, later, places = defaultdict(list), {}, {}
    with closing(Server()) as server:
        environment = server.environment()
        os.environ.clear()
        os.environ.update(environment)
        chosen = forms(collection / "images", scratch, server)
        chosen = {name: chosen[name] for name in ("folder", *(only or chosen))}
        for _ in range(rounds):
            for name, (path, options, _) in chosen.items():
                shutil.rmtree(work := scratch / "work", ignore_errors=True)
                seconds[name].append(measure.pmh_run(path, work, *options).seconds)
                later[name] = measure.pmh_run(path, work).seconds
                found = measure.groups_in(work).items()
                places[name] = {names[int(f)] if f.isdigit() else f: group for f, group in found}
    rows = []
    for name, (*_, target) in chosen.items():
        ratios = [
            ours / theirs for ours, theirs in zip(seconds[name], seconds["folder"], strict=True)
        ]
        same = "yes" if _sets(places[name]) == _sets(places["folder"]) else "no"
        took = (statistics.median(seconds[name]), statistics.median(ratios), target, later[name])
        rows.append(
            (
                name,
                *(f"{x:.2f}" for x in took),
                *measure.score(collection, places[name]).cells(),
                same,
            )
        )
    header = ["form", "seconds", "times the folder's", "target", "unchanged", "found", "precision"]
    measure.print_table([*header, "same groups"], rows)


def _sets(places):
    found = defaultdict(set)
    for file, group in places.items():
        found[group].add(file)
    return set(map(frozenset, found.values()))


def _large_photos(total):
    """Different JPEGs of about 2 MB, as cameras make. A tenth are a copy of the one before."""
    rng, number = np.random.default_rng(1), 0
    grain = rng.integers(0, 28, (1500, 2000, 3), np.uint8)
    while total > 0:
        if number % 10 != 9:
            coarse = Image.fromarray(rng.integers(0, 228, (30, 40, 3), np.uint8))
            picture = Image.fromarray(
                np.asarray(coarse.resize((2000, 1500), Image.Resampling.BILINEAR)) + grain
            )
        picture.save(data := io.BytesIO(), "JPEG", quality=98 - (number % 10 == 9))
        total, number = total - data.tell(), number + 1
        yield f"{number:06d}.jpg", data.getvalue()


def memory(scratch):
    peaks = defaultdict(list)
    for size in (100 * 10**6, 2 * 10**9):
        (folder := scratch / "images").mkdir()
        for name, data in _large_photos(size):
            (folder / name).write_bytes(data)
        for end, write in {"folder": None, **WRITERS}.items():
            # Writers put a row group's images into one page, which a reader must hold.
            write = partial(write, rows_a_group=10) if end == "parquet" else write
            files = ((path.name, path.read_bytes()) for path in sorted(folder.iterdir()))
            shard = write(scratch / f"shard.{end}", files) if write else folder
            for command in ("extract", "run"):
                argv = [*measure.PMH, command, shard, "-w", scratch / "work", "-q"]
                peaks[end].append(measure.gigabytes(measure.run_measured(argv)[1]))
                shutil.rmtree(scratch / "work")
            if write:
                shard.unlink()
        shutil.rmtree(folder)
    header = ["form", "extract, 100 MB", "extract, 2 GB", "run, 100 MB", "run, 2 GB"]
    measure.print_table(header, [(end, *row[::2], *row[1::2]) for end, row in peaks.items()])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("collection", nargs="?", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", action="append", help="this form and the folder; may be repeated")
    parser.add_argument("--memory", action="store_true")
    args = parser.parse_args()
    measure.warm_up()
    with tempfile.TemporaryDirectory() as folder:
        if args.memory:
            memory(Path(folder))
        else:
            collection = measure.collection_or_generated(args.collection, Path(folder))
            times(collection, Path(folder), args.rounds, args.only)


if __name__ == "__main__":
    main()
