"""The four methods, with and without GSH: hashing time, recall and false candidates.

Standard engine, one core, the `set` similarity and sketches of 2. Candidates are counted as the
papers count them, by collisions alone.
"""

import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pmh_cli.base.graph import ORDINARY, REFERENCE
from pmh_cli.base.settings import METHODS, Settings
from pmh_cli.commands.eval import Candidates, evaluate
from pmh_cli.commands.eval.labels import read_truth
from pmh_cli.minhash.buckets import Entries, colliding_pairs
from pmh_cli.minhash.collisions import PAIR, ends, roles_of, tally
from pmh_cli.minhash.sketcher import Sketcher
from pmh_cli.store.catalog import read_catalog
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file
from pmh_cli.store.words import WordShards
from scripts import bench, measure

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


Rows = dict[tuple[str, bool, int], Row]  # by method, GSH and sketches


def add_options(parser):
    bench.add_collection(parser)
    parser.add_argument("--plot", type=Path, help="draw recall against time in this file")


def run(options, scratch):
    collection = options.collection or bench.generated_collection(scratch, originals=150, seed=0)
    words = Words(collection, WorkFolder(scratch / "work"))
    rows = {
        (method, gsh, sketches): words.row_for(method, gsh, sketches)
        for method in METHODS
        for gsh in (False, True)
        for sketches in (PLOTTED if options.plot else (SKETCHES,))
    }
    size = words.vocabulary.meta["words"]
    print(f"{words.images:,} images, {size:,} words, {SKETCHES:,} sketches for each image.\n")
    print_methods(rows)
    measure.print_table(("claim", "published", "here", "holds"), claims(rows))
    if options.plot:
        plot(rows, options.plot)


class Words:
    """A labelled collection's visual words, which every method hashes."""

    def __init__(self, collection: Path, work: WorkFolder) -> None:
        for stage in (["extract", collection / "images"], ["vocab"]):
            measure.run_measured([*measure.PMH, *stage, "-q", "-w", work.root], subprocess.DEVNULL)
        catalog = read_catalog(work)
        self.labels = (read_truth(collection / "truth.csv", catalog.paths), catalog.files["image"])
        self.ungrouped = (np.zeros(len(catalog.files), int), np.empty((0, 3), int))
        self.vocabulary = open_file(work.file("vocabulary"))
        self.shards = list(map(WordShards(work).shard, work.shards("words")))
        self.images = sum(map(len, self.shards))

    def row_for(self, method: str, gsh: bool, sketches: int) -> Row:
        settings = Settings(method=method, gsh=gsh, sketches=sketches, engine="standard")
        sketcher = Sketcher(
            settings, self.vocabulary.read("idf"), self.vocabulary.meta["mean_words"]
        )
        found = [sketcher.sketch(bags) for bags in self.shards]
        ids = np.concatenate([bags.ids[f.rows] for bags, f in zip(self.shards, found, strict=True)])
        keys = np.concatenate([f.keys >> 16 for f in found])
        signatures = np.concatenate([f.signatures for f in found])
        candidates = every_collision(Entries(keys, ids.astype(np.uint32), signatures))
        scores = evaluate(*self.labels, candidates, *self.ungrouped)["candidates"]
        batches = [bags.rows(i, i + 32) for bags in self.shards for i in range(0, len(bags), 32)]
        return Row(
            self._time(sketcher.sketch, self.shards),
            self._time(lambda bags: sketcher.window_minima(bags, "standard"), batches),
            len(keys) / self.images,
            scores["recall"] or 0.0,
            2 * (scores["pairs"] - scores["correct"]) / self.images,
        )

    def _time(self, work: Callable[[Any], Any], batches: list) -> float:
        def every_batch() -> None:
            for batch in batches:
                work(batch)

        return 1e6 * measure.cpu_time(every_batch, repeats=3)[0] / self.images


def every_collision(sketches: Entries) -> Candidates:
    images = sketches.ids.max() + 1
    roles = roles_of(np.full(images, ORDINARY | REFERENCE), np.ones(images, bool))
    found = colliding_pairs(sketches, roles, judged=False, sampling=0)
    pairs = tally(np.concatenate([np.empty(0, PAIR), *found]))
    counts = pairs["collisions"].astype(np.int64)
    return Candidates(*ends(pairs), counts, counts, len(pairs))


def print_methods(rows: Rows) -> None:
    table = []
    for (method, gsh, sketches), row in rows.items():
        if sketches == SKETCHES:
            times = f"{row.microseconds:.0f}", f"{row.minima_microseconds:.0f}"
            quality = f"{row.distinct:.0f}", f"{row.recall:.3f}", f"{row.false:.1f}"
            table.append((NAMES[method], "yes" if gsh else "no", *times, *quality))
    header = ("method", "GSH", "µs an image", "of which windows' min-hashes", "distinct sketches")
    measure.print_table((*header, "recall", "false candidates an image"), table)


def claims(rows: Rows) -> Iterator[tuple]:
    """Those of Lee, Ke and Isard."""
    plain = {method: rows[method, False, SKETCHES] for method in METHODS}

    def claim(text: str, published: float | str, here: float, holds: bool) -> tuple:
        return text, published, f"{here:.2f}", "yes" if holds else "no"

    for fast, slow, speed, recall in (("pmh", "mh", 16, 1.2), ("pmh+gmh", "gmh", 7, 1.0)):
        pair = f"{NAMES[fast]} against {NAMES[slow]}"
        whole = plain[slow].microseconds / plain[fast].microseconds
        part = plain[slow].minima_microseconds / plain[fast].minima_microseconds
        gain = plain[fast].recall / max(plain[slow].recall, 1e-9)
        yield claim(f"{pair}: speed, from words to keys", speed, whole, whole >= speed)
        yield claim(f"{pair}: speed of the windows' min-hashes", speed, part, part >= speed)
        yield claim(f"{pair}: ratio of recalls", recall, gain, gain >= 0.98 * recall)
    for method, published in (("mh", 9 / 40), ("pmh", 9 / 30), ("pmh+gmh", 26 / 38)):
        name, coded = f"GSH on {NAMES[method]}", rows[method, True, SKETCHES]
        false = coded.false / max(plain[method].false, 1e-9)
        true = coded.recall / max(plain[method].recall, 1e-9)
        yield claim(f"{name}: false candidates kept", f"{published:.2f}", false, false <= published)
        yield claim(f"{name}: true candidates kept", "0.87 to 0.94", true, true >= 0.87)


def plot(rows: Rows, path: Path) -> None:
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
                label=f"{NAMES[method]} with GSH" if gsh else NAMES[method],
            )
    axes.set(
        xscale="log", xlabel="hashing time for each image (µs)", ylabel="true pairs that collide"
    )
    axes.set_title(f"{', '.join(map(str, PLOTTED))} sketches for each image", fontsize=10)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
