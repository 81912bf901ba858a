"""`query`: the places where pictures, or a part of each, appear in the collection.

`inputs` turns PATHs into queries, and `bulk` deals those out to the workers in batches. There
`batch` reads the pictures, `lookup` proposes images for all of them at once, and `finds` compares
each with its own. Every query gets an `Answer`, also one that matches nothing or cannot be read.

It writes nothing into the work folder, and takes no lock.
"""

import os
import tempfile
from dataclasses import replace
from typing import Any

from pmh_cli import sources
from pmh_cli.base.errors import PmhError, UsageError
from pmh_cli.base.members import Box
from pmh_cli.base.pairs import Link
from pmh_cli.base.settings import LEVELS
from pmh_cli.base.text import printable, warn_about
from pmh_cli.commands.query.terms import Answer, Query, Terms
from pmh_cli.stages import index
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.stage_file import try_open
from pmh_cli.store.state import open_work

IN_MEMORY = "<image>"  # stands for the path of a picture that has none


def open_terms(
    work: str | os.PathLike[str],
    *,
    box: Box | None,
    top: int,
    first: bool,
    level: str | None,
    rank: str = "match",
    **changed: Any,
) -> Terms:
    """Raises PmhError unless the folder can be searched so. `changed` are settings."""
    if level not in (None, *LEVELS):
        raise UsageError(f"level must be one of {', '.join(LEVELS)}, not {level!r}")
    if top < 1:
        raise UsageError(f"top must be at least 1, not {top}")
    folder, _, settings = open_work(work)
    _require_index(folder)
    if box and not settings.features:
        raise UsageError("--box needs features, and `whole` has none. Run with --preset default")
    level = level or ("any" if settings.level == "any" else "partial")
    return Terms(folder, replace(settings, **changed), level, box, 1 if first else top, first, rank)


def search(terms: Terms, path: str, name: str = "") -> list[Link]:
    """For one picture, in this process. An error calls it by its `name`, if it has one."""
    from pmh_cli.commands.query.batch import answer_batch  # loads numba

    [answer] = answer_batch(terms, [Query(sources.absolute(path))])
    require_read(replace(answer, path=name or answer.path))
    warn_about(answer.gaps)
    return answer.links


def search_in_memory(terms: Terms, image: object) -> list[Link]:
    from pmh_cli.commands.query.in_memory import as_file  # loads Pillow

    with tempfile.NamedTemporaryFile(prefix="pmh-") as file:
        file.write(as_file(image))
        file.flush()
        links = search(terms, file.name, IN_MEMORY)
    for link in links:
        link.a, link.b = (IN_MEMORY if end == file.name else end for end in (link.a, link.b))
    return links


def require_complete(terms: Terms) -> None:
    """For a check, which must not pass because a run has yet to reach the match."""
    from pmh_cli.commands.status import require_before  # loads every stage

    if not require_before("index", terms.work, terms.settings).usable.any():
        raise UsageError(f"the collection in {printable(terms.work.root)} has no readable image")


def require_read(answer: Answer) -> None:
    """For a picture that is the only query."""
    if answer.failure:
        kind = UsageError if isinstance(answer.failure, UsageError) else PmhError
        raise kind(f"{printable(answer.path)}: {answer.failure}")


def _require_index(work: WorkFolder) -> None:
    for kind, command in (("catalog", "extract"), ("vocabulary", "vocab")):
        if not try_open(work.file(kind)):
            raise PmhError(f"there is no {kind} yet. Run `pmh {command}` or `pmh run` first")
    if not index.is_current(work):
        raise PmhError("the inverted file is out of date. Run `pmh index` or `pmh run` first")
