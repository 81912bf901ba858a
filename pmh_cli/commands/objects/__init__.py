"""`objects`: seed from collisions, grow by pixel agreement, query with the features inside."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pmh_cli.base.errors import Unreadable
from pmh_cli.base.graph import connected, frame_pairs, pair_ends
from pmh_cli.base.locations import PICKED
from pmh_cli.base.members import Box
from pmh_cli.base.pairs import ENOUGH_EVIDENCE, OVERLAP, handedness
from pmh_cli.base.settings import Settings
from pmh_cli.commands.objects.regions import grow, locate, overlaps
from pmh_cli.commands.query.lookup import Lookup
from pmh_cli.commands.status import require_before
from pmh_cli.images.geometry import bounding_box, project, rescaling
from pmh_cli.stages import extract, index, mine, vocab
from pmh_cli.stages import hash as hashing
from pmh_cli.stages.mine.screening import Screener
from pmh_cli.store.catalog import Catalog, write_catalog
from pmh_cli.store.collection import Collection, StoredImage, load
from pmh_cli.store.csv_files import write_objects
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import read_results
from pmh_cli.workers.context import Context
from pmh_cli.workers.fetching import fetch

_PIXELS_A_FEATURE, _SKETCHES = 100, 6000
_SEEDS = 2  # pairs for each image
_ROUND = 8  # seeds followed at once; later ones are dropped if these explain them
_ANSWERS = 500  # for each query
_FOLLOW_UPS = 3  # sightings that query in their turn, since each keeps other features
_MISSES = 15  # answers in a row without the thing, after which a query is given up

Sightings = dict[int, list[Box]]  # by image id, in full-size pixels


class Seed(NamedTuple):
    image: int
    box: Box  # in the image's view
    place: Box  # in full-size pixels
    solid: float


def find_objects(ctx: Context, min_images: int, pixels: int) -> list[list[tuple[str, Box]]]:
    """Writes objects.csv. The object in the most pictures comes first."""
    catalog = require_before("cluster", ctx.work, ctx.settings).catalog
    folder, pictures = ctx.work.root, _pictures(ctx.work, catalog)
    ctx = _finer(ctx, catalog, pixels)
    collection = Collection.open(ctx.work, ctx.settings, catalog)
    # Following a thing may lead to any image, and a container must not be read again for each.
    fetch(ctx, catalog, np.flatnonzero(catalog.locations["access"] >= PICKED))
    seeds, things = _seeds(ctx, collection, pictures), list[Sightings]()
    seen: dict[int, list[tuple[Box, int]]] = defaultdict(list)  # each box, and its thing

    def known(image: int, box: Box) -> list[int]:
        return [thing for other, thing in seen[image] if overlaps(box, other)]

    while seeds := [seed for seed in seeds if not known(seed.image, seed.place)]:
        some, seeds = seeds[:_ROUND], seeds[_ROUND:]
        for found in ctx.map(partial(_follow, ctx.work, ctx.settings), some, "following"):
            boxes = [(image, box) for image, places in found.items() for box in places]
            votes = np.bincount([t for one in boxes for t in known(*one)[:1]], minlength=1)
            # Mostly where an earlier thing is, it is that thing again.
            thing = int(votes.argmax()) if votes.max() > len(boxes) / 2 else len(things)
            if thing == len(things):
                things.append({})
            for image, box in boxes:
                if not known(image, box):
                    things[thing].setdefault(image, []).append(box)
                    seen[image].append((box, thing))
    spread = [(len(set(pictures[list(thing)].tolist())), thing) for thing in things]
    files = defaultdict(list)
    for row in np.flatnonzero(np.isin(catalog.files["image"], list(seen))):
        files[int(catalog.files["image"][row])].append(catalog.paths[row])
    objects = [
        sorted((path, box) for image in thing for path in files[image] for box in thing[image])
        for number, thing in sorted(spread, key=lambda one: -one[0])
        if number >= min_images
    ]
    ctx.work.sweep()
    write_objects(folder, objects)
    return objects


def _finer(ctx: Context, catalog: Catalog, pixels: int) -> Context:
    """Features fine enough for small things, kept in a folder of their own."""
    if pixels > ctx.settings.pixels or not ctx.settings.features:
        settings = Settings(
            extractor=ctx.settings.extractor,
            pixels=pixels,
            features=min(pixels // _PIXELS_A_FEATURE, 30_000),
            sketches=_SKETCHES,
            max_pixels=ctx.settings.max_pixels,
            time_limit=ctx.settings.time_limit,
        )
        ctx = replace(
            ctx, work=WorkFolder(ctx.work.root / "objects"), settings=settings, home=ctx.work
        )
        ctx.work.sweep()
        write_catalog(ctx.work, catalog)
        extract.run(ctx, catalog)
        vocab.run(ctx)
    index.run(ctx)
    hashing.run(ctx)
    return ctx


def _pictures(work: WorkFolder, catalog: Catalog) -> np.ndarray:
    """A label for each image id, equal for versions of one picture and for frames of one video."""
    results = read_results(work)
    ends = results.catalog_rows(catalog)[results.ends[results.pairs["relation"] <= OVERLAP]]
    a, b = catalog.files["image"][ends[(ends >= 0).all(axis=1)]].T
    frames, firsts = frame_pairs(catalog.videos)
    return connected(np.r_[a, frames], np.r_[b, firsts], len(catalog.digests))


def _seeds(ctx: Context, collection: Collection, pictures: np.ndarray) -> list[Seed]:
    mine.run(ctx, collection)
    candidates = Screener(ctx, collection).promising()
    candidates = candidates[np.not_equal(*(pictures[ids] for ids in pair_ends(candidates["key"])))]
    evidence = candidates["evidence"].max(axis=1, initial=0)
    used, pairs = np.zeros(len(pictures), np.int64), []
    for row in np.argsort(-evidence, kind="stable")[: np.sum(evidence >= ENOUGH_EVIDENCE)]:
        a, b = map(int, pair_ends(candidates["key"][row]))
        if min(used[a], used[b]) < _SEEDS:
            used[[a, b]] += 1
            mirrorings = handedness(*candidates["evidence"][row].tolist())
            pairs.append((collection.stored_image(a), collection.stored_image(b), mirrorings))
    with ctx.progress("growing", len(pairs), "pair") as bar:
        seeds, _ = ctx.map_batches(_grow, pairs, 16, bar)
    # Large solid seeds first: they hold the whole of a thing, and the others a part of it.
    return sorted(seeds, key=lambda seed: (-(seed.solid**2) * seed.box[2] * seed.box[3], seed))


def _grow(pairs: Sequence[tuple[StoredImage, StoredImage, tuple[bool, ...]]]) -> list[Seed]:
    seeds = []
    for first, second, mirrorings in pairs:
        with suppress(Unreadable):
            a = load(first)
            for box, solid in grow(a, load(second), mirrorings):
                place = _rescaled(box, a.view_size, a.size)
                seeds.append(Seed(first.image, box, place, solid))
    return seeds


def _rescaled(box: Box, source: tuple[int, int], target: tuple[int, int]) -> Box:
    ends = np.array([box[:2], np.add(box[:2], box[2:])]) - 0.5
    return bounding_box(project(rescaling(source, target), ends), target)


def _follow(work: WorkFolder, settings: Settings, seed: Seed) -> Sightings:
    lookup = Lookup(work, settings)
    found: Sightings = {seed.image: [seed.place]}
    for turn in range(1 + _FOLLOW_UPS):
        if turn >= len(found):
            break
        image = list(found)[turn * (len(found) - 1) // _FOLLOW_UPS if len(found) > 4 else turn]
        with suppress(Unreadable):
            picture = load(lookup.stored_images(image)[0])
            thing = picture.part(_rescaled(found[image][0], picture.size, picture.view_size))
            misses = 0
            [candidates] = lookup.candidates([thing.features], _ANSWERS)
            for other, mirrorings in candidates:
                if other not in found and misses < _MISSES:
                    misses += 1
                    with suppress(Unreadable):
                        answer = load(lookup.stored_images(other)[0])
                        if boxes := locate(thing, seed.solid, answer, mirrorings):
                            found[other], misses = boxes, 0
    return found
