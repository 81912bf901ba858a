"""What a work folder holds, and which stages are up to date."""

from typing import Any

from pmh_cli.base.errors import DamagedError, PmhError, UsageError
from pmh_cli.base.settings import Settings
from pmh_cli.base.text import printable
from pmh_cli.decisions import decide
from pmh_cli.stages import group, index, keep, mine, search, verify, vocab
from pmh_cli.stages import hash as hashing
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import open_file, try_open
from pmh_cli.store.state import State, read_state

_NEEDS = {
    "vocab": ("extract",),
    "index": ("extract", "vocab"),
    "hash": ("extract", "vocab"),
    "cluster": ("extract", "vocab", "hash"),
}


def _is_current(stage: str, work: WorkFolder, settings: Settings, collection: Collection) -> bool:
    """Given that the stages before it are."""
    if stage == "extract":
        return collection.catalog.complete and not collection.unread.any()
    if stage == "vocab":
        return vocab.is_current(work, settings)
    if stage == "index":
        return index.is_current(work)
    if stage == "hash":
        return hashing.is_current(work, settings)
    if not mine.is_current(work, settings, collection):
        return False
    if not (search.is_current(work, settings) and verify.is_current(work, settings)):
        return False
    try:
        decided = decide(work, read_state(work).decisions, collection)
    except UsageError:  # the next run says what is wrong with the file
        return False
    is_grouped = group.is_current(work, settings, collection, decided)
    return is_grouped and keep.is_current(work, collection, decided)


def require_before(stage: str, work: WorkFolder, settings: Settings) -> Collection:
    """Raises PmhError unless the stages that this one reads are up to date."""
    collection = Collection.stored(work, settings)
    for earlier in _NEEDS[stage]:
        if not _is_current(earlier, work, settings, collection):
            raise PmhError(
                f"the {earlier} stage in {printable(work.root)} is missing or out of date. "
                f"Run `pmh {earlier}` first, or `pmh run` for every stage"
            )
    return collection


def describe(work: WorkFolder, state: State, settings: Settings, *, check: bool) -> dict[str, Any]:
    """It takes no lock, so it can watch a run."""
    damaged, size = [], 0
    for path in work.stage_files():
        try:
            size += path.stat().st_size
            open_file(path, check=check)
        except DamagedError:
            damaged.append(str(path))
        except FileNotFoundError:
            continue
    collection, stages = Collection.stored(work, settings), dict[str, str]()
    for stage in ("extract", *_NEEDS):
        ready = all(stages[earlier] == "current" for earlier in _NEEDS.get(stage, ()))
        current = ready and _is_current(stage, work, settings, collection)
        stages[stage] = "current" if current else "stale"
    vocabulary, results = try_open(work.file("vocabulary")), try_open(work.file("results"))
    return {
        "work": str(work.root),
        "roots": state.roots,
        "listed": len(state.listed),
        "references": state.references,
        "exclude": [one.pattern for one in state.exclude],
        "decisions": state.decisions,
        "images": int(collection.usable_files.sum()),
        "skipped": len(collection.skipped()),
        "words": vocabulary.meta["words"] if vocabulary else 0,
        "groups": results.meta["groups"] if results else 0,
        "bytes": size,
        "stages": stages,
        "damaged": damaged,
        "preset": state.preset,
        "settings": state.settings,
    }
