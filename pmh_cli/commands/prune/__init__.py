"""`pmh prune` from end to end: make the plan, look for obstacles, then check or move."""

import os
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain
from pathlib import Path

from pmh_cli.base.config import Request
from pmh_cli.base.errors import UsageError
from pmh_cli.base.text import printable
from pmh_cli.commands.prune.apply import Outcome, passing, set_aside, taken_along
from pmh_cli.commands.prune.checks import obstacles
from pmh_cli.commands.prune.plan import Coverage, dropped, read_plan
from pmh_cli.decisions import carrying_out, decide, explain
from pmh_cli.decisions.rows import UNDECIDED
from pmh_cli.sources.roots import Spellings
from pmh_cli.sources.surroundings.companions import Companions
from pmh_cli.stages.keep import dropped_files
from pmh_cli.stages.keep.rules import Rules
from pmh_cli.store.catalog import Catalog, read_catalog
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.listings import was_opened
from pmh_cli.store.results import Results, read_results
from pmh_cli.store.state import open_work, protect, require_whole
from pmh_cli.workers import local
from pmh_cli.workers.context import Context
from pmh_cli.workers.machine import usable_cores


def prune(
    work: WorkFolder,
    rules: Rules,
    decisions: str | None,
    jobs: int | None,
    to: Path | None,
    *,
    moving: bool,
    checking: bool,
) -> Outcome:
    """Without `moving` or `checking`, no picture is read."""
    work.require()
    with ExitStack() as stack:
        if writing := moving or decisions is not None:
            stack.enter_context(work.locked())
            protect(work, Request(work.root, decisions=decisions))
        require_whole(work)
        executor = stack.enter_context(closing(local.LocalExecutor(jobs or usable_cores())))
        _, state, settings = open_work(work.root)
        ctx = Context(work, settings, executor, memory=0, read_only=True)
        results, catalog = read_results(work), read_catalog(work) or Catalog()
        decided, drops = UNDECIDED, []
        if state.decisions:  # read anew: a `keep` must hold as soon as it is written
            collection = Collection.open(work, settings, catalog)
            explain(decided := decide(work, state.decisions, collection, remember=writing))
            drops = dropped_files(work, collection, decided)
        other_rules = rules != Rules() or results.summary["decided"] != decided.stamp
        rules = replace(
            rules,
            prefer=_as_scanned(rules.prefer, results),
            pins=decided.pins(results),
            dropped=decided.drops,
            only_across=results.is_leak_check,
        )
        covered, companions = Coverage(state), Companions()
        removals, held = read_plan(ctx, catalog, results, rules, covered, other_rules=other_rules)
        removals = sorted(removals + dropped(drops, rules, covered), key=lambda one: one.file.path)
        outcome = Outcome(held_back=held)

        def is_container(path: str) -> bool:
            """An animation is one too, but it goes or stays as the image that it also is."""
            return was_opened(work, path) and catalog.paths.find(path) < 0

        roots = chain(state.roots, state.listed)
        blocked = obstacles(removals, roots, state.references, rules, is_container)
        for path, reason in blocked.items():
            outcome.leave(path, reason)
        for removal in removals:
            if any(map(covered.excludes, removal.file.surroundings.companions)):
                outcome.leave(removal.file.path, "a companion of it is excluded")
        removals = [removal for removal in removals if removal.file.path not in outcome.left]
        if moving:
            to = to and Path(os.path.abspath(to))
            with carrying_out(work, decided, {removal.file.path for removal in removals}):
                set_aside(removals, companions, work, to, executor, outcome)
        else:
            outcome.removals = list(passing(removals, executor, outcome)) if checking else removals
            for removal in outcome.removals:
                along = taken_along(removal, companions, outcome.companions)
                outcome.companions[removal.file.path] = along
    outcome.removals.sort(key=lambda removal: removal.file.path)
    return outcome


def _as_scanned(paths: tuple[str, ...], results: Results) -> tuple[str, ...]:
    spellings, found = Spellings(set(results.texts("root")) if paths else ()), []
    for path in paths:
        if not os.path.exists(path):
            raise UsageError(f"--prefer {printable(path)}: no such folder")
        found += [os.path.abspath(path), *spellings.of(path)]
    return tuple(dict.fromkeys(found))
