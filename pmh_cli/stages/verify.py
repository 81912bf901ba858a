"""Stage 7, verify: the candidates in, `verdicts.h5` out, and `details.h5` for `--level any`.

Candidates are screened by their words, and the promising ones are verified in rounds. Completion
then adds more candidates, and the rounds go on. Links that rest on a template or a form become
details.

None of that depends on the level. `--level any` goes on from there with a second pass, in which
details must be sure, and images get a closer look.
"""

from pathlib import Path

import numpy as np

from pmh_cli.groups import forms
from pmh_cli.groups.templates import find_holes, find_templates, witnesses
from pmh_cli.records import RULES_VERSION, VIEWS_VERSION
from pmh_cli.records.pairs import ORDINARY, REFERENCE, in_one_video, pair_ends, pair_keys
from pmh_cli.records.verdicts import (
    CANDIDATE,
    DETAIL,
    EVERYWHERE,
    OVERLAP,
    UNVERIFIED,
    VERDICT,
    Window,
)
from pmh_cli.settings import Settings
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file, stamp_of, try_open, write_file
from pmh_cli.tasks.compiling import compile_kernels
from pmh_cli.tasks.completion import CLOSER, DEEP, PLAIN, Asking, Search, complete, regions
from pmh_cli.tasks.context import Context
from pmh_cli.tasks.fillings import like_fillings
from pmh_cli.tasks.rounds import Rounds
from pmh_cli.tasks.screening import Screener
from pmh_cli.tasks.verification import Verifier
from pmh_cli.verify import searchers
from pmh_cli.verify.schedule import ENOUGH_EVIDENCE
from pmh_cli.version import __version__


def run(ctx: Context, collection: Collection) -> int:
    """Returns the number of pairs that were compared for the first time."""
    work, settings = ctx.work, ctx.settings
    if is_current(work, settings):
        return 0
    compile_kernels(ctx)
    stage = _Stage(ctx, collection)
    if settings.verify:
        stage.verify(work.file("verdicts"), details=False)
        if settings.level == "any":
            stage.verify(work.file("details"), details=True)
    else:
        verdicts = np.zeros(len(stage.candidates), VERDICT)
        verdicts["a"], verdicts["b"] = pair_ends(stage.candidates["key"])
        verdicts["relation"] = UNVERIFIED
        stage.write(work.file("verdicts"), verdicts)
    stage.verifier.store.tidy(collection.catalog.live)
    stage.verifier.warn()
    return stage.verifier.computed


def is_current(work: WorkFolder, settings: Settings) -> bool:
    paths, stamp = (work.file("verdicts"), work.verdicts(settings)), _stamp(work, settings)
    return all(try_open(path, stamp) for path in paths)


def _stamp(work: WorkFolder, settings: Settings) -> str:
    candidates = open_file(work.file("candidates"))
    rules = (RULES_VERSION, VIEWS_VERSION) if settings.views else RULES_VERSION
    return stamp_of(candidates.stamp, _linking(work, settings), rules)


def _linking(work: WorkFolder, settings: Settings) -> str:
    """A stamp of the user's choices. Under other ones, nothing of an earlier run is built on."""
    vocabulary = open_file(work.file("vocabulary"))
    given = [vocabulary.stamp] if vocabulary.meta["given"] else []
    return stamp_of(*settings.of_linking(), __version__, *given)


