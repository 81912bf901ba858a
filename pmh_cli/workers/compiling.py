"""Compiling the kernels on all cores, the first time that pmh runs.

Left alone, every worker would compile each kernel when it first needs it, all at the same time.
Here each worker takes other kernels, by running them on a made-up picture, and leaves them in
numba's cache for the rest. A kernel that is missed here is still compiled when it is needed.

The extractor's come first and apart, so that extraction need not wait for the others.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from pmh_cli.base.settings import Settings
from pmh_cli.base.text import log
from pmh_cli.words.bags import Bags
from pmh_cli.words.inverted import Questions
from pmh_cli.workers.context import Context

if TYPE_CHECKING:
    from pmh_cli.matching.picture import Picture

_SIDE, _FEATURES = 64, 64

Part = Callable[[Settings], None]


def compile_extractor(ctx: Context) -> None:
    _compile(ctx, "extractor", _EXTRACTOR, "code that finds features")


def compile_kernels(ctx: Context) -> None:
    compile_extractor(ctx)
    _compile(ctx, "rest", _REST, "code that searches and compares")


def _compile(ctx: Context, mark: str, parts: Sequence[Part], what: str) -> None:
    """Does nothing if they are in the cache, or if the workers cannot share one."""
    if not (ctx.settings.features and ctx.executor.on_one_machine):
        return
    # All workers are asked, so that they load numba at the same time.
    if all(ctx.map(_is_missing, [mark] * min(ctx.executor.workers, len(_REST)), "starting")):
        log.info("Compiling the %s. This is done once on a machine, and takes seconds.", what)
        ctx.map(partial(_run, ctx.settings), parts, "compiling")
        ctx.map(_leave, [mark], "compiling")


def load_decoders() -> None:
    import pmh_cli.features.extraction  # noqa: F401


@lru_cache(maxsize=1)
def load_extractor(settings: Settings) -> None:
    """So that loading or compiling it does not count towards an image's time limit."""
    from pmh_cli.features.extraction import describe

    describe(_grey(), settings)


def load_verification(settings: Settings) -> None:
    """For a worker that has nothing to do yet. It compiles nothing, which would hold it up."""
    import pmh_cli.matching.whole_pair  # noqa: F401

    if settings.features and not _is_missing("rest"):
        for part in (_screening, _matching, _pixels):
            part(settings)


def _is_missing(mark: str) -> bool:
    from pmh_cli.base.compiled import is_missing

    return is_missing(mark)


def _leave(mark: str) -> None:
    from pmh_cli.base.compiled import MARKS

    MARKS[mark]()


def _run(settings: Settings, part: Part) -> None:
    part(settings)


def _grey() -> np.ndarray:
    return np.random.default_rng(0).integers(0, 256, (_SIDE, _SIDE), np.uint8)


def _features() -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    points = rng.uniform(1, (_SIDE - 1, _SIDE - 1, 9, 6), (_FEATURES, 4)).astype(np.float32)
    return points, rng.integers(0, 2**64, (_FEATURES, 3), np.uint64)


def _bags() -> Bags:
    words, frames = np.arange(_FEATURES, dtype=np.uint32), np.full((1, 2), _SIDE, np.float32)
    features = (words, np.zeros(_FEATURES, np.uint8), words.astype(np.uint64), _features()[0])
    return Bags(np.zeros(1, np.int64), frames, np.array([0, _FEATURES]), *features)


def _picture() -> "Picture":
    from pmh_cli.features.extraction import Features
    from pmh_cli.matching.picture import Picture

    return Picture("", (_SIDE, _SIDE), Features((_SIDE, _SIDE), *_features()), loaded=_grey())


def _finding(settings: Settings) -> None:
    from pmh_cli.features.quick_sift.extrema import strongest_spots
    from pmh_cli.features.quick_sift.pyramid import build_pyramid

    strongest_spots(build_pyramid(_grey(), settings.layers), _FEATURES)


