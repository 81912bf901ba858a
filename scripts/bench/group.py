"""The last two stages and the commands on their results, for generated files and verdicts.

Of every ten links, one is between equal files, one between duplicates, one a detail, and the rest
are crops, edits and overlaps. A quarter of them extend a group. Only files that have a duplicate
exist, as hard links to copies of one picture, since choosing keepers reads those and their folders.
The report has no previews, and Chromium opens it if it is installed.
"""

import os
import shutil
import subprocess
import time

import numpy as np

import pmh_cli
from pmh_cli.base.config import Request
from pmh_cli.base.pairs import CONTAINS, DETAIL, DUPLICATE, EDITED, OVERLAP, VERDICT
from pmh_cli.base.settings import Settings
from pmh_cli.base.texts import Texts
from pmh_cli.commands import eval as evaluation
from pmh_cli.commands import export, report
from pmh_cli.commands.report.previews import Previews
from pmh_cli.demo.pictures import picture
from pmh_cli.stages import group, keep
from pmh_cli.store.catalog import FILE, Catalog, write_catalog
from pmh_cli.store.collection import Collection
from pmh_cli.store.features import IMAGE, FeatureShard, write_features
from pmh_cli.store.folder import WorkFolder, shard_of
from pmh_cli.store.results import read_results
from pmh_cli.store.stage_file import write_file
from pmh_cli.store.state import State, write_state
from pmh_cli.workers.context import Context
from pmh_cli.workers.local import LocalExecutor
from scripts.measure import PMH, call_measured, gigabytes, print_table

SIZE = (320, 240)
RELATIONS = [DUPLICATE, DETAIL, *[CONTAINS] * 3, *[EDITED] * 2, *[OVERLAP] * 2]
COPIES = 1000  # so that a file is seldom a hard link of its keeper, which prune would leave


def make_verdicts(rng, images, count):
    verdicts, ends = np.zeros(count, VERDICT), rng.choice(images, (2, count), replace=False)
    ends[0, 1::4] = ends[1, :-1:4]
    (verdicts["a"], verdicts["b"]), verdicts["relation"] = ends, np.resize(RELATIONS, count)
    verdicts["inliers"], verdicts["cover"] = rng.integers(10, 300, count), rng.random((count, 2))
    verdicts["homography"] = np.eye(3) + rng.normal(0, 1e-5, (count, 3, 3))
    verdicts["box"][..., 2:], verdicts["strength"] = SIZE, verdicts["cover"].sum(axis=1)
    verdicts["mask"][..., :80] = 255
    return verdicts


def generate(work, count, links):
    rng, root, images = np.random.default_rng(0), work.root / "images", count - links // 10
    files, verdicts = np.zeros(count, FILE), make_verdicts(rng, images, links - links // 10)
    files["image"] = rng.permutation(np.r_[np.arange(images), rng.choice(images, links // 10)])
    paths = Texts.of(f"{root}/{row // 1000:05d}/IMG_{row:08d}.jpg" for row in range(count))
    real, copies = np.bincount(files["image"]) > 1, verdicts[verdicts["relation"] == DUPLICATE]
    real[copies["a"]] = real[copies["b"]] = True
    for number, path in enumerate(paths.take(np.flatnonzero(real[files["image"]]))):
        source = work.root / f"{number % COPIES}.jpg"
        if number < COPIES:
            picture(0, SIZE).save(source)
            os.utime(source, (0, 0))
            files["size"] = source.stat().st_size
        os.makedirs(os.path.dirname(path), exist_ok=True)
        os.link(source, path)
    digests = rng.integers(0, 256, (images, 32), np.uint8)
    write_catalog(work, Catalog(paths, files, [str(root)], digests))
    starts = np.unique(shard_of(np.arange(images))).tolist()
    for start, stop in zip(starts, [*starts[1:], images], strict=True):
        table, none = np.zeros(stop - start, IMAGE), np.empty(0)
        table["id"], table["digest"] = np.arange(start, stop), digests[start:stop]
        (table["width"], table["height"]), table["bits"] = SIZE, 8
        shard = FeatureShard(table, [], none, none, none, none)
        write_features(work.shard("features", start), shard, Settings().of_stage("extract"))
    verdicts["similarity"], meta = rng.random(len(verdicts)), {"counts": {}, "uncompared": {}}
    write_file(work.file("verdicts"), "verdicts", "generated", {"verdicts": verdicts}, meta)
    write_state(work, State([str(root)], settings=Settings().to_store()))


def context(work):
    return Context(work, Settings(), LocalExecutor(2), 1 << 28)


def group_and_keep(work):
    ctx, collection = context(work), Collection.stored(work, Settings())
    group.run(ctx, collection)
    summary = keep.run(ctx, collection)
    print({key: summary[key] for key in ("images", "links", "groups", "removable")})


def read_every_object(work):
    results = pmh_cli.load_results(work.root)
    print(
        sum(map(len, results.groups.values())), "grouped,", sum(1 for _ in results.links), "links"
    )


def prune(work, *options):
    command = [*PMH, "prune", "-w", work.root, *options]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    print(done.stdout.splitlines()[-1])


def score(work):
    """No image has sketches, so there are no collisions to mine."""
    ctx, collection = context(work), Collection.stored(work, Settings())
    evaluation.require_before = lambda *_: collection
    labels = (f"{collection.catalog.paths[row]},{row // 2}\n" for row in range(10_000))
    (truth := work.root / "truth.csv").write_text("file,group\n" + "".join(labels))
    print(evaluation.evaluate_run(ctx, truth)["labelled"], "labelled")


def write_report(work):
    Previews.names = lambda *_: {}
    report.write_report(context(work), read_results(work))


def write_export(work):
    export.require_unchanged = lambda *_: 0  # most of the files do not exist
    request = Request(work.root, settings={"search_up_to": 0})  # and none has features
    print(export.export_table(request, work.root / "out.parquet", "train=0.8,val=0.1,test=0.1", 0))


STEPS = {
    "group and keep": (group_and_keep,),
    "load_results, and read every group and link": (read_every_object,),
    "prune": (prune,),
    "prune --keep oldest": (prune, "--keep", "oldest"),
    "eval": (score,),
    "report": (write_report,),
    "export": (write_export,),
}


def browse(page_path, program):
    """The seconds until each action shows its first card, or its last find."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program).new_page()
        for name, action, sign in (
            ("open the report", lambda: page.goto(page_path.as_uri()), ".card"),
            ("sort it", lambda: page.select_option("#sort", "id"), ".card"),
            ("search all paths", lambda: page.fill("#search", "77777"), "#status:has-text(' of ')"),
        ):
            start = time.perf_counter()
            action()
            page.wait_for_selector(sign, timeout=600_000)
            yield name, f"{time.perf_counter() - start:.1f}", ""


def add_options(parser):
    parser.add_argument("--files", type=int, default=10_000_000)
    parser.add_argument("--links", type=int, default=1_000_000)


def run(options, scratch):
    work, rows = WorkFolder(scratch), []
    call_measured(generate, work, options.files, options.links)
    for name, (step, *more) in STEPS.items():
        seconds, peak = call_measured(step, work, *more)
        rows.append((name, f"{seconds:.0f}", gigabytes(peak)))
    if program := shutil.which("chromium"):
        rows += browse(scratch / "report/index.html", program)
    print_table(("step", "seconds", "peak memory"), rows)
