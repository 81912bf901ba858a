"""The pipeline, for Python programs."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pmh_cli.base.config import Request
from pmh_cli.base.members import Box
from pmh_cli.base.pairs import Link
from pmh_cli.base.settings import STAGES
from pmh_cli.store.results import Results, read_results
from pmh_cli.store.state import open_work

if TYPE_CHECKING:
    import numpy as np
    from PIL.Image import Image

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
    image: "PathLike | bytes | Image | np.ndarray",
    work: PathLike = "pmh-work",
    *,
    box: Box | None = None,
    top: int = 100,
    level: str | None = None,
    first: bool = False,
) -> list[Link]:
    """Do what `pmh query` does: the places where a picture or its `box` appears, best first.

    `image` is a path, the bytes of an image file, a Pillow image, or an array in RGB order.
    """
    from pmh_cli.commands.query import open_terms, search, search_in_memory

    terms = open_terms(work, box=box, top=top, first=first, level=level)
    if isinstance(image, str | os.PathLike):
        return search(terms, os.fspath(image))
    return search_in_memory(terms, image)
