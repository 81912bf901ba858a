"""The pipeline, for Python programs."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pmh_cli.base.config import Request
from pmh_cli.base.errors import UsageError
from pmh_cli.base.members import Box
from pmh_cli.base.pairs import Link
from pmh_cli.base.settings import LEVELS, STAGES
from pmh_cli.store.results import Results, read_results
from pmh_cli.store.state import open_work

PathLike = str | os.PathLike[str]


def _paths(paths: PathLike | Iterable[PathLike]) -> list[str]:
    return [
        os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)
    ]


def run(
    paths: PathLike | Iterable[PathLike] = (),
    work: PathLike = "pmh-work",
    *,
    references: PathLike | Iterable[PathLike] = (),
    exclude: str | Iterable[str] = (),
    no_exclude: bool = False,
    preset: str | None = None,
    jobs: int | None = None,
    memory: str | int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    scan_all: bool = False,
    decisions: PathLike | None = None,
    **settings: Any,
) -> Results:
    """Do what `pmh run` does, and return the results. `settings` are named as in a config file."""
    from pmh_cli.commands.pipeline import run_stages

    request = Request(
        Path(work),
        _paths(paths),
        references=_paths(references),
        exclude=_paths(exclude),
        no_exclude=no_exclude,
        settings=settings,
        preset=preset,
        jobs=jobs,
        memory=memory,
        scheduler=scheduler,
        report=report,
        scan_all=scan_all,
        decisions=None if decisions is None else os.fspath(decisions),
    )
    run_stages(request, STAGES)
    return load_results(work)


def load_results(work: PathLike = "pmh-work") -> Results:
    """The results that a work folder holds."""

    return read_results(open_work(work)[0])


def export(
    file: PathLike,
    work: PathLike = "pmh-work",
    *,
    split: str | Mapping[str, float] | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> dict[str, Any]:
    """Do what `pmh export` does, and return what it prints with --json."""
    from pmh_cli.commands.export import export_table

    return export_table(Request(Path(work), jobs=jobs), Path(file), split, seed)


def query(
    image: PathLike,
    work: PathLike = "pmh-work",
    *,
    box: Box | None = None,
    top: int = 100,
    level: str | None = None,
) -> list[Link]:
    """Do what `pmh query` does: the places where a picture or its `box` appears, best first."""
    from pmh_cli.commands.query import search

    if level not in (None, *LEVELS):
        raise UsageError(f"level must be one of {', '.join(LEVELS)}, not {level!r}")
    return search(work, image, box, top, level=level)[0]
