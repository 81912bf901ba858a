"""A split for each file: which sets must stay whole, what they had before, and what to report."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pmh_cli.dataset.splits import TOLERANCE, UNPLACED, assign, inherited
from pmh_cli.dataset.ties import likely_pairs
from pmh_cli.records.pairs import connected, frame_pairs
from pmh_cli.records.verdicts import joins_at
from pmh_cli.store.collection import Collection
from pmh_cli.store.results import Tables
from pmh_cli.store.splits import SplitFile, path_keys
from pmh_cli.tasks.context import Context
from pmh_cli.text import count, log, printable, say_some

_MOVED = "a new link moves {path} from {from} to {to}"


class Splitting:
    """`splits` is by usable file. `rows` has the catalog's row of each member of the `tables`."""

    def __init__(
        self,
        ctx: Context,
        collection: Collection,
        tables: Tables,
        rows: np.ndarray,
        shares: Mapping[str, float],
        seed: int,
    ) -> None:
        catalog, self._files = collection.catalog, np.flatnonzero(collection.usable_files)
        self._paths, self._shares = catalog.paths, shares
        images, total = catalog.files["image"][self._files], len(collection.usable)
        self._stored = SplitFile(ctx.work, shares, seed)
        self._keys = (collection.contents(images), path_keys(catalog.paths)[self._files])
        self._before = self._stored.earlier(*self._keys)

        ends = catalog.files["image"][rows[tables.ends]]
        joins = joins_at(tables.columns["link_relation"], tables.summary["level"])
        # Key frames of one video are never linked, though they show one scene.
        a, b = np.hstack([ends[joins].T, frame_pairs(catalog.videos)])
        sets = connected(a, b, total)
        self._sizes = np.bincount(sets[images], minlength=total)
        splits = inherited(sets[images], self._before, total)
        weak = ends[~joins][np.argsort(-tables.columns["link_inliers"][~joins], kind="stable")]
        ties = weak[:0]
        if ctx.settings.expand and (splits[sets[images]] == UNPLACED).any():
            ties = np.vstack([weak, likely_pairs(ctx, collection)])
        marks = np.full(total, 2**64 - 1, np.uint64)
        np.minimum.at(marks, sets[images], self._keys[0])
        splits = assign(sets[ties], self._sizes, marks, splits, np.array([*shares.values()]), seed)
        self.splits = splits[sets[images]]

    def remember(self) -> None:
        self._stored.write(self.splits, *self._keys)

    def report(self) -> dict[str, Any]:
        """Warns of moves and of missed shares, and returns them for the summary."""
        names, total = list(self._shares), max(len(self.splits), 1)
        rows = np.flatnonzero((self._before != UNPLACED) & (self._before != self.splits))
        moved = [
            {"path": self._paths[self._files[row]]}
            | {"from": names[self._before[row]], "to": names[self.splits[row]]}
            for row in rows
        ]
        say_some([printable(_MOVED.format_map(move)) for move in moved], "move")
        counts = {name: int(np.sum(self.splits == n)) for n, name in enumerate(names)}
        missed = [
            f"{name} has {counts[name] / total:.3f} and not {share:.3g}"
            for name, share in self._shares.items()
            if abs(counts[name] / total - share) > TOLERANCE or not counts[name]
        ]
        if missed:
            log.warning("the shares cannot be met: %s. %s", ", ".join(missed), self._cause(total))
        return {
            "splits": counts,
            "shares_met": not missed,
            "largest_set": int(self._sizes.max(initial=0)),
            "kept_split": int(np.count_nonzero(self._before == self.splits)),
            "moved": moved,
        }

    def _cause(self, total: int) -> str:
        largest, causes = int(self._sizes.max(initial=0)), []
        if largest > max(1, TOLERANCE * total):
            causes.append(
                f"Linked images stay in one split, and the largest group of them has {largest:,} "
                f"of the {total:,}. A stricter --level or `apart` decisions can divide it"
            )
        if (self._before != UNPLACED).any():
            causes.append("Images keep their earlier splits; another --seed deals all anew")
        return ". ".join(causes) or f"There are only {count(len(self.splits), 'image')}"
