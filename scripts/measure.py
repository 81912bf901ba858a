"""Timing commands and functions, scoring groups against their labels, and printing tables."""

import csv
import json
import multiprocessing
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import psutil

from pmh_cli.workers.machine import usable_cores

PMH = (sys.executable, "-m", "pmh_cli")
_CALL = "import pickle, sys; pickle.loads(bytes.fromhex(sys.argv[1]))()"


class Run(NamedTuple):
    seconds: float
    peak: int  # bytes
    summary: dict


def pmh_run(images, work, *options, pmh=PMH):
    warm_up(tuple(pmh))
    seconds, peak = run_measured([*pmh, "run", images, "-w", work, "-q", *options])
    return Run(seconds, peak, json.loads(Path(work, "summary.json").read_text()))


@cache
def warm_up(pmh):
    """Fill numba's cache and Python's, so that no timed run compiles."""
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*pmh, "demo", folder, "-q"], env=environment, check=True)


def run_measured(argv, stdout=None, workers=True):
    """Seconds, and the peak of the summed resident memory of the command and its `workers`."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([str(part) for part in argv], stdout=stdout)
    while True:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)] if workers else [process]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        with suppress(psutil.TimeoutExpired):
            if status := process.wait(0.1):
                raise subprocess.CalledProcessError(status, argv)
            return time.perf_counter() - start, peak


@contextmanager
def watching_disk(folder):
    """Gives a list that gains the folder's size in bytes every second, and once at the end."""
    sizes, done = [], threading.Event()

    def watch():
        while not done.wait(1):
            sizes.append(disk_use(folder))

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield sizes
    finally:
        done.set()
        watcher.join()
    sizes.append(disk_use(folder))


def disk_use(folder):
    """A run may remove files while they are counted, which `du` takes in its stride."""
    said = subprocess.run(["du", "-sk", folder], capture_output=True, text=True).stdout
    return 1024 * int(said.split()[0]) if said else 0


def call_measured(function, *arguments):
    """As `run_measured`, for a function. It gets a process of its own."""
    call = pickle.dumps(partial(function, *arguments))
    return run_measured([sys.executable, "-c", _CALL, call.hex()])


def cpu_time(function, repeats=1):
    """The least seconds of processor time that a call takes, and its result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def time_pool(function, paths):
    """Seconds on every core, not counting the workers' start, and the results."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in pmh's own workers
    with multiprocessing.get_context("spawn").Pool(usable_cores()) as pool:
        pool.map(function, paths[: 4 * usable_cores()], 1)
        start = time.perf_counter()
        results = pool.map(function, paths, 16)
        return time.perf_counter() - start, results


def read_rows(path):
    with open(path, newline="", encoding="utf-8", errors="surrogateescape") as file:
        return list(csv.DictReader(file))


def truth_of(collection):
    """Each file's row of truth.csv, by its name."""
    return {row["file"]: row for row in read_rows(collection / "truth.csv")}


def groups_in(work):
    return {Path(row["path"]).name: row["group"] for row in read_rows(Path(work, "groups.csv"))}


class Score(NamedTuple):
    found: float  # share of the copies that are with their original, or in their largest part
    precision: float  # share of right pairs among the pairs inside groups
    by_kind: dict

    def cells(self):
        return f"{self.found:.3f}", f"{self.precision:.3f}"

    def kinds_under_one(self):
        return ", ".join(f"{kind} {found:.2f}" for kind, found in self.by_kind.items() if found < 1)


def score(collection, groups, leave_out=()):
    """`groups` maps a file's name to its group. Files of the kinds in `leave_out` do not count."""
    rows = [row for row in read_rows(collection / "truth.csv") if row["kind"] not in leave_out]
    labelled, hits = defaultdict(list), defaultdict(list)
    for row in rows:
        row["place"] = groups.get(row["file"], (row["file"],))
        labelled[row["group"]].append(row)
    for members in (members for members in labelled.values() if members[1:]):
        places = Counter(row["place"] for row in members)
        originals = [row for row in members if row["kind"] == "original"][:1]
        home = originals[0]["place"] if originals else places.most_common(1)[0][0]
        for row in (row for row in members if row not in originals):
            hits[row["kind"]].append(row["place"] == home and places[home] > 1)

    def pairs(*columns):
        sizes = Counter(tuple(row[column] for column in columns) for row in rows)
        return sum(size * (size - 1) // 2 for size in sizes.values())

    every = [hit for kind in hits.values() for hit in kind]
    precision = pairs("place", "group") / pairs("place") if pairs("place") else 1.0
    by_kind = {kind: sum(found) / len(found) for kind, found in sorted(hits.items())}
    return Score(sum(every) / max(len(every), 1), precision, by_kind)


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def gigabytes(size):
    return f"{size / 1e9:.2f} GB"
