"""From verdicts on pairs of images to links between files. An image may have several files."""

import numpy as np

from pmh_cli.records import Link, Member, identical
from pmh_cli.records.verdicts import as_link

Files = dict[int, list[Member]]  # by image id


def file_links(
    files: Files, verdicts: np.ndarray, similarities: np.ndarray, cross_only: bool
) -> list[Link]:
    """An image's first file stands for it, but a leak check must name every file."""
    links = []
    for own in files.values():
        pairs = _across(own, own) if cross_only else [(own[0], other) for other in own[1:]]
        links += [identical(a, b) for a, b in pairs]
    for verdict, similarity in zip(verdicts, similarities.tolist(), strict=True):
        ours, theirs = files[verdict["a"]], files[verdict["b"]]
        pairs = [(ours[0], theirs[0])]
        if cross_only:
            pairs = _across(ours, theirs) + [(a, b) for b, a in _across(theirs, ours)]
        links += [as_link(verdict, a.path, b.path, similarity) for a, b in pairs]
    return links


def _across(a: list[Member], b: list[Member]) -> list[tuple[Member, Member]]:
    """Pairs of an ordinary file of `a` and a reference file of `b`, enough to name each file."""
    ordinary, held = [f for f in a if not f.reference], [f for f in b if f.reference]
    if not ordinary or not held:
        return []
    return [(file, held[0]) for file in ordinary] + [(ordinary[0], file) for file in held[1:]]


def only_across(members: list[Member], links: list[Link], references: set[str]) -> list[Link]:
    """For a leak check: no link within one side, and no keeper that is not a reference."""
    for file in members:
        file.duplicate_of = file.duplicate_of if file.duplicate_of in references else ""
        file.kept_because = file.kept_because if file.reference else ""
        if file.stays_beside not in references:
            file.stays_beside = file.own_merits = file.other_merits = ""
    return [link for link in links if (link.a in references) != (link.b in references)]
