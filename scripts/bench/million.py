"""Indexing, hashing, mining and searching at growing sizes, on generated words.

No image is extracted, quantised, screened, rescored or verified, and those steps are most of a real
run. A few batches of images search the whole index, and stand for the others.

Word frequencies are log-normal, some words have signatures that agree well by chance, one image
in a hundred carries a logo, and one in ten shares a strip with another far away in the collection.
A million images need about 50 GB under TMPDIR.
"""

import json
import os
import shutil
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import closing
from functools import cache, partial
from pathlib import Path

import numpy as np

from pmh_cli.base.config import load_preset
from pmh_cli.base.graph import pair_keys
from pmh_cli.base.settings import Settings
from pmh_cli.minhash.collisions import ends
from pmh_cli.stages.hash import run as sketch
from pmh_cli.stages.index import run as index
from pmh_cli.stages.mine import update_lists
from pmh_cli.stages.search.batches import EFFORT, batch_features
from pmh_cli.store.folder import WorkFolder, shard_of
from pmh_cli.store.stage_file import stamp_of, write_file
from pmh_cli.store.words import WordShards, write_bags
from pmh_cli.words.bags import Bags
from pmh_cli.words.inverted import SURE, Audience, Questions, poses_of
from pmh_cli.workers.context import Context
from pmh_cli.workers.local import LocalExecutor
from scripts import measure

WORDS = 65_536
SKEW = 1.2  # spread of the log frequencies; it gives about as many chance collisions as photos do
FRAME = np.array([280, 200], np.float32)
PLANT_EVERY, LOGO_EVERY, LOGOS, LOGO_FEATURES = 10, 100, 5, 20
PRESETS = {"default": Settings(), "web": Settings(**load_preset("web"))}
RUNS = ("default:100000", "default:1000000")
STEPS = ("index", "hash", "mine", "search")
FIGURES = "figures.json"  # in the work folder, from the process that ran the stages
ASKING, BATCHES = 250, 4  # features of an image of full size; batches that each worker searches
# The signatures of a real match differ in about 15 of 64 bits, few of them among the surest. Both
# images of a pair get noise, so a bit differs when one flips it and the other does not.
DIFFERING = np.r_[np.full(SURE, 0.1), np.full(64 - SURE, (15 - 0.1 * SURE) / (64 - SURE))]
FLIP = (1 - (1 - 2 * DIFFERING) ** 0.5) / 2
Features = list[np.ndarray]  # words, flips, signatures, points


def add_options(parser):
    parser.add_argument("runs", nargs="*", default=RUNS, help="each is default:SIZE or web:SIZE")
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 2))
    parser.add_argument("--task-memory", type=int, default=1024, help="in MB")


def run(options, scratch):
    runs = [given.split(":") for given in options.runs]
    for preset in {preset for preset, _ in runs}:
        row_for(preset, 1000, options, scratch)  # compile before any clock starts
    header = ["sketches", "images", *(f"{name} s" for name in STEPS), "total s", "images/s"]
    header += ["peak", "recall", "colliding an image", "candidates an image", "of which chance"]
    header += ["search: ms of a core an image", "pairs that it finds from one end"]
    rows = [row_for(preset, int(images), options, scratch) for preset, images in runs]
    measure.print_table(header, rows)


def row_for(preset: str, images: int, options: Namespace, scratch: Path) -> list[str]:
    work = WorkFolder(scratch / "work")
    shutil.rmtree(work.root, ignore_errors=True)  # the disk need hold only one run
    work.root.mkdir()
    measure.call_measured(in_context, generate, work, preset, images, options)
    _, peak = measure.call_measured(in_context, run_stages, work, preset, images, options)
    figures = json.loads((work.root / FIGURES).read_text())
    times = [figures[name] for name in STEPS]
    row = [preset, f"{images:,}", *(f"{seconds:.1f}" for seconds in (*times, sum(times)))]
    row += [f"{images / sum(times):,.0f}", measure.gigabytes(peak), f"{figures['recall']:.4f}"]
    row += [f"{figures[name]:.2f}" for name in ("colliding", "candidates", "chance")]
    return row + [f"{figures[name]:.3f}" for name in ("ms", "searched")]


