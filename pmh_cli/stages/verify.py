"""Stage 7, verify: `candidates.h5` in, `verdicts.h5` out.

Candidates are screened by their words, and the promising ones are verified in rounds. Completion
then adds more candidates, and the rounds go on. Links that rest on a template become details.
"""

import numpy as np

from pmh_cli.groups.templates import find_holes, find_templates, witnesses
from pmh_cli.records import RULES_VERSION
from pmh_cli.records.pairs import ORDINARY, REFERENCE, pair_ends, pair_keys
from pmh_cli.records.verdicts import (
    CANDIDATE,
    DETAIL,
    EVERYWHERE,
    OVERLAP,
    UNRELATED,
    UNVERIFIED,
    VERDICT,
    Window,
)
from pmh_cli.settings import Settings
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file, stamp_of, try_open, write_file
from pmh_cli.tasks.compiling import compile_kernels
from pmh_cli.tasks.completion import complete
from pmh_cli.tasks.context import Context
from pmh_cli.tasks.rounds import Rounds
from pmh_cli.tasks.screening import Screener
from pmh_cli.tasks.verification import Verifier
from pmh_cli.verify.schedule import ENOUGH_EVIDENCE
from pmh_cli.version import __version__


def run(ctx: Context, collection: Collection) -> int:
    """Returns the number of pairs that were compared for the first time."""
    work, settings = ctx.work, ctx.settings
    if is_current(work, settings):
        return 0
    compile_kernels(ctx)
    mined, linking = open_file(work.file("candidates")), _linking(work, settings)
    keys, near = mined.read("keys"), mined.read("near")
    screener, verifier = Screener(ctx, collection), Verifier(ctx, collection)
    candidates = screener.screen(keys)
    candidates["near"] = np.isin(keys, near)
    promising = candidates["evidence"].max(axis=1, initial=0) >= ENOUGH_EVIDENCE
    similar = candidates["similarity"] >= settings.min_similarity
    candidates = candidates[
        ((promising | (not settings.verify)) & similar) | (candidates["near"] > 0)
    ]
    if settings.verify:
        rounds = Rounds(ctx, collection, verifier)
        rounds.verify(candidates, details=settings.level == "any")
        keys = np.union1d(keys, _beyond_sketches(ctx, collection, screener, rounds, linking))
        asked = witnesses(rounds.verdicts) if settings.cross_only else keys[:0]
        verdicts = rounds.outcome(verifier.verify(screener.screen(asked)))
    else:
        ends = pair_ends(candidates["key"])
        verdicts = np.zeros(len(ends[0]), VERDICT)
        (verdicts["a"], verdicts["b"]), verdicts["relation"] = ends, UNVERIFIED
    verifier.store.tidy(collection.catalog.live)
    verifier.warn()

    related = verdicts[verdicts["relation"] != UNRELATED]
    linked = pair_keys(related["a"], related["b"])
    arrays = {
        "verdicts": related,
        "similarities": screener.screen(linked)["similarity"],
        "linked": np.unique(linked[related["relation"] < DETAIL + settings.views]),
    }
    counts = {"candidates": mined.meta["colliding"], "screened": len(keys)}
    counts["verified"] = len(verdicts) if settings.verify else 0
    stamp = _stamp(work, settings)
    if verifier.problems:  # verdicts that lack a comparison never count as up to date
        stamp = stamp_of(stamp, verifier.problems, related)
    meta = {"counts": counts, "matching": linking}
    write_file(work.file("verdicts"), "verdicts", stamp, arrays, meta)
    return verifier.computed


def is_current(work: WorkFolder, settings: Settings) -> bool:
    return try_open(work.file("verdicts"), _stamp(work, settings)) is not None


def _stamp(work: WorkFolder, settings: Settings) -> str:
    candidates = open_file(work.file("candidates"))
    details = settings.level == "any"
    return stamp_of(candidates.stamp, _linking(work, settings), details, RULES_VERSION)


def _linking(work: WorkFolder, settings: Settings) -> str:
    """A stamp of the user's choices. Under other ones, nothing of an earlier run is built on."""
    vocabulary = open_file(work.file("vocabulary"))
    given = [vocabulary.stamp] if vocabulary.meta["given"] else []
    return stamp_of(*settings.of_linking(), __version__, *given)


def _linked_before(work: WorkFolder, linking: str) -> np.ndarray:
    """These stay candidates, so that new images cannot crowd an old link out."""
    file = try_open(work.file("verdicts")) or try_open(work.file("finished"))  # as in version 1
    usable = file and file.meta.get("matching") == linking
    return file.read("linked") if file and usable else np.empty(0, np.int64)


def _is_allowed(keys: np.ndarray, collection: Collection) -> np.ndarray:
    allowed: np.ndarray = np.isin(pair_ends(keys), np.flatnonzero(collection.usable)).min(axis=0)
    if (sides := collection.sides) is not None:
        a, b = pair_ends(keys[allowed])
        allowed[allowed] = sides[a] | sides[b] == ORDINARY | REFERENCE
    return allowed


def _beyond_sketches(
    ctx: Context, collection: Collection, screener: Screener, rounds: Rounds, linking: str
) -> np.ndarray:
    """Verifies the answers of completion and the links of the last run, and returns their keys."""
    settings, holes, settled = ctx.settings, find_holes(rounds.verdicts), rounds.settled
    windows = holes.windows(find_templates(rounds.verdicts))
    elsewhere = EVERYWHERE if settings.level == "any" else None

    def window_of(image: int) -> Window | None:
        return windows.get(image, elsewhere)

    found = np.empty(0, CANDIDATE)
    # Completion would bring back the pairs that --min-collisions is there to leave out.
    if settings.expand and settings.features and settings.min_collisions == 1:
        found = complete(ctx, collection, settled, rounds.groups, holes, windows, linking)
        found = found[_is_allowed(found["key"], collection)]
    earlier = np.setdiff1d(_linked_before(ctx.work, linking), found["key"])
    found = np.concatenate([found, screener.screen(earlier[_is_allowed(earlier, collection)])])
    # A detail is worth a second look only for what is in a window.
    has_window = np.isin([settled["a"], settled["b"]], list(windows)).any(axis=0)
    known = settled[settled["relation"] <= np.where(has_window, OVERLAP, DETAIL)]
    found = found[~np.isin(found["key"], pair_keys(known["a"], known["b"]))]
    if settings.min_similarity:
        found = found[screener.screen(found["key"])["similarity"] >= settings.min_similarity]
    rounds.verify(found[np.argsort(found["key"])], window_of=window_of)
    return found["key"]
