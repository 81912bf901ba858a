"""Choosing the keepers of all sets of duplicates, a few thousand groups at a time."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from pmh_cli.base.graph import equal_rows, pair_keys
from pmh_cli.base.members import Link, Member, Surroundings
from pmh_cli.base.pairs import DUPLICATE, LINK, as_link, as_links, from_links, turned
from pmh_cli.base.texts import Texts, pack_texts
from pmh_cli.decisions.rows import Decided
from pmh_cli.stages.keep.choosing import take_inventories
from pmh_cli.stages.keep.rounds import choose_keepers
from pmh_cli.stages.keep.rules import Rules
from pmh_cli.stages.mine.screening import Screener
from pmh_cli.stages.verify.verifier import Verifier
from pmh_cli.store.catalog import Catalog
from pmh_cli.store.collection import Collection
from pmh_cli.store.results import member_columns, tables_in
from pmh_cli.store.stage_file import try_open
from pmh_cli.workers.context import Context


# MERGED tasks.drops
# The files that the user has dropped, each with the file that stays in its place.
def dropped_files(collection: Collection, drops: Mapping[str, str]) -> list[tuple[Member, Member]]:
    """By path. Neither need be in a group, so they come from the catalog."""
    paths = sorted({*drops, *drops.values()})
    rows = np.array([collection.catalog.row_of(path) for path in paths], np.int64)
    files = dict(zip(paths, collection.members(rows, np.zeros_like(rows)), strict=True))
    return [(files[a], files[b]) for a, b in sorted(drops.items())]


# MERGED tasks.keeping
CHOSEN = ("duplicate_of", "kept_because", "stays_beside", "own_merits", "other_merits", "inventory")
_FILES = 20_000  # that are objects at one time, unless one group has more


def files_with_duplicates(catalog: Catalog, groups: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Their rows, in the groups that have two loose files or more. `groups` is by file."""
    ends = np.array([links["a"], links["b"]])[:, links["relation"] <= DUPLICATE]
    images, grouped = catalog.files["image"], np.flatnonzero(groups)
    loose = np.bincount(groups[grouped], ~catalog.is_packed(grouped))
    grouped = grouped[loose[groups[grouped]] > 1]
    copied = np.bincount(images[grouped], minlength=images.max(initial=0) + 1) > 1
    copied[images[ends[:, groups[ends].all(axis=0)]]] = True
    return grouped[copied[images[grouped]]]


