"""Stage 8, verify: the candidates in, `verdicts.h5` out, and `details.h5` for `--level any`.

`_Stage.verify` has the steps:

1. The mined pairs that pass the screen are matched in rounds (`rounds.py`). Each round takes the
   pairs whose link could still change a result (`schedule.py`), and `verifier.py` has the workers
   call `matching` on them. Links that rest on a template or a form become details (`groups`).
2. So are the search's candidates, those of a second search (`second_search.py`), and old links.
3. Papers that are fillings of one form look for their copies (`fillings.py`).
4. A few more pairs are matched as witnesses, which only help to tell details from links.

None of that depends on the level. `--level any` goes on from there with a second pass, in which
details must be sure, and images are matched by finer features.
"""

from pathlib import Path

import numpy as np

from pmh_cli.base.graph import ORDINARY, REFERENCE, distinct_pairs, pair_ends, pair_keys
from pmh_cli.base.pairs import DETAIL, EVERYWHERE, OVERLAP, UNVERIFIED, VERDICT
from pmh_cli.base.settings import Settings
from pmh_cli.base.version import RULES_VERSION, __version__
from pmh_cli.groups import forms, templates
from pmh_cli.stages.mine.screening import Screener
from pmh_cli.stages.verify.fillings import like_fillings
from pmh_cli.stages.verify.rounds import Rounds
from pmh_cli.stages.verify.second_search import holes_of, second_search
from pmh_cli.stages.verify.verifier import Verifier
from pmh_cli.store import migrations
from pmh_cli.store.collection import Collection
from pmh_cli.store.features import has_histograms
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file, stamp_of, try_open, write_file
from pmh_cli.workers.compiling import compile_kernels
from pmh_cli.workers.context import Context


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
    stage.verifier.reader.warn()
    return stage.verifier.computed


def is_current(work: WorkFolder, settings: Settings) -> bool:
    paths, stamp = (work.file("verdicts"), work.verdicts(settings)), _stamp(work, settings)
    return all(try_open(path, stamp) for path in paths)


def _stamp(work: WorkFolder, settings: Settings) -> str:
    searched = open_file(work.file("search"))
    return stamp_of(searched.stamp, _linking(work, settings), RULES_VERSION, str(VERDICT))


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
        self._rounds = Rounds(ctx, collection, self.verifier)
        self._answers = open_file(ctx.work.file("search")).read("candidates")
        self.candidates = self._screener.promising()

    def verify(self, path: Path, *, details: bool) -> None:
        """One pass, whose verdicts go to this file."""
        self.verifier.details = details
        if details:
            self._rounds.forget_details()
        self._rounds.verify(self.candidates, details=details)
        self._beyond_sketches(self._allowed(self._linked_before(path)), details=details)
        self._among_fillings()
        self.write(path, self._rounds.outcome(self._witnesses()))

    def write(self, path: Path, verdicts: np.ndarray) -> None:
        settings, linked = self._ctx.settings, pair_keys(verdicts["a"], verdicts["b"])
        verdicts["similarity"] = self._screener.screen(linked)["similarity"]
        weakest = DETAIL if settings.views else OVERLAP  # of those that stay candidates
        arrays = {"verdicts": verdicts, "linked": linked[verdicts["relation"] <= weakest]}
        counts = {
            "candidates": self._mined.meta["colliding"],
            "screened": self._screener.screened + len(self._answers),
            "verified": len(np.unique(self._rounds.tried)),
        }
        stamp, problems = _stamp(self._ctx.work, settings), self.verifier.reader.problems
        if problems:  # verdicts that lack a comparison never count as up to date
            stamp = stamp_of(stamp, problems, verdicts)
        meta = {"counts": counts, "matching": self._linking, "uncompared": problems}
        if not try_open(path, stamp):
            write_file(path, "verdicts", stamp, arrays, meta)

    def _beyond_sketches(self, earlier: np.ndarray, *, details: bool) -> None:
        """Verifies what both searches find in other groups, and the `earlier` links."""
        ctx, rounds, settled = self._ctx, self._rounds, self._rounds.settled
        holes = holes_of(self._collection, settled)
        if ctx.settings.searches:
            more = second_search(ctx, self._collection, holes, rounds, details=details)
            self._answers = distinct_pairs(np.concatenate([more, self._answers]))
        apart = np.not_equal(*(rounds.groups[ids] for ids in pair_ends(self._answers["key"])))
        found = distinct_pairs(np.concatenate([self._answers[apart], earlier]))
        # A detail is worth matching again only for what is in a hole.
        has_hole = np.isin([settled["a"], settled["b"]], list(holes)).any(axis=0)
        known = settled["relation"] <= np.where(has_hole, OVERLAP, DETAIL)
        found = found[~np.isin(found["key"], pair_keys(settled["a"], settled["b"])[known])]
        if ctx.settings.min_similarity:
            found = found[self._screener.is_similar(self._screener.screen(found["key"]))]
        rounds.verify(found, roi_of=lambda n: holes.get(n, EVERYWHERE if details else None))

    def _among_fillings(self) -> None:
        rounds, collection = self._rounds, self._collection
        labels = forms.forms_of(rounds.verdicts, self.candidates, len(collection.usable))
        alike = like_fillings(self.verifier, collection, labels, rounds.groups)
        rounds.verify_all(self._allowed(alike))

    def _witnesses(self) -> np.ndarray:
        """Verdicts that link nothing, but may show that other links rest on a form or template."""
        asked = forms.witnesses(self._rounds.verdicts)
        if self._ctx.settings.cross_only:
            asked = np.union1d(asked, templates.witnesses(self._rounds.verdicts))
        return self.verifier.verify(self._screener.screen(np.setdiff1d(asked, self._rounds.tried)))

    def _linked_before(self, path: Path) -> np.ndarray:
        """These stay candidates, so that new images cannot crowd an old link out."""
        file = try_open(path) or migrations.earlier_links(self._ctx.work)
        matching = file and file.meta.get("matching")
        usable = file and matching and (matching == self._linking or has_histograms(file))
        return file.read("linked") if file and usable else np.empty(0, np.int64)

    def _allowed(self, keys: np.ndarray) -> np.ndarray:
        """A CANDIDATE for each of these pairs whose images take part, and may be linked."""
        sides = np.append(self._collection.usable_sides, np.uint8(0))  # the last is for unknown ids
        a, b = (sides[np.minimum(ids, len(sides) - 1)] for ids in pair_ends(keys))
        return self._screener.screen(keys[(a > 0) & (b > 0) & (a | b == ORDINARY | REFERENCE)])