@cache
def word_table() -> np.ndarray:
    """Each word, about as often as its frequency."""
    frequency = np.random.default_rng(0).lognormal(0, SKEW, WORDS)
    return np.repeat(np.arange(WORDS, dtype=np.uint32), np.ceil(frequency * 8).astype(int))


def random_words(rng: np.random.Generator, count: int) -> Features:
    """Features without their points."""
    words = word_table()[rng.integers(0, len(word_table()), count)]
    signatures, thinning = rng.integers(0, 2**64, (2, count), np.uint64)
    # For a quarter of the words, chance signatures differ in 24 bits, not 32.
    signatures = np.where(words % 4, signatures, signatures & thinning)
    signatures ^= words * np.uint64(0x9E3779B97F4A7C15)
    return [words, rng.integers(0, 2, count, np.uint8), signatures]


def random_features(rng: np.random.Generator, count: int) -> Features:
    points = rng.random((count, 4), np.float32)
    points[:, 2] = 1.9 / (1 - 0.99 * points[:, 2]) ** 0.55  # SIFT's sizes: median 2.8, a long tail
    points *= np.array([*FRAME, 1, 2 * np.pi], np.float32)
    return [*random_words(rng, count), points]


def paste(
    image: Features, part: Features, width: float, kept: float, rng: np.random.Generator
) -> None:
    """Fill a strip of the image with a noisy copy of `part`, in which `kept` of the words last."""
    count, points = len(part[0]), image[3]
    left, across = rng.uniform(0, 1 - width) * FRAME[0], points[count:, 0] * (1 - width)
    points[count:, 0] = across + (across > left) * width * FRAME[0]
    points[:count] = part[3] * (width, 1, 1, 1) + (left, 0, 0, 0)
    points[:count] += rng.normal(0, (0.3, 0.3, 0.1, 0.05), (count, 4))
    same = np.flatnonzero(rng.random(count) < kept)
    flipped = rng.random((len(same), 64)) < FLIP
    noise = np.packbits(flipped, axis=1, bitorder="little").view(np.uint64)[:, 0]
    image[0][same], image[1][same], image[2][same] = (
        part[0][same],
        part[1][same],
        part[2][same] ^ noise,
    )