class _Stage:
    def __init__(self, ctx: Context, collection: Collection) -> None:
        self._ctx, self._collection = ctx, collection
        self._linking = _linking(ctx.work, ctx.settings)
        self._mined = open_file(ctx.work.file("candidates"))
        self._screener, self.verifier = Screener(ctx, collection), Verifier(ctx, collection)
        self._rounds, self._screened = Rounds(ctx, collection, self.verifier), 0
        self._answers = np.empty(0, CANDIDATE)  # of completion
        self.candidates = self._promising()

    def _promising(self) -> np.ndarray:
        settings, found = self._ctx.settings, [self._screener.screen(self._mined.read("near"))]
        found[0]["near"] = True
        for some in self._screener.screen_lists():
            self._screened += len(some)
            promising = some["evidence"].max(axis=1, initial=0) >= ENOUGH_EVIDENCE
            found.append(some[(promising | (not settings.verify)) & self._is_similar(some)])
        candidates = _distinct(np.concatenate(found))
        return candidates[~in_one_video(candidates["key"], self._collection.catalog.videos)]

    def verify(self, path: Path, *, details: bool) -> None:
        """One pass, whose verdicts go to this file."""
        settings, rounds, usable = self._ctx.settings, self._rounds, self._collection.usable
        self.verifier.details = details
        if details:
            rounds.forget_details()
        rounds.verify(self.candidates, details=details)
        earlier = self._linked_before(path)
        earlier = self._screener.screen(earlier[self._is_allowed(earlier)])
        if details:
            images = searchers.closer(usable, self._collection.sizes, settings)
            self._beyond_sketches(CLOSER, images, self._answers, earlier)
        else:
            images = searchers.plain(usable, self.candidates, settings)
            self._beyond_sketches(PLAIN, images, earlier)
            if searchers.is_large(usable, settings):
                self._beyond_sketches(DEEP, searchers.deep(rounds.settled, len(usable)))
        labels = forms.forms_of(rounds.verdicts, self.candidates, len(usable))
        alike = like_fillings(self.verifier, self._collection, labels, rounds.groups)
        rounds.verify_all(self._screener.screen(alike[self._is_allowed(alike)]))
        asked = forms.witnesses(rounds.verdicts)
        if settings.cross_only:
            asked = np.union1d(asked, witnesses(rounds.verdicts))
        asked = np.setdiff1d(asked, rounds.tried)
        self.write(path, rounds.outcome(self.verifier.verify(self._screener.screen(asked))))

    def write(self, path: Path, verdicts: np.ndarray) -> None:
        settings, linked = self._ctx.settings, pair_keys(verdicts["a"], verdicts["b"])
        arrays = {
            "verdicts": verdicts,
            "similarities": self._screener.screen(linked)["similarity"],
            "linked": linked[verdicts["relation"] < DETAIL + settings.views],
        }
        counts = {
            "candidates": self._mined.meta["colliding"],
            "screened": self._screened + len(self._answers),
            "verified": len(np.unique(self._rounds.tried)),
        }
        stamp = _stamp(self._ctx.work, settings)
        if self.verifier.problems:  # verdicts that lack a comparison never count as up to date
            stamp = stamp_of(stamp, self.verifier.problems, verdicts)
        meta = {"counts": counts, "matching": self._linking, "uncompared": self.verifier.problems}
        if not try_open(path, stamp):
            write_file(path, "verdicts", stamp, arrays, meta)

    def _beyond_sketches(self, search: Search, images: np.ndarray, *others: np.ndarray) -> None:
        """Verifies what these images find by completion, and the `others`, which are CANDIDATE."""
        ctx, rounds, settled = self._ctx, self._rounds, self._rounds.settled
        settings, holes = ctx.settings, find_holes(rounds.verdicts)
        windows = holes.windows(find_templates(rounds.verdicts, self._collection.catalog.videos))
        windowed = np.array(list(windows), np.int64)

        def window_of(image: int) -> Window | None:
            return windows.get(image, EVERYWHERE if search == CLOSER else None)

        # Completion would bring back the pairs that --min-collisions is there to leave out.
        if settings.expand and settings.features and settings.min_collisions == 1:
            own = windowed[:0] if search == DEEP else windowed
            usable, sizes = self._collection.usable, self._collection.sizes
            if search == PLAIN and not searchers.is_large(usable, settings):
                own = np.union1d(own, searchers.squeezed(settled, usable, sizes))
            whole = dict.fromkeys(own.tolist(), EVERYWHERE)
            asking = Asking(
                search, images, own, regions(settled, holes), lambda n: window_of(n) or whole.get(n)
            )
            found = complete(ctx, self._collection, asking, rounds.groups, self._linking)
            others = (found, *others)
        found = np.concatenate([np.empty(0, CANDIDATE), *others])
        found = _distinct(found[self._is_allowed(found["key"])])
        self._answers = _distinct(np.concatenate([found, self._answers]))
        # A detail is worth a second look only for what is in a window.
        has_window = np.isin([settled["a"], settled["b"]], windowed).any(axis=0)
        known = settled["relation"] <= np.where(has_window, OVERLAP, DETAIL)
        found = found[~np.isin(found["key"], pair_keys(settled["a"], settled["b"])[known])]
        if settings.min_similarity:
            found = found[self._is_similar(self._screener.screen(found["key"]))]
        rounds.verify(found, window_of=window_of)

    def _linked_before(self, path: Path) -> np.ndarray:
        """These stay candidates, so that new images cannot crowd an old link out."""
        file = try_open(path) or try_open(self._ctx.work.file("finished"))  # as in version 1
        usable = file and file.meta.get("matching") == self._linking
        return file.read("linked") if file and usable else np.empty(0, np.int64)

    def _is_similar(self, screened: np.ndarray) -> np.ndarray:
        """Key frames of two videos are seldom of one moment, so their pixels alone decide."""
        videos, settings = self._collection.catalog.videos, self._ctx.settings
        frames = np.all([videos[ids] > 0 for ids in pair_ends(screened["key"])], axis=0)
        return (screened["similarity"] >= settings.min_similarity) | (frames & settings.verify)

    def _is_allowed(self, keys: np.ndarray) -> np.ndarray:
        sides = np.append(self._collection.usable_sides, np.uint8(0))
        a, b = (sides[np.minimum(ids, len(sides) - 1)] for ids in pair_ends(keys))
        return (a > 0) & (b > 0) & (a | b == ORDINARY | REFERENCE)


def _distinct(candidates: np.ndarray) -> np.ndarray:
    """The first of each pair, by key."""
    return candidates[np.unique(candidates["key"], return_index=True)[1]]
