"""Unattended runs: a collection in instalments, runs killed at random, and crowds of copies."""

import random
import shutil
import subprocess
from collections import Counter
from contextlib import suppress

import numpy as np
from PIL import ImageEnhance

from pmh_cli.demo import write_collection
from pmh_cli.demo.pictures import picture
from scripts import bench, measure

KILLS = 30


def add_options(parser):
    bench.add_collection(parser)
    parser.add_argument("--only", choices=["instalments", "kills", "crowds"])


def run(options, scratch):
    if options.only in (None, "instalments"):
        instalments(options.collection or bench.generated_collection(scratch), scratch)
    if options.only in (None, "kills"):
        kills(scratch)
    if options.only in (None, "crowds"):
        crowds(scratch)


def instalments(collection, scratch):
    paths = sorted((collection / "images").iterdir())
    measure.pmh_run(collection / "images", scratch / "single", "--no-report")
    (scratch / "inbox").mkdir()
    for some in (paths[:10], *np.array_split(paths[10:], 9)):
        for path in some:
            shutil.copyfile(path, scratch / "inbox" / path.name)
        measure.pmh_run(scratch / "inbox", scratch / "ten", "--no-report")
    rows = [
        (name, *measure.score(collection, measure.groups_in(scratch / name)).cells())
        for name in ("single", "ten")
    ]
    measure.print_table(("instalments", "found", "precision"), rows)


def killed(command, seconds):
    """False if it finished first."""
    process = subprocess.Popen(command)
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    process.kill()
    return process.wait() != 0


def kills(scratch):
    """On a small generated collection, where every stage takes a fair share of the time."""
    write_collection(scratch / "small", 10, seed=2)
    images, rng, stages, same = scratch / "small" / "images", random.Random(1), Counter(), 0
    whole = measure.pmh_run(images, scratch / "whole")
    wanted = (scratch / "whole" / "groups.csv").read_bytes()
    signs = {"report": "results.h5", "cluster": "sketches", "hash": "index", "vocab": "features"}
    for number in range(KILLS):
        work = scratch / f"killed{number}"
        moment = whole.seconds * (number + rng.random()) / KILLS
        while not killed([*measure.PMH, "run", images, "-w", work, "-q"], moment):
            shutil.rmtree(work)
            moment *= 0.9
        reached = (
            stage
            for stage, sign in signs.items()
            if any(work.glob(f"{sign}/*.h5")) or (work / sign).is_file()
        )
        stages[next(reached, "extract")] += 1
        measure.pmh_run(images, work)
        same += (work / "groups.csv").read_bytes() == wanted
    print(f"{same} of {KILLS} resumed runs gave the same groups.csv; killed in {dict(stages)}\n")


def crowds(scratch):
    photo, rng, rows = picture(1, (400, 300)), np.random.default_rng(1), []
    photo.save(scratch / "one.jpg")

    def copy(path):
        shutil.copyfile(scratch / "one.jpg", path)

    def version(path):
        left, top, right, bottom = rng.integers(12, size=4).tolist()
        cut = photo.crop((left, top, 400 - right, 300 - bottom))
        changed = ImageEnhance.Brightness(cut).enhance(rng.uniform(0.9, 1.1))
        changed.save(path, quality=int(rng.integers(60, 95)))

    for make, files in ((copy, 1000), (copy, 10_000), (version, 200), (version, 2000)):
        images = scratch / f"{make.__name__}{files}"
        images.mkdir()
        for number in range(files):
            make(images / f"{number}.jpg")
        done = measure.pmh_run(images, images / "work")
        counts = (done.summary[name] for name in ("groups", "grouped", "verified"))
        cost = f"{done.seconds:.1f}", measure.gigabytes(done.peak)
        rows.append((make.__name__, files, *counts, *cost))
    header = ("each file is a", "files", "groups", "grouped", "pairs verified", "seconds", "peak")
    measure.print_table(header, rows)
