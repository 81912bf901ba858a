"""One call on a work folder: lock it, settle the settings, run the stages that have work to do."""

import logging
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pmh_cli import config, status
from pmh_cli.errors import DamagedError, PmhError, UsageError
from pmh_cli.executors import Executor, machine
from pmh_cli.executors.local import LocalExecutor
from pmh_cli.minhash import plan
from pmh_cli.settings import STAGES
from pmh_cli.stages import extract, index, scan, vocab
from pmh_cli.stages import group as cluster
from pmh_cli.stages import hash as hashing
from pmh_cli.store.catalog import Catalog
from pmh_cli.store.collection import Collection
from pmh_cli.store.files import try_open
from pmh_cli.store.folder import MARKER, WorkFolder
from pmh_cli.store.state import State, read_state, write_state
from pmh_cli.store.tables import write_skipped
from pmh_cli.tasks.context import Context
from pmh_cli.tasks.pictures import load_libraries
from pmh_cli.text import count, printable

log = logging.getLogger("pmh")
_PROCESS_BYTES = 200 * 2**20  # a process with its libraries loaded, before it holds any data
_TASK_BYTES = (32 * 2**20, 384 * 2**20)  # more than the upper bound buys no speed


@dataclass(frozen=True)
class Request:
    """What the user asked for. None and empty values leave the choice to the config file."""

    work: Path
    paths: Sequence[str] = ()
    listed: Sequence[str] = ()  # from --files-from; one that is missing is not an error
    references: Sequence[str] = ()
    forget: Sequence[str] = ()
    exclude: Sequence[str] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    preset: str | None = None
    config: Path | None = None
    vocabulary: Path | None = None
    retrain: bool = False
    jobs: int | None = None
    memory: str | int | None = None
    scheduler: str | None = None
    report: bool | None = None
    fail_on_match: bool | None = None
    scan_all: bool | None = None
    bars: bool = False

    def with_config(self) -> "Request":
        """This request with its config file read into it."""
        if self.config is None:
            return self
        values = config.read_config(self.config)
        call = {}
        for name in (
            "preset",
            "jobs",
            "memory",
            "scheduler",
            "report",
            "fail_on_match",
            "scan_all",
        ):
            value = values.pop(name, None)
            call[name] = value if getattr(self, name) is None else getattr(self, name)
        exclude = [*values.pop("exclude", ()), *self.exclude]
        references = [*map(str, values.pop("reference", ())), *self.references]
        settings = {**values, **self.settings}
        return replace(
            self, config=None, exclude=exclude, references=references, settings=settings, **call
        )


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
        reporting = request.report is not False and "extract" in stages
        if "extract" not in stages and _checks_leaks(ctx, request, state):
            known = status.require_before(stages[0], ctx.work, ctx.settings)
            if known.passed_over:
                log.info("A leak check passes over nothing, so the folders are scanned again.")
                request, stages = replace(request, exclude=known.exclude), STAGES
        if "extract" in stages:
            with timed("extract"):
                catalog, state = _scan(ctx, request, state)
                summary["extracted"] = extract.extract(ctx, catalog)
        else:
            catalog = status.require_before(stages[0], ctx.work, ctx.settings)
            write_state(ctx.work, state)
        if "vocab" in stages:
            with timed("vocab"):
                vocab.vocab(ctx, request.vocabulary, retrain=request.retrain)
        if "index" in stages or "cluster" in stages:
            with timed("index"):
                index.index(ctx)
        if "hash" in stages:
            with timed("hash"):
                hashing.sketch(ctx)
        summary.update(roots=state.roots, references=state.references)
        summary.update(ignored=catalog.ignored, passed_over=catalog.passed_over)
        if "cluster" not in stages:
            if "extract" in stages:
                skipped = Collection.open(ctx.work, ctx.settings, catalog).skipped()
                write_skipped(ctx.work.root, skipped)
            return {**status.count_files(ctx.work, ctx.settings, catalog), **summary}
        with timed("cluster"):
            summary = {**cluster.cluster(ctx, catalog), **summary}
        if reporting:
            with timed("report"):
                summary["report"] = str(_report(ctx, summary))
        cluster.finish(ctx.work, summary)
        return summary


