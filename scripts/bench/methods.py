"""The four methods, with and without GSH: hashing time, recall and false candidates.

Standard engine, one core, the `set` similarity and sketches of 2. Candidates are counted as the
papers count them, by collisions alone.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pmh_cli.base.members import Results
from pmh_cli.base.settings import METHODS, Settings
from pmh_cli.commands.eval import evaluate
from pmh_cli.demo import write_collection
from pmh_cli.minhash.collisions import colliding_pairs
from pmh_cli.minhash.sketcher import Sketcher
from pmh_cli.stages.mine.candidate_lists import Candidates
from pmh_cli.store.catalog import read_catalog
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file
from pmh_cli.store.words import read_bags

NAMES = {"mh": "mH", "pmh": "PmH", "gmh": "GmH", "pmh+gmh": "PmH+GmH"}
SKETCHES = 1000
PLOTTED = (100, 300, 1000, 3000)


@dataclass(frozen=True)
class Row:
    microseconds: float  # for each image, from words to keys
    minima_microseconds: float  # the part that finds each window's min-hashes, or central features
    distinct: float  # sketches for each image
    recall: float
    false: float  # candidates for each image


class Bench:
    def __init__(self, collection: Path, work: WorkFolder) -> None:
        command = [sys.executable, "-c", "from pmh_cli.cli import main; main()"]
        for stage in (["extract", str(collection / "images")], ["vocab"]):
            subprocess.run(
                [*command, *stage, "-q", "-w", str(work.root)],
                check=True,
                stdout=subprocess.DEVNULL,
            )
        catalog = read_catalog(work)
        assert catalog is not None
        self.labels = (collection / "truth.csv", list(catalog.paths), catalog.files["image"])
        self.vocabulary = open_file(work.file("vocabulary"))
        self.shards = [read_bags(open_file(path)) for path in work.shards("words").values()]
        self.images = sum(map(len, self.shards))

    def measure(self, method: str, gsh: bool, sketches: int) -> Row:
        settings = Settings(method=method, gsh=gsh, sketches=sketches, engine="standard")
        sketcher = Sketcher(
            settings, self.vocabulary.read("idf"), self.vocabulary.meta["mean_words"]
        )
        found = [sketcher.sketch(bags) for bags in self.shards]
        ids = np.concatenate([bags.ids[f.rows] for bags, f in zip(self.shards, found, strict=True)])
        keys = np.concatenate([f.keys >> 16 for f in found])
        pairs = colliding_pairs(keys, ids, np.concatenate([f.signatures for f in found]), None)
        a, b = np.divmod(pairs["key"].astype(np.int64), 1 << 32)
        counts = pairs["collisions"].astype(np.int64)
        scores = evaluate(*self.labels, Candidates(a, b, counts, counts, len(a)), Results())[
            "candidates"
        ]
        batches = [bags.rows(i, i + 32) for bags in self.shards for i in range(0, len(bags), 32)]
        return Row(
            self._time(sketcher.sketch, self.shards),
            self._time(lambda bags: sketcher.window_minima(bags, "standard"), batches),
            len(keys) / self.images,
            scores["recall"] or 0.0,
            2 * (scores["pairs"] - scores["correct"]) / self.images,
        )

    def _time(self, work: Callable[[Any], Any], batches: list) -> float:
        seconds = []
        for _ in range(3):
            start = time.process_time()
            for batch in batches:
                work(batch)
            seconds.append(time.process_time() - start)
        return 1e6 * min(seconds) / self.images


def print_claims(rows: dict[tuple[str, bool, int], Row]) -> None:
    """The claims are those of Lee, Ke and Isard."""
    plain = {method: rows[method, False, SKETCHES] for method in METHODS}
    print("\n| claim | published | here | holds |\n|" + " --- |" * 4)

    def show(claim: str, published: str, here: float, holds: bool) -> None:
        print(f"| {claim} | {published} | {here:.2f} | {'yes' if holds else 'no'} |")

    for fast, slow, speed, recall in (("pmh", "mh", 16, 1.2), ("pmh+gmh", "gmh", 7, 1.0)):
        pair = f"{NAMES[fast]} against {NAMES[slow]}"
        whole = plain[slow].microseconds / plain[fast].microseconds
        part = plain[slow].minima_microseconds / plain[fast].minima_microseconds
        gain = plain[fast].recall / max(plain[slow].recall, 1e-9)
        show(f"{pair}: speed, from words to keys", str(speed), whole, whole >= speed)
        show(f"{pair}: speed of the windows' min-hashes", str(speed), part, part >= speed)
        show(f"{pair}: ratio of recalls", str(recall), gain, gain >= 0.98 * recall)
    for method, published in (("mh", 9 / 40), ("pmh", 9 / 30), ("pmh+gmh", 26 / 38)):
        coded = rows[method, True, SKETCHES]
        false = coded.false / max(plain[method].false, 1e-9)
        true = coded.recall / max(plain[method].recall, 1e-9)
        show(
            f"GSH on {NAMES[method]}: false candidates kept",
            f"{published:.2f}",
            false,
            false <= published,
        )
        show(f"GSH on {NAMES[method]}: true candidates kept", "0.87 to 0.94", true, true >= 0.87)


def plot(rows: dict[tuple[str, bool, int], Row], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for number, method in enumerate(METHODS):
        for gsh in (False, True):
            line = [rows[method, gsh, sketches] for sketches in PLOTTED]
            axes.plot(
                [row.microseconds for row in line],
                [row.recall for row in line],
                f"C{number}{'os^D'[number]}{'-' if gsh else ':'}",
                markersize=4,
                label=NAMES[method] + " with GSH" * gsh,
            )
    axes.set(
        xscale="log", xlabel="hashing time for each image (µs)", ylabel="true pairs that collide"
    )
    axes.set_title(f"{', '.join(map(str, PLOTTED))} sketches for each image", fontsize=10)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "collection", nargs="?", type=Path, help="holds images/ and truth.csv; default: generated"
    )
    parser.add_argument("--plot", type=Path, help="draw recall against time in this file")
    parser.add_argument("--work", type=Path, help="keep features and words in this work folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        collection = options.collection or Path(folder, "collection")
        if options.collection is None:
            write_collection(collection, 150, 0)
        bench = Bench(collection, WorkFolder((options.work or Path(folder, "work")).absolute()))
        rows = {
            (method, gsh, sketches): bench.measure(method, gsh, sketches)
            for method in METHODS
            for gsh in (False, True)
            for sketches in (PLOTTED if options.plot else (SKETCHES,))
        }
    words = bench.vocabulary.meta["words"]
    print(f"{bench.images:,} images, {words:,} words, {SKETCHES:,} sketches for each image.\n")
    print(
        "| method | GSH | µs an image | of which windows' min-hashes | distinct sketches ", end=""
    )
    print("| recall | false candidates an image |\n|" + " --- |" * 7)
    for (method, gsh, sketches), row in rows.items():
        if sketches == SKETCHES:
            times = f"{row.microseconds:.0f} | {row.minima_microseconds:.0f}"
            quality = f"{row.distinct:.0f} | {row.recall:.3f} | {row.false:.1f}"
            print(f"| {NAMES[method]} | {'yes' if gsh else 'no'} | {times} | {quality} |")
    print_claims(rows)
    if options.plot:
        plot(rows, options.plot)


if __name__ == "__main__":
    main()
