"""`pmh prune` from end to end: make the plan, look for obstacles, then check or move."""

import os
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from pmh_cli.errors import UsageError
from pmh_cli.executors import local
from pmh_cli.executors.machine import usable_cores
from pmh_cli.groups.keeper_order import Rules
from pmh_cli.prune.apply import Outcome, apply, passing, taken_along
from pmh_cli.prune.checks import obstacles
from pmh_cli.prune.plan import plan
from pmh_cli.records import Member
from pmh_cli.store.catalog import linked_files
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.listings import was_opened
from pmh_cli.store.results import read_results
from pmh_cli.store.state import read_state
from pmh_cli.text import printable


def prune(
    work: WorkFolder, rules: Rules, jobs: int | None, to: Path | None, moving: bool, checking: bool
) -> Outcome:
    """Without `moving` or `checking`, no picture is read."""
    work.require()
    with ExitStack() as stack:
        if moving:
            stack.enter_context(work.locked())
        executor = stack.enter_context(closing(local.LocalExecutor(jobs or usable_cores())))
        state, results = read_state(work), read_results(work)
        rules = replace(rules, prefer=_as_scanned(rules.prefer, results.members))
        planned = plan(results, rules, executor, {*state.roots}, linked_files(work))
        removals, companions = planned.removals, planned.companions
        outcome = Outcome(held_back=planned.held_back)
        sides, is_container = (state.roots, state.references), partial(was_opened, work)
        for path, reason in obstacles(removals, *sides, rules, is_container).items():
            outcome.leave(path, reason)
        removals = [removal for removal in removals if removal.file.path not in outcome.left]
        if moving:
            apply(removals, companions, work, to and Path(os.path.abspath(to)), executor, outcome)
        else:
            outcome.removals = list(passing(removals, executor, outcome)) if checking else removals
            for removal in outcome.removals:
                along = taken_along(removal, companions, outcome.companions)
                outcome.companions[removal.file.path] = along
    outcome.removals.sort(key=lambda removal: removal.file.path)
    return outcome


def _as_scanned(paths: tuple[str, ...], members: list[Member]) -> tuple[str, ...]:
    """The paths as the results spell them, though they be given through other links."""
    roots = {os.path.realpath(root): root for root in {member.root for member in members}}
    found = []
    for path in paths:
        if not os.path.exists(path):
            raise UsageError(f"--prefer {printable(path)}: no such folder")
        real = Path(os.path.realpath(path))
        found += [os.path.abspath(path), str(real)]
        for target, root in sorted(roots.items()):
            if real.is_relative_to(target):
                found.append(str(root / real.relative_to(target)))
    return tuple(dict.fromkeys(found))
