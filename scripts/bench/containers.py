"""One collection as a folder, in containers and in a bucket: its times, and whether groups differ.

With --memory: the peak memory of a run on a shard of 100 MB, and on one of 2 GB.
"""

import io
import os
import shutil
from collections import defaultdict
from contextlib import closing
from functools import partial

import numpy as np
from PIL import Image

from scripts import bench, measure
from scripts.samples import packing
from scripts.samples.s3_server import Server

SHARDS = 4
DELAY = 0.03  # seconds, for each request to the bucket
WRITERS = {
    "tar": packing.write_tar,
    "tar.gz": lambda path, files: packing.write_tar(path, files, "gz", compresslevel=1),
    "zip": packing.write_zip,
    "parquet": packing.write_parquet,
}


def add_options(parser):
    bench.add_collection(parser)
    bench.add_rounds(parser)
    parser.add_argument("--memory", action="store_true")


def run(options, scratch):
    if options.memory:
        memory(scratch)
    else:
        times(options.collection or bench.generated_collection(scratch), scratch, options.rounds)


def forms(images, scratch, server):
    """Each form's PATH, and the options that it needs."""
    files = packing.read_folder(images)
    (scratch / "shards").mkdir()
    for number, rows in enumerate(np.array_split(np.arange(len(files)), SHARDS)):
        shard = packing.write_tar(scratch / "shards" / f"{number}.tar", [files[r] for r in rows])
        server.put("bench", [(f"shards/{shard.name}", shard.read_bytes())])
    server.put("bench", [(f"images/{name}", data) for name, data in files])
    server.behave(delay=DELAY)
    packed = {end: write(scratch / f"all.{end}", files) for end, write in WRITERS.items()}
    return {
        "folder": (images, []),
        "tar shards": (scratch / "shards", ["--open", "archives"]),
        "tar.gz": (packed["tar.gz"], []),
        "zip": (packed["zip"], []),
        "Parquet": (packed["parquet"], []),
        "S3 prefix": ("s3://bench/images", []),
        "tar shards on S3": ("s3://bench/shards", ["--open", "archives"]),
    }


def times(collection, scratch, rounds):
    names = sorted(os.listdir(collection / "images"))
    seconds, later, places = defaultdict(list), {}, {}
    with closing(Server()) as server:
        environment = server.environment()
        os.environ.clear()
        os.environ.update(environment)
        chosen = forms(collection / "images", scratch, server)
        for _ in range(rounds):
            for name, (path, options) in chosen.items():
                shutil.rmtree(work := scratch / "work", ignore_errors=True)
                seconds[name].append(measure.pmh_run(path, work, *options).seconds)
                later[name] = measure.pmh_run(path, work).seconds
                found = measure.groups_in(work).items()
                places[name] = {names[int(f)] if f.isdigit() else f: group for f, group in found}
    rows = []
    for name in chosen:
        ratios = np.divide(seconds[name], seconds["folder"])
        took = (f"{x:.2f}" for x in (np.median(seconds[name]), np.median(ratios), later[name]))
        same = "yes" if _sets(places[name]) == _sets(places["folder"]) else "no"
        rows.append((name, *took, *measure.score(collection, places[name]).cells(), same))
    header = ["form", "seconds", "times the folder's", "unchanged", "found", "precision"]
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
        is_copy = number % 10 == 9
        if not is_copy:
            coarse = Image.fromarray(rng.integers(0, 228, (30, 40, 3), np.uint8))
            picture = Image.fromarray(
                np.asarray(coarse.resize((2000, 1500), Image.Resampling.BILINEAR)) + grain
            )
        picture.save(data := io.BytesIO(), "JPEG", quality=97 if is_copy else 98)
        total -= data.tell()
        number += 1
        yield f"{number:06d}.jpg", data.getvalue()


def memory(scratch):
    measure.warm_up(measure.PMH)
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
