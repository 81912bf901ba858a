"""From verdicts on pairs of images to links between files. An image may have several files."""

import numpy as np

from pmh_cli.records import Link, Member
from pmh_cli.records.links import LINK
from pmh_cli.words.inverted import ranges


def file_links(
    links: np.ndarray, images: np.ndarray, sizes: np.ndarray, references: np.ndarray | None
) -> np.ndarray:
    """From LINK records between images to those between files, which are rows of `images`.

    That has each file's image, or -1. An image's first file stands for it, but a leak check, which
    gives `references` by file, must name every file.
    """
    wanted = np.bincount(images + 1, minlength=len(sizes) + 1)[1:] > 1
    several = np.flatnonzero(wanted)
    wanted[links["a"]] = wanted[links["b"]] = True
    files = np.flatnonzero(np.append(wanted, False)[images])
    if references is None:
        files = files[np.argsort(images[files], kind="stable")]
        owners = images[files]
        first = files[owners.searchsorted(owners)]
        equal = identical_links(first[first != files], files[first != files], images, sizes)
        links = np.concatenate([equal, links])
        for end in "ab":
            links[end][len(equal) :] = files[owners.searchsorted(links[end][len(equal) :])]
        return links
    files = files[np.lexsort((references[files], images[files]))]
    places = 2 * images[files] + references[files]
    _, ours, theirs = _across(places, several, several)
    found = [identical_links(files[ours], files[theirs], images, sizes)]
    for ordinary, held in ("ab", "ba"):
        which, *ends = _across(places, links[ordinary], links[held])
        found.append(links[which])
        found[-1][ordinary], found[-1][held] = files[np.array(ends)]
    return np.concatenate(found)


def identical_links(
    a: np.ndarray, b: np.ndarray, images: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    links = np.zeros(len(a), LINK)
    links["a"], links["b"], links["homography"] = a, b, np.eye(3).ravel()
    links["cover_a"] = links["cover_b"] = links["similarity"] = 1
    links["box_a"][:, 2:] = links["box_b"][:, 2:] = sizes[images[a]]
    return links


def _across(places: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Pairs of an ordinary file of each `a` and a reference file of its `b`, enough to name each.

    Returns the positions in `a`, and those of both files in `places`: 2 × image + reference.
    """
    ordinary, held = places.searchsorted([2 * a, 2 * b + 1])
    ours, theirs = places.searchsorted([2 * a + 1, 2 * b + 2]) - [ordinary, held]
    ours, theirs = ours * (theirs > 0), np.maximum(theirs - 1, 0) * (ours > 0)
    one, other = (np.arange(len(a)).repeat(counts) for counts in (ours, theirs))
    to_first = (one, ranges(ordinary, ours), held[one])
    return np.hstack([to_first, (other, ordinary[other], ranges(held + 1, theirs))])


def only_across(members: list[Member], links: list[Link]) -> list[Link]:
    """For a leak check: no link within one side, and no keeper that is not a reference."""
    references = {file.path for file in members if file.reference}
    for file in members:
        file.duplicate_of = file.duplicate_of if file.duplicate_of in references else ""
        file.kept_because = file.kept_because if file.reference else ""
        if file.stays_beside not in references:
            file.stays_beside = file.own_merits = file.other_merits = ""
    return [link for link in links if (link.a in references) != (link.b in references)]
