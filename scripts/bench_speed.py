"""A whole run against the bare SIFT loop, the presets, and later runs on the same work folder."""

import argparse
import multiprocessing
import os
import shutil
import tempfile
import time
from pathlib import Path

import measure

from pmh_cli.machine import usable_cores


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


def against_bare_loop(collection, paths, scratch, rounds):
    """The loop's seconds and the run, of the round with the median ratio, and every round's ratio.

    A shared machine's speed drifts, so each run is held against the loops before and after it.
    """
    loops, runs = [time_pool(bare, paths)[0]], []
    for _ in range(rounds):
        shutil.rmtree(scratch / "default", ignore_errors=True)
        run = measure.pmh_run(collection / "images", scratch / "default")
        loops.append(time_pool(bare, paths)[0])
        runs.append((sum(loops[-2:]) / 2, run))
    runs.sort(key=lambda one: one[1].seconds / one[0])
    return *runs[rounds // 2], [run.seconds / loop for loop, run in runs]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("collection", type=Path, nargs="?", help="holds images/ and truth.csv")
    parser.add_argument("--presets", nargs="*", default=["fast", "thorough"])
    parser.add_argument("--rounds", type=int, default=3, help="of the default and the bare loop")
    args = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    measure.warm_up()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        collection = measure.collection_or_generated(args.collection, scratch)
        paths = sorted((collection / "images").iterdir())
        loop, run, ratios = against_bare_loop(collection, paths, scratch, args.rounds)
        rows, runs = [("bare loop", f"{loop:.1f}", "1.00", "", "", "", "")], {}
        for preset in ("default", *args.presets):
            work = scratch / preset
            if preset != "default":
                run = measure.pmh_run(collection / "images", work, "--preset", preset)
            runs[preset] = run
            result = measure.score(collection, measure.groups_in(work))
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
        print("the default's ratio in each round:", *(f"{ratio:.2f}" for ratio in ratios))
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
