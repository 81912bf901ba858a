"""References, exclusions and decisions: stored first of all, and lifted only by the user."""

import os
from dataclasses import replace
from pathlib import Path

from pmh_cli.base.config import Request
from pmh_cli.base.errors import DamagedError
from pmh_cli.base.files import WORK_MARKER
from pmh_cli.base.text import log, printable
from pmh_cli.sources import urls
from pmh_cli.sources.exclude import Exclusion
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.state import State, read_state, write_state


def protect(work: WorkFolder, request: Request) -> State:
    """Stores what this call protects. For the lock's holder, before anything else that can fail.

    The state that is returned lacks the new references, which the scan has yet to check.
    """
    before = _state_or_new(work, may_restart=bool(request.paths or request.listed))
    new = (Exclusion(pattern, os.getcwd()) for pattern in request.exclude if pattern)
    exclude = list(dict.fromkeys((*(() if request.no_exclude else before.exclude), *new)))
    # A file that is missing or has a fault is stored too, so that it stops a later prune.
    decisions = before.decisions if request.decisions is None else request.decisions
    state = replace(before, exclude=exclude, decisions=decisions and os.path.abspath(decisions))
    local = (os.path.abspath(path) for path in request.references if not urls.is_url(path))
    if (stored := replace(state, references=sorted({*state.references, *local}))) != before:
        write_state(work, stored)
    return state


def require_whole(work: WorkFolder) -> None:
    """Raises DamagedError while protections may have been forgotten."""
    if os.path.lexists(_damaged(work)):
        raise DamagedError(
            f"{WORK_MARKER} was damaged or lost, so prune may not know all that you protect. Give "
            "`pmh run` each --reference, --exclude and --decisions again, and then delete "
            f"{printable(_damaged(work))}"
        )


def _damaged(work: WorkFolder) -> Path:
    return work.root / f"{WORK_MARKER}.damaged"


def _state_or_new(work: WorkFolder, *, may_restart: bool) -> State:
    """What is left of a damaged state is set aside, for its user to read."""
    try:
        if work.exists() or not work.stage_files():
            return read_state(work)
        _damaged(work).touch()
    except DamagedError:
        if not may_restart:
            raise
        os.replace(work.root / WORK_MARKER, _damaged(work))
    write_state(work, State())
    log.warning("%s was damaged or lost, and starts anew. `pmh prune` says more", WORK_MARKER)
    return State()
