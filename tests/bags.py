"""Made-up bags of words, and work folders that hold them."""

from dataclasses import dataclass, replace

import numpy as np
from driver import Inline

from pmh_cli.base.graph import pair_ends, pair_keys
from pmh_cli.base.settings import Settings
from pmh_cli.commands.eval import Candidates
from pmh_cli.features.descriptors import pack
from pmh_cli.minhash.collisions import PAIR, ends
from pmh_cli.stages.mine import update_lists
from pmh_cli.stages.search.asking import votes_for
from pmh_cli.store.features import IMAGE, FeatureShard, Packed, write_features
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file, stamp_of
from pmh_cli.store.words import words_stamp, write_vocabulary, write_words
from pmh_cli.words.bags import Bags
from pmh_cli.words.inverted import SURE, Audience, Effort, Questions, poses_of
from pmh_cli.words.quantising import flipped
from pmh_cli.words.vocabulary import SCALE, Vocabulary
from pmh_cli.workers.context import Context

SIDE = 240.0
WORDS = 4096
IDF = np.random.default_rng(0).uniform(0.5, 8, WORDS).astype(np.float32)


@dataclass
class Picture:
    words: np.ndarray
    flips: np.ndarray
    signatures: np.ndarray
    points: np.ndarray

    def only(self, chosen):
        return Picture(*(array[chosen] for array in vars(self).values()))

    def __add__(self, other):
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Picture(*map(np.concatenate, pairs))

    def resigned(self, rng):
        """The same words in the same places, from unrelated descriptors."""
        return replace(self, signatures=rng.integers(0, 2**64, len(self.words), np.uint64))


def picture(rng, features=300, words=WORDS):
    points = rng.uniform((0, 0, 4, 0), (SIDE, SIDE, 9, 2 * np.pi), (features, 4))
    stored = Packed.of((SIDE, SIDE), np.array([0, features]), points, None)
    return Picture(
        rng.integers(0, words, features, np.uint32),
        rng.integers(0, 2, features, np.uint8),
        rng.integers(0, 2**64, features, np.uint64),
        stored.unpacked()[2],
    )


def bags_of(pictures, first=0):
    ordered = [one.only(np.argsort(one.words, kind="stable")) for one in pictures]
    return Bags(
        first + np.arange(len(pictures)),
        np.full((len(pictures), 2), SIDE, np.float32),
        np.cumsum([0, *(len(one.words) for one in pictures)]),
        *map(np.concatenate, zip(*(vars(one).values() for one in ordered), strict=True)),
    )


def add_shard(work, pictures, first):
    """Every word lies at 3.5, so a value of 4 sets a bit of the signature, and 3 clears it."""
    bags, images = bags_of(pictures, first), np.zeros(len(pictures), IMAGE)
    bits = np.unpackbits(bags.signatures.view(np.uint8), bitorder="little").reshape(-1, 64)
    packed = Packed.of(bags.frames, bags.offsets, bags.points, flipped(pack(3 + bits), bags.flips))
    images["id"], images["frame"] = bags.ids, packed.frames
    shard = FeatureShard(images, [""] * len(images), np.zeros((len(images), 1), np.uint8), packed)
    write_features(path := work.shard("features", first), shard, {"words": stamp_of(bags.words)})
    stamp = words_stamp(open_file(path), open_file(work.file("vocabulary")))
    write_words(work.shard("words", first), stamp, bags.words, bags.flips)


def context(folder, pictures, shard=256, **settings):
    work, leaves = WorkFolder(folder), np.full((64, WORDS // 64, 64), 3.5 * SCALE, np.uint8)
    vocabulary = Vocabulary(leaves[:, 0], leaves, IDF)
    write_vocabulary(work.file("vocabulary"), vocabulary, {"mean_words": 300})
    for first in range(0, len(pictures), shard):
        add_shard(work, pictures[first : first + shard], first)
    return Context(work, Settings(**settings), Inline(), 1 << 28)


def votes(work, pictures, answering, *, places=8, top=9, varied=False, groups=None, own=-1):
    """For each picture: the images that win its votes, best first, with weight and handedness."""
    bags, effort = bags_of(pictures), Effort((1,), places, top, varied)
    features = np.arange(len(bags.words), dtype=np.int32)
    sure = np.tile(np.arange(SURE, dtype=np.uint8), (len(features), 1))
    questions = Questions(features, bags.words, bags.flips, bags.signatures, sure)
    questions = questions.take(bags.words.argsort(kind="stable"))
    poses, own = poses_of(bags.frames, bags.offsets, bags.points), np.full(len(bags), own)
    audience = Audience(answering, np.arange(len(answering)) if groups is None else groups)
    found = votes_for(work, questions, poses, bags.offsets, own, audience, effort)
    return [
        {int(v["image"]): (int(v["weight"]), bool(v["mirrored"])) for v in row if v["weight"]}
        for row in found
    ]


def listed_pairs(ctx, live, side=None):
    """The pairs that the mine stage lists for these images, if it starts from nothing."""
    meta = update_lists(ctx, np.where(live, 3 if side is None else side, 0).astype(np.uint32))
    lists = [file.read("pairs") for file in ctx.work.opened("candidates").values()]
    pairs = np.concatenate([np.empty(0, PAIR), *lists])
    keys, rows = np.unique(pair_keys(*ends(pairs)), return_index=True)
    counts = (pairs[name][rows].astype(np.int64) for name in ("collisions", "score"))
    return Candidates(*pair_ends(keys), *counts, meta["colliding"])
