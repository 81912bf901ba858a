"""Choosing the keepers of all sets of duplicates, a few thousand groups at a time.

The stage does that by the default rules, and `pmh prune` asks here when it is given others.
"""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from pmh_cli import sources
from pmh_cli.base.graph import equal_rows
from pmh_cli.base.members import Inventory, Member, Surroundings
from pmh_cli.base.pairs import DUPLICATE, LINK, VERDICT, Link, new_verdict, turned
from pmh_cli.base.texts import Texts, pack_texts
from pmh_cli.base.version import RULES_VERSION
from pmh_cli.sources.surroundings import unusual_surroundings
from pmh_cli.stages.keep.rounds import choose_keepers
from pmh_cli.stages.keep.rules import Rules
from pmh_cli.store.cache import TEXT, Cache
from pmh_cli.store.catalog import Catalog
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import Results
from pmh_cli.store.stage_file import stamp_of
from pmh_cli.store.state import read_state
from pmh_cli.workers.context import Context, Reader

CHOSEN = ("duplicate_of", "kept_because", "stays_beside", "own_merits", "other_merits")
_FILES = 20_000  # that are objects at one time, unless one group has more

Pair = tuple[Member, Member, np.ndarray]  # and a rough homography from the first to the second


def with_duplicates(results: Results) -> np.ndarray:
    """Those members, in the groups that have two loose files or more, in the order of paths."""
    groups, images = results.column("group"), results.column("image")
    loose = np.bincount(groups, ~results.column("packed"))
    rows = np.flatnonzero((groups > 0) & (loose[groups] > 1))
    copied = np.bincount(images[rows], minlength=images.max(initial=0) + 1) > 1
    ends = results.ends[results.pairs["relation"] <= DUPLICATE]
    copied[images[ends[groups[ends].all(axis=1)]]] = True
    rows = rows[copied[images[rows]]]
    return rows[np.argsort(results.column("row")[rows])]


def surroundings(
    work: WorkFolder, catalog: Catalog, results: Results, rows: np.ndarray
) -> dict[int, Surroundings]:
    """By row, for those of these members of whose place there is something to say."""
    rows = rows[~results.column("packed")[rows]]
    paths, references = results.texts("path").take(rows), results.values("reference", rows)
    found = unusual_surroundings(paths, references, set(catalog.linked), read_state(work).paths)
    return {int(rows[position]): around for position, around in found.items()}


def members_around(
    results: Results, rows: np.ndarray, around: Mapping[int, Surroundings]
) -> list[Member]:
    members = results.members_at(rows)
    for row, member in zip(rows.tolist(), members, strict=True):
        member.surroundings = around.get(row, member.surroundings)
    return members


