"""From the stored verdicts and the user's decisions to the links between files, and components."""

import numpy as np

from pmh_cli.groups.apart import between, separated
from pmh_cli.groups.chains import MOST_PICTURES, chain_links
from pmh_cli.groups.file_links import file_links, identical_links
from pmh_cli.records.decisions import Decided
from pmh_cli.records.links import from_verdicts
from pmh_cli.records.pairs import connected
from pmh_cli.records.verdicts import UNRELATED, joins_at
from pmh_cli.sources.file_table import BOTH_SIDES
from pmh_cli.store.collection import Collection
from pmh_cli.store.stage_file import open_file
from pmh_cli.tasks.apart import Apart
from pmh_cli.tasks.context import Context
from pmh_cli.tasks.grouping import group_images
from pmh_cli.text import count, log


def links_and_labels(
    ctx: Context, collection: Collection, decided: Decided
) -> tuple[np.ndarray, np.ndarray, int]:
    """The links between files, each image's component, and how many details were held back."""
    settings, sizes = ctx.settings, collection.sizes
    stored, apart = open_file(ctx.work.verdicts(settings)), Apart.of(collection.catalog, decided)
    verdicts, chained = stored.read("verdicts"), np.empty(0, np.int64)
    links = links_of_files(collection, apart, from_verdicts(verdicts, stored.read("similarities")))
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
    labels = group_images(ctx, sizes, settings.level, verdicts)
    return links, separated(labels, verdicts, settings.level, *apart.images), len(chained)


def links_of_files(collection: Collection, apart: Apart, links: np.ndarray) -> np.ndarray:
    """From links between images, without those that the user has ruled out."""
    files, sizes = collection.catalog.files, collection.sizes
    images = np.where(collection.usable_files, files["image"], -1)
    on_both = np.flatnonzero((files["reference"] == BOTH_SIDES) & (images >= 0))
    with_itself = identical_links(on_both, on_both, images, sizes)
    if collection.sides is not None:
        # An allow-list names files: another copy of either is a leak of its own.
        links = file_links(links, images, sizes, files["reference"] > 0)
        return np.concatenate([with_itself, links[~between(links, *apart.files)]])
    cut, images[apart.alone] = between(links, *apart.images), -1
    links = file_links(links[~cut] if cut.any() else links, images, sizes, None)
    return np.concatenate([with_itself, links]) if len(with_itself) else links