def _describing(settings: Settings) -> None:
    from pmh_cli.features.projection import project
    from pmh_cli.features.quick_sift.descriptor import descriptors
    from pmh_cli.features.quick_sift.extrema import MERIT
    from pmh_cli.features.quick_sift.orientation import oriented
    from pmh_cli.features.quick_sift.pyramid import Pyramid

    empty = Pyramid(np.zeros(0, np.uint16), np.zeros((0, 3), np.int64), settings.layers)
    project(descriptors(empty, oriented(empty, np.zeros((0, MERIT + 1), np.float32), 0)))


def _sketching(settings: Settings) -> None:
    from pmh_cli.minhash.sketcher import Sketcher

    Sketcher(settings, np.ones(_FEATURES, np.float32), _FEATURES).sketch(_bags())


def _mining(_: Settings) -> None:
    from pmh_cli.minhash.buckets import Entries, colliding_pairs, take_entries

    keys, bounds = np.zeros(1, np.uint64), (np.uint64(0), np.uint64(1))
    sketches = Entries(keys, *np.zeros((2, 1), np.uint32))
    take_entries(keys, sketches.signatures, np.zeros(1, np.int64), bounds, tuple(sketches), 0)
    list(colliding_pairs(sketches, np.ones(1, np.uint8), True, 0))


def _screening(_: Settings) -> None:
    from pmh_cli.matching.screen import screen_pairs

    screen_pairs(_bags(), *np.zeros((2, 1), np.int64))


def _matching(_: Settings) -> None:
    from pmh_cli.matching.feature_matches import FeatureMatches
    from pmh_cli.matching.ransac import fit_majority

    for fit in FeatureMatches(_picture(), _picture(), mirrored=False).fits(1):
        fit_majority(fit.a, fit.b)


def _pixels(_: Settings) -> None:
    from pmh_cli.matching.measures import print_share
    from pmh_cli.matching.pixel_agreement import overlay
    from pmh_cli.matching.shared_region import shared_region

    picture, spots = _picture(), _features()[0][:, :2]
    if shown := overlay(_grey(), _grey(), np.eye(3), np.zeros(2)):
        shared_region(picture, picture, shown, spots)
    print_share(picture, spots)


def _words(settings: Settings) -> None:
    from pmh_cli.minhash.estimate import Estimator
    from pmh_cli.words.quantising import quantise
    from pmh_cli.words.vocabulary import Vocabulary

    quantise(Vocabulary.blank(), _features()[1], (1,))
    Estimator(settings, np.ones(_FEATURES, np.float32)).minhashes(_bags())


def _searching(_: Settings) -> None:
    from pmh_cli.words.inverting import invert
    from pmh_cli.words.nearest import Matches, add_nearest, joined

    bags, ones, own = _bags(), np.ones(_FEATURES, np.int64), np.zeros(1, np.int64)
    lists = joined([invert(0, _FEATURES, [bags])], own, ones[:1], np.ones(1, bool))
    owners = np.zeros(1, np.int32)
    questions = Questions(
        owners, bags.words, bags.flips, bags.signatures, np.zeros((1, 1), np.uint8)
    )
    add_nearest(Matches.with_room(ones), questions, ones, owners, *lists, own, own, 1, True)


def _scoring(_: Settings) -> None:
    from pmh_cli.words.nearest import Matches
    from pmh_cli.words.rescoring import rescore
    from pmh_cli.words.voting import VOTE, vote

    bags, none, (points, packed) = _bags(), np.zeros(0, np.int64), _features()
    vote(Matches.with_room(none), bags.words, none, none, True, np.zeros((0, 1), VOTE))
    side = (bags.frames, bags.offsets, points)
    rescore((*side, packed), (*side, packed), none, none, np.zeros(0, VOTE))


# The slowest first.
_EXTRACTOR = (_finding, _describing)
_REST = (_matching, _scoring, _sketching, _pixels, _screening, _searching, _words, _mining)
