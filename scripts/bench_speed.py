"""A whole run against the bare SIFT loop, the presets, and later runs on the same work folder."""

import argparse
import multiprocessing
import os
import shutil
import statistics
import tempfile
import time
from pathlib import Path

import measure

from pmh_cli.executors.machine import usable_cores


def bare(path):
    import cv2

    cv2.setNumThreads(1)
    grey = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
    scale = (62_000 / grey.size) ** 0.5
    grey = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    cv2.SIFT_create(0, 3, 0.02).detectAndCompute(grey, None)


def time_pool(function, paths):
    """Seconds on every core, not counting the workers' start."""
    with multiprocessing.get_context("spawn").Pool(usable_cores()) as pool:
        pool.map(function, paths[: 4 * usable_cores()], 1)
        start = time.perf_counter()
        results = pool.map(function, paths, 4)
        return time.perf_counter() - start, results


def in_rounds(collection, paths, scratch, presets, rounds):
    """The bare loop's times and each preset's runs, in turns, as a machine's speed drifts."""
    loops, runs = [time_pool(bare, paths)[0]], {preset: [] for preset in presets}
    for _ in range(rounds):
        for preset, done in runs.items():
            work = scratch / preset
            shutil.rmtree(work, ignore_errors=True)
            done.append(measure.pmh_run(collection / "images", work, "--preset", preset))
        loops.append(time_pool(bare, paths)[0])
    print("bare loop", *(f"{seconds:.1f}" for seconds in loops))
    for preset, done in runs.items():
        print(preset, *(f"{run.seconds:.1f}" for run in done))
        done.sort(key=lambda run: run.seconds)
    return statistics.median(loops), {preset: done[rounds // 2] for preset, done in runs.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("collection", type=Path, nargs="?", help="holds images/ and truth.csv")
    parser.add_argument("--presets", nargs="*", default=["fast", "thorough"])
    parser.add_argument("--rounds", type=int, default=3, help="the table has their medians")
    args = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    measure.warm_up()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        collection = measure.collection_or_generated(args.collection, scratch)
        paths = sorted((collection / "images").iterdir())
        loop, runs = in_rounds(collection, paths, scratch, ("default", *args.presets), args.rounds)
        rows = [("bare loop", f"{loop:.1f}", "1.00", "", "", "", "")]
        for preset, run in runs.items():
            result = measure.score(collection, measure.groups_in(scratch / preset))
            times = f"{run.seconds:.1f}", f"{run.seconds / loop:.2f}", measure.gigabytes(run.peak)
            rows.append((preset, *times, *result.cells(), f"{min(result.by_kind.values()):.2f}"))
        header = (
            "run",
            "seconds",
            "× bare loop",
            "peak memory",
            "found",
            "precision",
            "worst kind",
        )
        measure.print_table(header, rows)
        for preset, run in runs.items():
            print(preset, run.summary["seconds"])

        first, work = runs["default"].seconds, scratch / "default"
        unchanged = measure.pmh_run(collection / "images", work).seconds
        (scratch / "more").mkdir()
        for path in paths[50::100]:  # a byte more makes each a new file that matches an old one
            with open(shutil.copyfile(path, scratch / "more" / path.name), "ab") as file:
                file.write(b"\0")
        added = measure.pmh_run(scratch / "more", work).seconds
        later = (("nothing changed", unchanged), ("1% more images", added))
        rows = [(name, f"{seconds:.1f}", f"{seconds / first:.1%}") for name, seconds in later]
        measure.print_table(("later run", "seconds", "of the first"), rows)


if __name__ == "__main__":
    main()
