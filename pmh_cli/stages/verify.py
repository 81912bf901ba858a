"""Stage 7, verify: `candidates.h5` in, `verdicts.h5` out.

Candidates are screened by their words, and the promising ones are verified in rounds. Completion
then adds more candidates, and the rounds go on. Links that rest on a template become details.
"""

import numpy as np

from pmh_cli.groups.templates import find_holes, witnesses
from pmh_cli.records import RULES_VERSION
from pmh_cli.records.pairs import ORDINARY, REFERENCE, pair_ends, pair_keys
from pmh_cli.records.verdicts import DETAIL, EVERYWHERE, UNRELATED, UNVERIFIED, VERDICT, Window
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

    def screened(keys: np.ndarray) -> np.ndarray:
        found = screener.screen(keys)
        found["near"] = np.isin(keys, near)
        promising = found["evidence"].max(axis=1, initial=0) >= ENOUGH_EVIDENCE
        promising |= np.isin(keys, earlier) | (not settings.verify)
        similar = found["similarity"] >= settings.min_similarity
        return found[(promising & similar) | (found["near"] > 0)]

    earlier = _still_allowed(_linked_before(work, linking), collection)
    keys = np.union1d(keys, earlier)
    if settings.verify:
        rounds = Rounds(ctx, collection, verifier)
        rounds.verify(screened(keys), details=settings.level == "any")
        # Completion would bring back the pairs that --min-collisions is there to leave out.
        if settings.expand and settings.features and settings.min_collisions == 1:
            keys = np.union1d(keys, _complete(ctx, collection, screener, rounds, linking))
        asked = witnesses(rounds.verdicts) if settings.cross_only else keys[:0]
        verdicts = rounds.outcome(verifier.verify(screener.screen(asked)))
    else:
        ends = pair_ends(screened(keys)["key"])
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


def _still_allowed(keys: np.ndarray, collection: Collection) -> np.ndarray:
    keys = keys[np.isin(pair_ends(keys), np.flatnonzero(collection.usable)).all(axis=0)]
    (a, b), sides = pair_ends(keys), collection.sides
    return keys if sides is None else keys[sides[a] | sides[b] == ORDINARY | REFERENCE]


def _complete(
    ctx: Context, collection: Collection, screener: Screener, rounds: Rounds, linking: str
) -> np.ndarray:
    """Verifies the answers of completion, and returns their keys."""
    holes = find_holes(rounds.verdicts)
    windows, elsewhere = holes.windows(), EVERYWHERE if ctx.settings.level == "any" else None

    def window_of(image: int) -> Window | None:
        return windows.get(image, elsewhere)

    answers = complete(ctx, collection, rounds.settled, rounds.groups, holes, window_of, linking)
    answers = answers[np.isin(answers["key"], _still_allowed(answers["key"], collection))]
    # A detail is worth a second look only for what is in a window.
    details = rounds.settled[rounds.settled["relation"] == DETAIL]
    details = details[~np.isin([details["a"], details["b"]], list(windows)).any(axis=0)]
    answers = answers[~np.isin(answers["key"], pair_keys(details["a"], details["b"]))]
    if least := ctx.settings.min_similarity:
        answers = answers[screener.screen(answers["key"])["similarity"] >= least]
    rounds.verify(answers, window_of=window_of)
    return answers["key"]
