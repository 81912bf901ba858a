"""The cases that the model is fitted on, as files: made pairs, and pairs that match by chance."""

import multiprocessing
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import relation_pairs
import training_pairs
from PIL import Image
from training_pairs import DETAIL, PICTURE, UNRELATED

from pmh_cli.config import Request
from pmh_cli.executors.machine import usable_cores
from pmh_cli.pipeline import run_stages, session
from pmh_cli.status import require_before
from pmh_cli.store.index import Searcher
from pmh_cli.store.stage_file import open_file
from pmh_cli.store.vocabulary import read_vocabulary
from pmh_cli.tasks.pictures import load
from pmh_cli.words.quantising import queries_of

SEED = 1000  # no benchmark uses it
COPIES = 90  # evidence from which two of the given photos may be versions of one
BY_RELATION = {"detail": (DETAIL,), "unrelated": (UNRELATED,)}
# The kinds that lie near a border of the model's come more often.
RELATION_KINDS = [
    number
    for number, kind in enumerate(relation_pairs.KINDS)
    for _ in range({"detail": 9, "overlap": 2, "unrelated": 2}.get(kind.relation, 1))
]
supply = cache(relation_pairs.Photos)


class Case(NamedTuple):
    kind: str
    paths: tuple[Path, Path]
    homography: np.ndarray | None  # None: the fit with the most inliers is the true one
    shares: tuple[str, ...]  # as in training_pairs.Pair
    otherwise: tuple[str, ...]


def on_all_cores(function, items):
    with multiprocessing.get_context("spawn").Pool(usable_cores()) as pool:
        return pool.map(function, items, 32)


def made_case(folder, sources, number):
    """Every fifth case is one of relation_pairs. Sources take turns, the generator among them."""
    turn, photos = divmod(number, 5), supply(sources[number // 7 % len(sources)])
    paths = tuple(folder / f"{number:05d}{end}.jpg" for end in "ab")
    if turn[1]:
        kind, pair = training_pairs.make_pair(photos, SEED, number - turn[0])
        for path, shown in zip(paths, pair[:2], strict=True):
            shown.image.save(path, quality=70 + number % 23)
        return Case(kind, paths, pair.homography, pair.shares, pair.otherwise)
    which = turn[0] * len(relation_pairs.KINDS) + RELATION_KINDS[turn[0] % len(RELATION_KINDS)]
    kind, files = relation_pairs.make_pair(photos, SEED, which)
    for path, data in zip(paths, files, strict=True):
        path.write_bytes(data)
    otherwise = (UNRELATED, DETAIL) if kind.relation in BY_RELATION else ()
    return Case(kind.name, paths, None, BY_RELATION.get(kind.relation, (PICTURE,)), otherwise)


def made_cases(folder, photos, count):
    folder.mkdir(parents=True)
    return on_all_cores(partial(made_case, folder, (*photos, *photos, None)), range(count))


def _best_answers(work, roots):
    """For each image's path: the paths that its query finds first, and the evidence for them."""
    run_stages(Request(work, [str(root) for root in roots]), ["extract", "vocab", "index"])
    with session(Request(work), ["hash"]) as (ctx, _):
        collection = require_before("hash", ctx.work, ctx.settings)
        vocabulary = read_vocabulary(open_file(ctx.work.file("vocabulary")))
        searcher, ids = Searcher(ctx.work), np.flatnonzero(collection.usable)
        for some in np.array_split(ids, len(ids) // 64 + 1):
            pictures = (load(collection.subject(image)) for image in some)
            queries = queries_of(vocabulary, [picture.features for picture in pictures])
            answers = searcher.search(queries, live=collection.usable, top=3, budget=150)
            for image, (others, evidence) in zip(some, answers, strict=True):
                for other, amounts in zip(others, evidence, strict=True):
                    if other != image:
                        ends = sorted(Path(collection.subject(i).path) for i in (image, other))
                        yield tuple(ends), amounts.max()


def chance_cases(folder, photos, count):
    """The different photos that look most alike to the index, in full size and as tiny pictures."""
    (folder / "tiny").mkdir(parents=True)
    found = dict(_best_answers(folder / "work", photos))
    copied = {path for pair, evidence in found.items() if evidence >= COPIES for path in pair}
    single = sorted({path for pair in found for path in pair} - copied)
    for number, path in enumerate(single):
        small = Image.open(path).convert("RGB").resize((32, 32), Image.Resampling.LANCZOS)
        small.save(folder / "tiny" / f"{number}.png")
    tiny = dict(_best_answers(folder / "tiny-work", [folder / "tiny"]))
    return [
        Case(kind, pair, None, (UNRELATED,), (UNRELATED,))
        for kind, pairs, most in (("chance", found, count), ("tiny chance", tiny, count // 3))
        for pair in sorted((p for p in pairs if copied.isdisjoint(p)), key=pairs.get)[-most:]
    ]
