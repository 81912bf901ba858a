"""Grouping, the result files, the report's pages and an export, for generated files and verdicts.

Of every ten links, one is between equal files, one between duplicates, one a detail, and the rest
are crops, edits and overlaps. A quarter of them extend a group. Only files that have a duplicate
exist, as hard links to one small picture, since choosing keepers reads those and their folders.
The report has no previews, and Chromium opens it if it is installed.
"""

import os
import shutil
import time
from contextlib import closing

import numpy as np

from pmh_cli.base.config import Request
from pmh_cli.base.pairs import CONTAINS, DETAIL, DUPLICATE, EDITED, OVERLAP, VERDICT
from pmh_cli.base.settings import Settings
from pmh_cli.base.texts import Texts
from pmh_cli.commands import export, pipeline, report
from pmh_cli.commands.report.previews import Previews
from pmh_cli.demo.pictures import picture
from pmh_cli.stages import group
from pmh_cli.store.catalog import FILE, Catalog, read_catalog, write_catalog
from pmh_cli.store.collection import Collection
from pmh_cli.store.features import IMAGE, FeatureShard, write_features
from pmh_cli.store.folder import WorkFolder, shard_of
from pmh_cli.store.results import read_tables
from pmh_cli.store.stage_file import write_file
from pmh_cli.store.state import State, write_state
from pmh_cli.workers.context import Context
from pmh_cli.workers.local import LocalExecutor
from scripts.measure import call_measured, gigabytes, print_table

SIZE = (320, 240)
RELATIONS = [DUPLICATE, DETAIL, *[CONTAINS] * 3, *[EDITED] * 2, *[OVERLAP] * 2]
LINKS_TO_A_FILE = 60_000  # that file systems allow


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
        if not number % LINKS_TO_A_FILE:
            picture(0, SIZE).save(source := work.root / f"{number}.jpg")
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
    arrays = {"verdicts": verdicts, "similarities": rng.random(len(verdicts), np.float32)}
    write_file(work.file("verdicts"), "verdicts", "generated", arrays, {"counts": {}})


def step(name, work, options):
    """In a process of its own, so that its memory can be measured."""
    if name == "generate":
        generate(work, options.files, options.links)
        return
    if name == "export":
        write_state(work, State(settings=Settings().to_store()))
        export.require_unchanged = lambda *_: 0  # most of the files do not exist
        request = Request(work.root, settings={"search_up_to": 0})  # and none has features
        print(pipeline.export(request, work.root / "out.parquet", "train=0.8,val=0.1,test=0.1", 0))
        return
    with closing(LocalExecutor(2)) as executor:
        ctx = Context(work, Settings(), executor, 1 << 28)
        if name == "group":
            summary = group.run(ctx, Collection.open(work, ctx.settings, read_catalog(work)))
            print({key: summary[key] for key in ("images", "links", "groups", "removable")})
        else:
            Previews.names = lambda *_: {}
            report.write_report(ctx, read_tables(work))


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
    call_measured(step, "generate", work, options)
    for name in ("group", "report", "export"):
        seconds, peak = call_measured(step, name, work, options)
        rows.append((name, f"{seconds:.0f}", gigabytes(peak)))
    if program := shutil.which("chromium"):
        rows += browse(scratch / "report/index.html", program)
    print_table(("step", "seconds", "peak memory"), rows)