class Keeping:
    def __init__(self, ctx: Context, collection: Collection, decided: Decided) -> None:
        self._ctx, self._collection, self.verifier = ctx, collection, Verifier(ctx, collection)
        self._decided = decided
        self._before = (file := try_open(ctx.work.file("results"))) and tables_in(file)
        self._rows = [np.array([-1])]  # of the files that were weighed, and one for all others
        self._chosen = {name: [pack_texts([""])] for name in CHOSEN}

    def choose(
        self,
        copies: np.ndarray,
        groups: np.ndarray,
        links: np.ndarray,
        around: Mapping[int, Surroundings],
    ) -> np.ndarray:
        """Returns the links that each `duplicate_of` needs beside these.

        `copies` are rows of files, and `around` is by position in them. `groups` is by file.
        """
        order = np.argsort(groups[copies], kind="stable")
        batch_of = np.full(len(groups), -1, np.int32)
        batch_of[copies[order]] = (
            groups[copies[order]].searchsorted(groups[copies[order]]) // _FILES
        )
        inside = np.flatnonzero(batch_of[links["a"]] == batch_of[links["b"]])
        batches, added = batch_of[links["a"][inside]], [np.empty(0, LINK)]
        with self._ctx.progress("choosing keepers", len(copies), "file") as bar:
            for positions in equal_rows(batch_of[copies]):
                rows = copies[positions]
                members = self._collection.members(rows, groups[rows])
                for position, file in zip(positions.tolist(), members, strict=True):
                    file.surroundings = around.get(position, file.surroundings)
                added.append(
                    self._choose(rows, members, links[inside[batches == batch_of[rows[0]]]])
                )
                bar(len(rows))
        return np.concatenate(added)

    def drop(self, drops: Sequence[tuple[Member, Member]]) -> np.ndarray:
        """Each pair's first file goes for its second. Returns the rows of all these files."""
        row_of = self._collection.catalog.row_of
        for file, keeper in drops:
            file.duplicate_of = keeper.path
        rows = np.array([[row_of(file.path) for file in pair] for pair in drops], np.int64)
        self._note(rows.reshape(-1, 2)[:, 0], [file for file, _ in drops])
        return rows.ravel()

    def _note(self, rows: np.ndarray, members: list[Member]) -> None:
        self._rows.append(rows)
        for name, column in member_columns(members, CHOSEN).items():
            self._chosen[name].append(column)

    def columns(self, files: np.ndarray) -> dict[str, np.ndarray]:
        """What was chosen last for each of these files, as packed texts."""
        weighed = np.concatenate(self._rows)
        order = np.argsort(weighed, kind="stable")
        rows = order[weighed[order].searchsorted(files, "right") - 1]
        rows[weighed[rows] != files] = 0
        texts = ((name, Texts(np.concatenate(parts))) for name, parts in self._chosen.items())
        return {name: column.take(rows).packed for name, column in texts}

    def _choose(self, rows: np.ndarray, members: list[Member], records: np.ndarray) -> np.ndarray:
        ctx, catalog = self._ctx, self._collection.catalog
        links = as_links(records, *(catalog.paths.take(records[end]) for end in "ab"))
        digests = [file.digest for file in members]
        known = self._before.inventories(digests) if self._before else {}
        self.verifier.problems |= take_inventories(members, links, known, ctx.executor)
        ids = dict(zip(digests, catalog.files["image"][rows].tolist(), strict=True))
        pins = self._decided.pins((file.path, file.group) for file in members)
        if catalog.protected:
            pins |= {f.path: "is a reference" for f in members if catalog.is_protected(f.path)}
        rules = Rules(pins=pins, dropped=self._decided.drops)
        added = choose_keepers(members, links, partial(self._compare, ids), rules)
        if ctx.settings.cross_only:
            added = only_across(members, added)
        self._note(rows, members)
        return from_links(added, {f.path: r for f, r in zip(members, rows.tolist(), strict=True)})

    def _compare(
        self, ids: Mapping[str, int], asked: list[tuple[Member, Member, np.ndarray]]
    ) -> list[Link | None]:
        """A keeper needs a close look at each file that it replaces: a chain will not do."""
        ends = np.array([(ids[a.digest], ids[b.digest]) for a, b, _ in asked])
        upward = [h if ids[a.digest] < ids[b.digest] else np.linalg.inv(h) for a, b, h in asked]
        keys, found = pair_keys(*ends.T), list[Link | None]()
        verdicts = self.verifier.look(keys, upward)
        alike = Screener(self._ctx, self._collection).screen(keys)["similarity"].tolist()
        for (a, b, _), verdict, similarity in zip(asked, verdicts, alike, strict=True):
            onward = verdict if verdict["a"] == ids[a.digest] else turned(verdict)
            is_copy = verdict["relation"] <= DUPLICATE
            found.append(as_link(onward, a.path, b.path, similarity) if is_copy else None)
        return found


def only_across(members: list[Member], links: list[Link]) -> list[Link]:
    """For a leak check: no link within one side, and no keeper that is not a reference."""
    references = {file.path for file in members if file.reference}
    for file in members:
        file.duplicate_of = file.duplicate_of if file.duplicate_of in references else ""
        file.kept_because = file.kept_because if file.reference else ""
        if file.stays_beside not in references:
            file.stays_beside = file.own_merits = file.other_merits = ""
    return [link for link in links if (link.a in references) != (link.b in references)]
