"""The cases that the model is fitted on, as files: made pairs, retakes, and chance matches.

A case follows from the seed, its kind and its number alone.
"""

import multiprocessing
import zlib
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

from pmh_cli.base.config import Request
from pmh_cli.commands.pipeline import run_stages, session
from pmh_cli.commands.status import require_before
from pmh_cli.stages.search.asking import answers_for
from pmh_cli.stages.search.batches import EFFORT
from pmh_cli.store.collection import features_of
from pmh_cli.words.inverted import Audience
from pmh_cli.workers.machine import usable_cores
from scripts.model import training_pairs, training_papers, training_retakes
from scripts.model.training_pairs import DETAIL, PICTURE, UNRELATED
from scripts.samples import relation_pairs
from scripts.samples import repost_edits as edits

COPIES = 90  # evidence from which two of the given photos may be versions of one
BY_RELATION = {"detail": (DETAIL,), "unrelated": (UNRELATED,)}
# The kinds that lie near a border of the model's come more often.
RELATION_KINDS = [
    kind
    for kind in relation_pairs.KINDS
    for _ in range({"detail": 9, "overlap": 2, "unrelated": 2}.get(kind.relation, 1))
]
_KINDS = training_pairs.KINDS | training_retakes.KINDS
_MADE = {kind.__name__: kind for kind in _KINDS}
PAPERS = {kind.__name__: kind for kind in training_papers.KINDS}
_NOT_ON_ONE_PLANE = ("retake", "real retake", "framed", "framed portrait", "other_filling")
# How often each kind comes.
SHARES = {kind.__name__: n for kind, n in (_KINDS | training_papers.KINDS).items()}
OF_PEOPLE = {"real retake": 8, "portrait": 3, "framed portrait": 2}
SHARES |= {"relation": 18} | OF_PEOPLE


class Case(NamedTuple):
    kind: str
    paths: tuple[Path, Path]
    homography: np.ndarray | None  # None: the fit with the most inliers is the true one
    shares: tuple[str, ...]  # as in training_pairs.Pair
    otherwise: tuple[str, ...]


def on_all_cores(function, items, chunk=16):
    with multiprocessing.get_context("spawn").Pool(usable_cores()) as pool:
        return pool.starmap(function, items, chunk)


def _in_a_studio(path, tone, rng):
    """The crop of that photo, with its surroundings nearly gone."""
    image = Image.open(Path(path).parents[1] / "Faces_easy" / Path(path).name).convert("RGB")
    mask, (width, height) = Image.new("L", image.size, int(rng.integers(50))), image.size
    ImageDraw.Draw(mask).ellipse((0.14 * width, -0.03 * height, 0.86 * width, 1.15 * height), 255)
    ground = Image.new("RGB", image.size, tone)
    return edits.whole(Image.composite(image, ground, mask.filter(ImageFilter.GaussianBlur(8))))


def _of_a_person(kind, part, rng, photos):
    """Two photos of one person; or one of them, reposted or hung on a wall."""
    paths = part.people[rng.integers(len(part.people))]
    first = paths[rng.integers(len(paths))]
    second = rng.choice([path for path in paths if Path(path).name != Path(first).name])
    a, b = (edits.whole(Image.open(path).convert("RGB")) for path in (first, second))
    if rng.random() < 0.35:
        tone = (int(rng.choice([5, 20, rng.integers(256)])),) * 3
        a, b = (_in_a_studio(path, tone, rng) for path in (first, second))
    if kind == "portrait":
        return training_pairs.Pair(a, edits.chain(a, rng, photos, rng.integers(1, 4)), (PICTURE,))
    if kind == "framed portrait":
        return training_retakes.framed(rng, chain([a.image], photos))
    if rng.random() < 0.3:  # so that the model knows them by more than these pictures' size
        a, b = (edits.resized(one, one.image.size * rng.uniform(0.5, 1, 1)) for one in (a, b))
    b = edits.chain(b, rng, photos, int(rng.random() < 0.3))
    return training_pairs.Pair(a, b, (DETAIL,), (UNRELATED, DETAIL))


def made_case(folder, part, seed, kind, number):
    """The sources of photos take turns, and the generator has every fifth."""
    rng = np.random.default_rng([seed, zlib.crc32(f"{part.name} {kind}".encode()), number])
    source = (*part.sources, *part.sources, None)[rng.integers(2 * len(part.sources) + 1)]
    photos = relation_pairs.Photos(paths=source).draw(rng)
    paths = tuple(folder / f"{kind} {number}{end}.jpg" for end in "ab")
    if kind == "relation":
        made = RELATION_KINDS[number % len(RELATION_KINDS)]
        for path, one in zip(paths, made.make(photos, rng), strict=True):
            path.write_bytes(one if isinstance(one, bytes) else relation_pairs.encoded(one))
        otherwise = (UNRELATED, DETAIL) if made.relation in BY_RELATION else ()
        return Case(made.name, paths, None, BY_RELATION.get(made.relation, (PICTURE,)), otherwise)
    if kind in _MADE:
        pair = _MADE[kind](rng, photos)
    elif kind in PAPERS:
        pair = PAPERS[kind](rng, photos, part.shops)
    else:
        pair = _of_a_person(kind, part, rng, photos)
    for path, shown in zip(paths, pair[:2], strict=True):
        shown.image.save(path, quality=70 + number % 23)
    homography = None if kind in _NOT_ON_ONE_PLANE else pair.homography
    return Case(kind, paths, homography, pair.shares, pair.otherwise)


def _best_answers(work, roots):
    """For each image's path: the paths that its query finds first, and the evidence for them."""
    run_stages(Request(work, roots), ["extract", "vocab", "index"])
    with session(Request(work), ["hash"]) as (ctx, _):
        collection = require_before("hash", ctx.work, ctx.settings)
        ids, audience = np.flatnonzero(collection.usable), np.arange(len(collection.usable))
        for some in np.array_split(ids, len(ids) // 256 + 1):
            asking = [features_of(collection.stored_image(image)) for image in some]
            found = answers_for(
                ctx.work, asking, some, Audience(collection.usable, audience), EFFORT
            )
            for image, answers in zip(some, found[:, :2], strict=True):
                for other, amounts in answers[answers["evidence"].any(axis=1)]:
                    ends = sorted(Path(collection.stored_image(i).path) for i in (image, other))
                    yield tuple(ends), amounts.max()


def chance_cases(folder, part, count):
    """The different photos that look most alike to the index, in full size and as tiny pictures."""
    (folder / "tiny").mkdir(parents=True, exist_ok=True)
    found = dict(_best_answers(folder / "work", [path for some in part.sources for path in some]))
    copied = {path for pair, evidence in found.items() if evidence >= COPIES for path in pair}
    single = sorted({path for pair in found for path in pair} - copied)
    for number, path in enumerate(single):
        small = Image.open(path).convert("RGB").resize((32, 32), Image.Resampling.LANCZOS)
        small.save(folder / "tiny" / f"{number}.png")
    tiny = dict(_best_answers(folder / "tiny-work", [str(folder / "tiny")]))
    return [
        Case(kind, pair, None, (UNRELATED,), (UNRELATED,))
        for kind, pairs, most in (("chance", found, count), ("tiny chance", tiny, count // 3))
        for pair in sorted((p for p in pairs if copied.isdisjoint(p)), key=pairs.get)[-most:]
    ]