def planted(images: int) -> tuple[np.ndarray, np.ndarray]:
    first = np.arange(0, images // 2, PLANT_EVERY)
    return first, first + images // 2


def write_shard(work: WorkFolder, images: int, bounds: tuple[int, int]) -> None:
    ids, rng = np.arange(*bounds), np.random.default_rng([1, bounds[0]])
    sizes = np.clip(rng.gamma(4, 160, len(ids)), LOGO_FEATURES, 600).astype(np.int64)
    strips = {}
    for row in np.flatnonzero(np.isin(ids, planted(images))):
        pair = np.random.default_rng([2, ids[row] % (images // 2)])
        sizes[row], width = pair.integers(200, 601), pair.uniform(0.2, 1)
        strips[row] = random_features(pair, int(sizes[row] * width)), width, pair.uniform(0.4, 0.9)
    for row in np.flatnonzero(ids % LOGO_EVERY == 1):
        logo = np.random.default_rng([3, int(rng.integers(LOGOS))])
        strips.setdefault(row, (random_features(logo, LOGO_FEATURES), 0.04, 0.8))
    offsets = np.append(0, np.cumsum(sizes))
    features = random_features(rng, offsets[-1])
    for row, strip in strips.items():
        paste([array[offsets[row] : offsets[row + 1]] for array in features], *strip, rng)
    owners = np.repeat(np.arange(len(ids)), sizes)
    order = (
        np.sort(owners << 48 | features[0].astype(np.int64) << 32 | np.arange(len(owners)))
        & 0xFFFFFFFF
    )
    arrays = (array.take(order, axis=0) for array in features)
    bags = Bags(ids, np.tile(FRAME, (len(ids), 1)), offsets, *arrays)
    write_bags(work.shard("words", bounds[0]), stamp_of(images, bounds), bags)


def generate(ctx: Context, images: int) -> None:
    share = np.bincount(word_table()) / len(word_table())
    idf = np.log1p(1 / (500 * share)).astype(np.float32)
    meta = {"words": WORDS, "mean_words": 480}
    write_file(ctx.work.file("vocabulary"), "vocabulary", "generated", {"idf": idf}, meta)
    starts = np.unique(shard_of(np.arange(images))).tolist()
    shards = list(zip(starts, [*starts[1:], images], strict=True))
    ctx.map(partial(write_shard, ctx.work, images), shards, "generate")


def ask(work: WorkFolder, images: int, asking: np.ndarray) -> np.ndarray:
    """The keys of the pairs that win votes. Each feature asks under its own word, and others."""
    from pmh_cli.stages.search.asking import votes_for

    words, rng, own = WordShards(work), np.random.default_rng(asking[0]), []
    for bags in map(words.bags, asking.tolist()):
        rows = rng.permutation(len(bags.words))[:ASKING]
        own.append([a[rows] for a in (bags.words, bags.flips, bags.signatures, bags.points)])
    offsets, assignments = np.cumsum([0, *(len(one[0]) for one in own)]), sum(EFFORT.assignments)
    *first, points = map(np.concatenate, zip(*own, strict=True))
    columns = random_words(rng, assignments * len(points))
    for column, values in zip(columns, first, strict=True):
        column[::assignments] = values
    features = np.arange(len(points), dtype=np.int32).repeat(assignments)
    sure = np.broadcast_to(np.arange(SURE, dtype=np.uint8), (len(features), SURE))
    questions = Questions(features, *columns, sure)
    questions = questions.take(questions.words.astype(np.uint16).argsort(kind="stable"))
    del features, columns
    poses = poses_of(np.tile(FRAME, (len(asking), 1)), offsets, points)
    audience = Audience(np.ones(images, bool), np.arange(images))
    votes = votes_for(work, questions, poses, offsets, asking, audience, EFFORT)
    return pair_keys(asking[:, None], votes["image"])[votes["weight"] > 0]


def search(ctx: Context, images: int) -> dict[str, float]:
    size, workers = batch_features(ctx, EFFORT) // ASKING, ctx.executor.workers
    asking = np.arange(min(BATCHES * workers * size, images // 2))
    task = partial(ask, ctx.work, images)
    # A run starts its workers and reads the index from disk once, and not for every few batches.
    ctx.map(task, np.array_split(asking[: 100 * workers], workers), "search")
    start = time.perf_counter()
    found = np.concatenate(ctx.map(task, np.array_split(asking, BATCHES * workers), "search"))
    each = (time.perf_counter() - start) / len(asking)
    true = pair_keys(*planted(images))[planted(images)[0] < len(asking)]
    figures = {"search": each * images, "ms": 1000 * each * workers}
    return figures | {"searched": np.isin(true, found).mean()}


def look_at_lists(work: WorkFolder, images: int) -> dict[str, float]:
    true, seeds, listed = pair_keys(*planted(images)), [], np.zeros(2)
    for file in work.opened("candidates").values():
        own, other = ends(file.read("pairs"))
        keys = pair_keys(own, other)
        real = np.isin(keys, true) | ((own % LOGO_EVERY == 1) & (other % LOGO_EVERY == 1))
        seeds.append(keys[real])
        listed += len(keys), np.sum(~real)
    figures = dict(zip(("candidates", "chance"), listed / images, strict=True))
    return figures | {"recall": np.isin(true, np.concatenate(seeds)).mean()}


def run_stages(ctx: Context, images: int) -> None:
    seconds = dict.fromkeys(("search", "ms", "searched"), 0.0)

    def timed(name, function, *arguments):
        start = time.perf_counter()
        result = function(ctx, *arguments)
        seconds[name] = time.perf_counter() - start
        return result

    timed("index", index)
    timed("hash", sketch)
    colliding = timed("mine", update_lists, np.full(images, 3, np.uint32))["colliding"]
    figures = look_at_lists(ctx.work, images) | {"colliding": 2 * colliding / images}
    if ctx.settings.searches:
        figures |= search(ctx, images)
    (ctx.work.root / FIGURES).write_text(json.dumps(seconds | figures))


def in_context(
    step: Callable, work: WorkFolder, preset: str, images: int, options: Namespace
) -> None:
    with closing(LocalExecutor(options.jobs)) as executor:
        step(Context(work, PRESETS[preset], executor, options.task_memory << 20), images)