@contextmanager
def session(request: Request, stages: Sequence[str]) -> Iterator[tuple[Context, State]]:
    """Hold the work folder, with workers at hand. The state is yielded before it is stored."""
    work = WorkFolder(Path(os.path.abspath(request.work)))
    if "extract" not in stages:
        work.require()
    elif not (request.paths or request.listed or request.references or _exists(work)):
        raise UsageError("name a folder or a file of images: pmh run PATH")
    for path in (*request.paths, *request.references):
        if not os.path.exists(path) and not _exists(work):
            raise PmhError(f"{printable(path)} does not exist")
    work.refuse_foreign_files()
    with work.locked():
        try:
            state = read_state(work)
        except DamagedError:
            if not (request.paths or request.listed):
                raise
            state = State()
        # Opening refuses a newer format, before anything is changed.
        damaged = [file for file in work.stage_files() if not try_open(file)]
        settings = config.resolve(
            request.settings, request.preset, state.settings, state.preset, stages
        )
        plan.check(settings)
        stored = {k: v for stage in STAGES for k, v in settings.of_stage(stage).items()}
        state = replace(state, preset=request.preset or state.preset, settings=stored)
        memory = config.parse_memory(request.memory or machine.usable_memory() // 2)
        work.sweep()
        cluster.mend(work, damaged)
        try:
            with closing(_executor(request, memory, stages)) as executor:
                executor.check_visible([str(work.root)])
                share = memory // (1 if request.scheduler else executor.workers + 1)
                task_memory = min(
                    max((share - _PROCESS_BYTES) // 2, _TASK_BYTES[0]), _TASK_BYTES[1]
                )
                yield Context(work, settings, executor, task_memory, request.bars), state
        finally:
            work.sweep()


def _exists(work: WorkFolder) -> bool:
    return (work.root / MARKER).exists()


def _executor(request: Request, memory: int, stages: Sequence[str]) -> Executor:
    if request.scheduler:
        from pmh_cli.executors.dask_cluster import DaskExecutor

        return DaskExecutor(request.scheduler)
    if request.jobs is not None and request.jobs < 1:
        raise UsageError(f"jobs must be at least 1, not {request.jobs}")
    affordable = max(memory // (_PROCESS_BYTES + 2 * _TASK_BYTES[0]) - 1, 1)
    jobs = request.jobs or min(machine.usable_cores(), affordable)
    prepare = load_libraries if stages == STAGES else None
    return LocalExecutor(jobs, chatter=log.isEnabledFor(logging.DEBUG), prepare=prepare)


def _checks_leaks(ctx: Context, request: Request, state: State) -> bool:
    return ctx.settings.cross_only or bool(request.fail_on_match and state.references)


def _scan(ctx: Context, request: Request, state: State) -> tuple[Catalog, State]:
    state = scan.choose_roots(
        ctx.work, state, request.paths, request.listed, request.references, request.forget
    )
    if ctx.settings.cross_only and not state.references:
        raise UsageError("--cross-only needs a reference set: add --reference PATH")
    old = scan.known_catalog(ctx.work)
    scan_all = bool(request.scan_all) or _checks_leaks(ctx, request, state)
    listing, state = scan.list_files(ctx.work, state, old, request.exclude, scan_all=scan_all)
    write_state(ctx.work, state)
    names = [*map(printable, state.roots[:5])]
    names += [count(len(state.roots) - 5, "more path")] if state.roots[5:] else []
    names += [f"{printable(path)} (reference)" for path in state.references]
    log.info("Covering %s: %s.", ", ".join(names) or "nothing", count(len(listing.files), "file"))
    for path in listing.passed_over:
        log.debug("passed over %s", printable(path))
    return scan.update_catalog(ctx, old, listing, request.exclude), state


def _report(ctx: Context, summary: dict[str, Any]) -> Path:
    from pmh_cli import report
    from pmh_cli.store.results import read_results

    if not report.is_current(ctx.work, summary["stamp"]):
        report.write_report(ctx, replace(read_results(ctx.work), summary=summary))
    return ctx.work.root / "report" / "index.html"
