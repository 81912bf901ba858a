"""One call on a work folder: lock it, settle the settings, run the stages that have work to do."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from pmh_cli.base import config
from pmh_cli.base.config import Request
from pmh_cli.base.errors import UsageError
from pmh_cli.base.files import write_json
from pmh_cli.base.settings import IMPLIED, STAGES, Settings
from pmh_cli.base.text import log, printable
from pmh_cli.commands import report, status
from pmh_cli.decisions import decide, explain
from pmh_cli.decisions.rows import read_decisions
from pmh_cli.minhash import plan
from pmh_cli.sources.listing import BOTH_SIDES
from pmh_cli.sources.roots import given_paths
from pmh_cli.stages import extract, group, index, keep, mine, scan, search, verify, vocab
from pmh_cli.stages import hash as hashing
from pmh_cli.store import migrations
from pmh_cli.store.collection import Collection
from pmh_cli.store.csv_files import write_skipped
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import mark_finished, read_results
from pmh_cli.store.stage_file import try_open
from pmh_cli.store.state import State, protect, write_state
from pmh_cli.workers import Executor, machine
from pmh_cli.workers.compiling import load_verification
from pmh_cli.workers.context import Context
from pmh_cli.workers.local import LocalExecutor

_PROCESS_BYTES = 200 * 2**20  # a process with its libraries loaded, before it holds any data
_LEAST_TASK, _MOST_TASK = 32 * 2**20, 2**30  # bytes of data


def run_stages(request: Request, stages: Sequence[str]) -> dict[str, Any]:
    """Run these consecutive stages. Returns the summary, which is whole only after `cluster`."""
    request = request.with_config()
    summary: dict[str, Any] = {"extracted": 0, "seconds": dict.fromkeys(stages, 0.0)}

    @contextmanager
    def timed(stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        summary["seconds"][stage] = round(time.perf_counter() - start, 3)
        log.debug("%s took %.2f s", stage, summary["seconds"][stage])

    with session(request, stages) as (ctx, state):
        # Read first, so that a fault does not wait for the long stages.
        deciding = state.decisions and "cluster" in stages
        rows = read_decisions(Path(state.decisions)) if deciding else []
        reporting = request.report is not False and "extract" in stages
        if "extract" not in stages:
            if migrations.has_old_words(ctx.work):
                stages = STAGES[1 : STAGES.index(stages[-1]) + 1]
            collection = status.require_before(stages[0], ctx.work, ctx.settings)
            if request.fail_on_match or ctx.settings.cross_only:
                stages = STAGES  # a check answers for the files as they are now
            write_state(ctx.work, state)
        if "extract" in stages:
            with timed("extract"):
                catalog, state = scan.run(ctx, request, state)
                catalog = extract.upgrade(ctx, catalog)
                summary["extracted"] = extract.run(ctx, catalog)
                collection = Collection.open(ctx.work, ctx.settings, catalog)
                _require_both_sides(ctx, state, collection)
        if "vocab" in stages:
            with timed("vocab"):
                vocab.run(ctx, request.vocabulary, retrain=request.retrain)
        if "index" in stages or "cluster" in stages:
            with timed("index"):
                index.run(ctx)
        if "hash" in stages or "cluster" in stages:
            with timed("hash"):
                hashing.run(ctx)
        catalog = collection.catalog
        roots, listed, references = state.covered(catalog.scope.get("leak_check", False))
        summary.update(roots=roots, listed=len(listed), references=references)
        summary.update(exclude=[one.pattern for one in state.exclude])
        summary.update(ignored=catalog.ignored, passed_over=catalog.passed_over)
        summary.update(unopened=catalog.unopened)
        if "cluster" not in stages:
            skipped = collection.skipped()
            if "extract" in stages:
                write_skipped(ctx.work.root, skipped)
            return {
                "images": int(collection.usable_files.sum()),
                "skipped": len(skipped),
                **summary,
            }
        decided = decide(ctx.work, state.decisions, collection, rows, remember=True)
        explain(decided)
        summary.update(decisions=state.decisions)
        with timed("cluster"):
            with timed("mine"):
                mine.run(ctx, collection)
            with timed("search"):
                search.run(ctx, collection)
            with timed("verify"):
                compared = verify.run(ctx, collection)
            with timed("group"):
                group.run(ctx, collection, decided)
            with timed("keep"):
                summary = {**keep.run(ctx, collection, decided), **summary}
            summary["compared"] += compared
        if reporting:
            with timed("report"):
                if not report.is_current(ctx.work, summary["stamp"], decided):
                    results = read_results(ctx.work)
                    results.summary |= summary
                    report.write_report(ctx, results, decided)
                summary["report"] = str(ctx.work.page)
        # Until this is done, the run's groups still count as changed.
        write_json(ctx.work.root / "summary.json", summary)
        mark_finished(ctx.work)
        return summary


def protect_only(request: Request) -> None:
    """For a call that cannot start."""
    if (work := WorkFolder.at(request.work)).exists():
        with work.locked():
            protect(work, request)


@contextmanager
def session(request: Request, stages: Sequence[str]) -> Iterator[tuple[Context, State]]:
    """Hold the work folder, with workers at hand. The state is yielded before it is stored."""
    work = WorkFolder.at(request.work)
    if "extract" not in stages:
        work.require()
    elif not work.exists():
        if not (request.paths or request.listed or request.references):
            empty = "" if request.listed is None else "the list of --files-from is empty; "
            raise UsageError(f"{empty}name a folder or a file of images: pmh run PATH")
        if not (request.references or request.exclude or request.decisions):
            given_paths(replace(request, listed=None), ())  # a mistyped PATH leaves no folder
    work.refuse_foreign_files()
    with work.locked():
        # Opening refuses a newer format, before anything is changed.
        damaged = [file for file in work.stage_files() if not try_open(file)]
        state = protect(work, request)
        stored = state.settings or _lasting_settings(work)
        settings = config.resolve(request.settings, request.preset, stored, state.preset, stages)
        plan.check(settings)
        state = replace(state, preset=request.preset or state.preset, settings=settings.to_store())
        memory = config.parse_memory(request.memory or machine.usable_memory() // 2)
        work.sweep()
        migrations.delete_retired(work)
        _mend(work, damaged)
        try:
            with closing(_executor(request, settings, memory, stages)) as executor:
                executor.check_visible([str(work.root)])
                share = memory // (1 if request.scheduler else executor.workers + 1)
                task_memory = min(max((share - _PROCESS_BYTES) // 2, _LEAST_TASK), _MOST_TASK)
                yield Context(work, settings, executor, task_memory, request.bars), state
        finally:
            work.sweep()


def _lasting_settings(work: WorkFolder) -> dict[str, Any]:
    """For a folder that has lost its state: the extractor that its features came from."""
    for shard in filter(None, map(try_open, work.shards("features").values())):
        return {name: shard.meta["settings"].get(name, value) for name, value in IMPLIED.items()}
    return {}


def _mend(work: WorkFolder, damaged: list[Path]) -> None:
    """Deal with the damaged files that no stage might write again."""
    for path in damaged:
        if path.parent == work.root / "splits":  # no run can make it again, so `export` objects
            continue
        if path.parent != work.root or path.stem == "details":
            path.unlink(missing_ok=True)
        elif path.stem == "finished":
            mark_finished(work)


def _executor(request: Request, settings: Settings, memory: int, stages: Sequence[str]) -> Executor:
    if request.scheduler:
        from pmh_cli.workers.dask_cluster import DaskExecutor

        return DaskExecutor(request.scheduler)
    if request.jobs is not None and request.jobs < 1:
        raise UsageError(f"jobs must be at least 1, not {request.jobs}")
    affordable = max(memory // (_PROCESS_BYTES + 2 * _LEAST_TASK) - 1, 1)
    jobs = request.jobs or min(machine.usable_cores(), affordable)
    prepare = partial(load_verification, settings) if stages == STAGES else None
    return LocalExecutor(jobs, chatter=log.isEnabledFor(logging.DEBUG), prepare=prepare)


def _require_both_sides(ctx: Context, state: State, collection: Collection) -> None:
    """With an empty side, a leak check would pass whatever the other shows."""
    if not collection.catalog.scope["leak_check"]:
        return
    found = collection.catalog.files["reference"][collection.usable_files]
    on_sides = ((found == 0) | (found == BOTH_SIDES), found > 0)
    roots, listed, references = state.covered(True)
    for paths, on_side in zip((chain(roots, listed), references), on_sides, strict=True):
        if not on_side.any():
            write_skipped(ctx.work.root, skipped := collection.skipped())
            where = ", ".join(map(printable, islice(paths, 5))) or "any PATH"
            more = f". See {printable(ctx.work.root / 'skipped.csv')}" if skipped else ""
            more += ". Exclusions hold until you give --no-exclude" if state.exclude else ""
            raise UsageError(f"a side of this check is empty: no readable image in {where}{more}")