class Chooser:
    def __init__(self, ctx: Context) -> None:
        self.compared = 0  # pairs, for the first time
        self.reader = Reader(ctx)
        self._ctx = ctx
        self._inventories = ctx.cache("inventories", RULES_VERSION, TEXT)
        self._verdicts = ctx.cache("duplicates", RULES_VERSION, VERDICT)

    def choose(
        self, results: Results, rows: np.ndarray, around: Mapping[int, Surroundings], rules: Rules
    ) -> Results:
        """The results with keepers for these members alone.

        The links that each `duplicate_of` needs beside the known ones come last.
        """
        groups, members = results.column("group"), len(results.members)
        batch_of, ordered = np.full(members, -1), np.sort(rows)
        batch_of[ordered] = groups[ordered].searchsorted(groups[ordered]) // _FILES
        first, second = batch_of[results.ends.T]
        link_batches = np.where(first == second, first, -1)
        added, chosen = [results.pairs], {name: [pack_texts(())] for name in CHOSEN}
        with self._ctx.progress("choosing keepers", len(rows), "file") as bar:
            for some in (ordered[at] for at in equal_rows(batch_of[ordered])):
                files = members_around(results, some, around)
                links = results.links_at(np.flatnonzero(link_batches == batch_of[some[0]]))
                row_of = {file.path: row for file, row in zip(files, some.tolist(), strict=True)}
                images = {f.digest: results.column("image")[row_of[f.path]] for f in files}
                self._take_inventories(files, links, rules)
                new = choose_keepers(files, links, partial(self._compare, images), rules)
                added.append(np.array([k.as_row(row_of[k.a], row_of[k.b]) for k in new], LINK))
                for name in CHOSEN:
                    chosen[name].append(pack_texts(getattr(file, name) for file in files))
                bar(len(some))
        blank = Texts(np.zeros(members, np.uint8))
        columns = {
            f"member_{name}": blank.replaced(ordered, Texts(np.concatenate(parts))).packed
            for name, parts in chosen.items()
        }
        return results.replaced(links=np.concatenate(added), **columns)

    def checked_again(self, results: Results, rows: np.ndarray) -> Results:
        """For results of older rules: these members' links between two contents are made anew.

        The others are left out.
        """
        images, links = results.column("image"), results.pairs
        stand_in = np.full(images.max(initial=0) + 1, -1)  # for each image, its first of the rows
        stand_in[images[rows[::-1]]] = rows[::-1]
        same = np.equal(*images[results.ends.T])
        doubted = links[~same & (links["relation"] <= DUPLICATE)]
        ends = stand_in[images[np.c_[doubted["a"], doubted["b"]]]]
        doubted, ends = doubted[(ends >= 0).all(axis=1)], ends[(ends >= 0).all(axis=1)]
        pairs = list(zip(*map(results.members_at, ends.T), doubted["homography"], strict=True))
        found = zip(self._compare({}, pairs), ends.tolist(), strict=True)
        fresh = np.array([link.as_row(a, b) for link, (a, b) in found if link], LINK)
        return results.replaced(links=np.concatenate([links[same], fresh]))

    def _take_inventories(self, files: list[Member], links: list[Link], rules: Rules) -> None:
        """Not where only equal bytes are compared. Without one, a content keeps no other."""
        digests = {file.path: file.digest for file in files}
        ends = ({digests[k.a], digests[k.b]} for k in links if rules.counts(k))
        wanted = {digest for pair in ends if len(pair) == 2 for digest in pair}
        read = {f.digest: f for f in files if f.digest in wanted and rules.takes_part(f)}
        items = [(file,) for file in read.values()]
        known, texts = self._read(self._inventories, list(read), _inventory, items)
        inventories = map(Inventory.from_text, texts[known])
        found = dict(zip(compress(read, known), inventories, strict=True))
        for file in files:
            file.inventory = found.get(file.digest)

    def _compare(self, images: Mapping[str, int], pairs: list[Pair]) -> list[Link | None]:
        """The duplicate check of each pair. It starts from the lower image id, as `verify` does."""
        backwards = [images.get(a.digest, 0) > images.get(b.digest, 0) for a, b, _ in pairs]
        asked = [
            (b, a, np.linalg.inv(homography)) if back else (a, b, homography)
            for (a, b, homography), back in zip(pairs, backwards, strict=True)
        ]
        keys = [stamp_of(a.digest, b.digest, homography) for a, b, homography in asked]
        known, verdicts = self._read(self._verdicts, keys, _duplicate_check, asked)
        links: list[Link | None] = [None] * len(pairs)
        for row in np.flatnonzero(known & (verdicts["relation"] <= DUPLICATE)).tolist():
            a, b, _ = pairs[row]
            verdict = turned(verdicts[row]) if backwards[row] else verdicts[row]
            links[row] = Link.from_verdict(verdict, a.path, b.path)
        return links

    def _read(
        self, cache: Cache, names: list[str], function: Callable, items: list[tuple]
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `Cache.find`, once the workers have made what it lacks."""
        keys = np.array(names, "S32")  # 128 bits of each hash, in hex
        known, values = cache.find(keys)
        missing = np.flatnonzero(~known)
        task, asked = partial(_while_unchanged, function), [items[row] for row in missing]
        known[missing], values[missing] = self.reader.read(cache, keys[missing], task, asked)
        if cache is self._verdicts:
            self.compared += int(known[missing].sum())
        return known, values


def _while_unchanged(function: Callable, *item: Any) -> Any:
    """What it gives is cached by the files' contents, so they must still have those."""
    found = function(*item)
    for file in (one for one in item if isinstance(one, Member)):
        sources.require_unchanged(file.path, file.bytes, file.mtime_ns, bytes.fromhex(file.digest))
    return found


def _inventory(file: Member) -> str:
    from pmh_cli.inventory import inventory_of

    return inventory_of(file.path).as_text()


def _duplicate_check(a: Member, b: Member, homography: np.ndarray) -> np.ndarray:
    from pmh_cli.features.extraction import Features
    from pmh_cli.matching.picture import Picture
    from pmh_cli.matching.whole_pair import as_duplicates

    unused = Features((0, 0), np.empty(0), np.empty(0))
    one, other = (Picture(file.path, (file.width, file.height), unused) for file in (a, b))
    return as_duplicates(one, other, homography, new_verdict())
