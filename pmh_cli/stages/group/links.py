"""From the stored verdicts and the user's decisions to the links between files, and components."""

import numpy as np

from pmh_cli.base.graph import connected, ranges
from pmh_cli.base.pairs import UNRELATED, as_links, identical_links, joins_at
from pmh_cli.base.text import count, log
from pmh_cli.decisions.rows import Decided
from pmh_cli.groups.components import MOST_PICTURES, chain_links, group_images
from pmh_cli.sources.listing import BOTH_SIDES
from pmh_cli.stages.group.apart import Apart, between, separated
from pmh_cli.store.collection import Collection
from pmh_cli.store.stage_file import open_file
from pmh_cli.workers.context import Context


def links_and_labels(
    ctx: Context, collection: Collection, decided: Decided
) -> tuple[np.ndarray, np.ndarray, int]:
    """The links between files, each image's component, and how many details were held back."""
    settings, sizes = ctx.settings, collection.sizes
    verdicts = open_file(ctx.work.verdicts(settings)).read("verdicts")
    apart, chained = Apart.of(collection.catalog, decided), np.empty(0, np.int64)
    links = links_of_files(collection, apart, as_links(verdicts))
    if settings.cross_only:
        images = collection.catalog.files["image"]
        joining = links[joins_at(links["relation"], settings.level)]
        return links, connected(images[joining["a"]], images[joining["b"]], len(sizes)), 0

    verdicts["relation"][between(verdicts, *apart.images)] = UNRELATED
    if settings.level == "any" and not settings.views:
        chained, longest = chain_links(verdicts, len(sizes))
        verdicts["relation"][chained] = UNRELATED
        if len(chained):
            log.warning(
                f"shared details, such as logos or text, chain up to {longest:,} different "
                f"pictures together. No group takes more than {MOST_PICTURES}, which leaves "
                f"{count(len(chained), 'link')} between groups; links.csv has them"
            )
    labels = group_images(ctx.map, sizes, settings.level, settings.views, verdicts)
    return links, separated(labels, verdicts, settings.level, *apart.images), len(chained)


def links_of_files(collection: Collection, apart: Apart, links: np.ndarray) -> np.ndarray:
    """From links between images, without those that the user has ruled out."""
    files, sizes = collection.catalog.files, collection.sizes
    images = np.where(collection.usable_files, files["image"], -1)
    on_both = np.flatnonzero((files["reference"] == BOTH_SIDES) & (images >= 0))
    with_itself = identical_links(on_both, on_both, sizes[images[on_both]])
    if collection.sides is not None:
        # An allow-list names files: another copy of either is a leak of its own.
        links = file_links(links, images, sizes, files["reference"] > 0)
        return np.concatenate([with_itself, links[~between(links, *apart.files)]])
    cut, images[apart.alone] = between(links, *apart.images), -1
    links = file_links(links[~cut] if cut.any() else links, images, sizes, None)
    return np.concatenate([with_itself, links]) if len(with_itself) else links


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
        further = first != files
        equal = identical_links(first[further], files[further], sizes[owners[further]])
        links = np.concatenate([equal, links])
        for end in "ab":
            links[end][len(equal) :] = files[owners.searchsorted(links[end][len(equal) :])]
        return links
    files = files[np.lexsort((references[files], images[files]))]
    places = 2 * images[files] + references[files]
    _, ours, theirs = _across(places, several, several)
    found = [identical_links(files[ours], files[theirs], sizes[images[files[ours]]])]
    for ordinary, held in ("ab", "ba"):
        which, *ends = _across(places, links[ordinary], links[held])
        found.append(links[which])
        found[-1][ordinary], found[-1][held] = files[np.array(ends)]
    return np.concatenate(found)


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
