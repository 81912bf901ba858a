"""Whole runs of the presets, their steps beside decoding alone, and later runs on one folder."""

import shlex
import shutil
import statistics
from functools import partial

from pmh_cli.base.settings import Settings
from pmh_cli.workers.machine import usable_cores
from scripts import bench, measure

STEPS = ("extract", "vocab", "index", "hash", "mine", "search", "verify", "group", "report")


def add_options(parser):
    bench.add_collection(parser)
    bench.add_rounds(parser)
    parser.add_argument("--presets", nargs="*", default=["fast", "whole", "thorough"])
    parser.add_argument("--against", type=shlex.split, help="the command of another version of pmh")


def run(options, scratch):
    programs = {name: (measure.PMH, "--preset", name) for name in ("default", *options.presets)}
    if options.against:
        programs["other version"] = (options.against,)
    collection = options.collection or bench.generated_collection(scratch)
    paths = sorted((collection / "images").iterdir())
    sample = paths[:: len(paths) // 500 + 1]
    runs, loops = in_rounds(collection, sample, scratch, programs, options.rounds)
    print_runs(collection, scratch, runs)
    print_steps(runs["default"], loops, len(sample))
    print_later_runs(collection, paths, scratch, runs["default"].seconds)


def decode_and_describe(extractor, path):
    """As extraction does it. With no extractor, decoding alone."""
    import cv2

    from pmh_cli.features.extraction import describe
    from pmh_cli.images.decode import decode

    cv2.setNumThreads(1)
    with open(path, "rb") as file:
        rgb, _ = decode(file, Settings().pixels, True, roughly=True)
    if extractor:
        describe(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), Settings(extractor=extractor))


def in_rounds(collection, sample, scratch, programs, rounds):
    """The median run of each program and each loop's seconds. They take turns, as speed drifts."""
    loops = {extractor: [] for extractor in (None, "quick", "opencv")}
    runs = {name: [] for name in programs}
    for _ in range(rounds):
        for name, (command, *options) in programs.items():
            work = scratch / name
            shutil.rmtree(work, ignore_errors=True)
            runs[name].append(measure.pmh_run(collection / "images", work, *options, pmh=command))
        for extractor, done in loops.items():
            done.append(measure.time_pool(partial(decode_and_describe, extractor), sample)[0])
    for name, done in runs.items():
        print(name, *(f"{one.seconds:.1f}" for one in done))
        done.sort(key=lambda one: one.seconds)
    medians = {extractor: statistics.median(done) for extractor, done in loops.items()}
    return {name: done[rounds // 2] for name, done in runs.items()}, medians


def print_runs(collection, scratch, runs):
    rows = []
    for name, timed in runs.items():
        result = measure.score(collection, measure.groups_in(scratch / name), ["unlabelled"])
        rate, ratio = (
            timed.summary["images"] / timed.seconds,
            timed.seconds / runs["default"].seconds,
        )
        times = f"{timed.seconds:.1f}", f"{rate:.0f}", f"{ratio:.2f}"
        rows.append((name, *times, measure.gigabytes(timed.peak), *result.cells()))
    header = "run", "seconds", "images/s", "× default's time", "peak memory", "found", "precision"
    measure.print_table(header, rows)


def print_steps(timed, loops, sampled):
    """In milliseconds of one core: the time that passed, times the cores."""

    def each(seconds, count=timed.summary["images"]):
        return f"{1000 * seconds * usable_cores() / count:.2f}"

    seconds = timed.summary["seconds"]
    rows = [("decoding alone", each(loops[None], sampled))]
    rows += [(f"SIFT alone, {x}", each(loops[x] - loops[None], sampled)) for x in loops if x]
    rows += [(step, each(seconds[step])) for step in STEPS]
    rows += [("starting and ending", each(timed.seconds - sum(seconds[step] for step in STEPS)))]
    measure.print_table(("step", "ms an image"), [*rows, ("whole run", each(timed.seconds))])
    pairs = timed.summary["verified"]
    print(f"verify: {pairs} pairs, {each(seconds['verify'], max(pairs, 1))} ms each in all\n")


def print_later_runs(collection, paths, scratch, first):
    work = scratch / "default"
    unchanged = measure.pmh_run(collection / "images", work).seconds
    (scratch / "more").mkdir()
    for path in paths[50::100]:  # a byte more makes each a new file that matches an old one
        with open(shutil.copyfile(path, scratch / "more" / path.name), "ab") as file:
            file.write(b"\0")
    added = measure.pmh_run(scratch / "more", work).seconds
    later = (("nothing changed", unchanged), ("1% more images", added))
    rows = [(name, f"{seconds:.1f}", f"{seconds / first:.1%}") for name, seconds in later]
    measure.print_table(("later run", "seconds", "of the first"), rows)
