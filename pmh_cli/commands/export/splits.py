"""A split for each file: the shares, the sets that stay whole, and what each had before."""

import hashlib
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pmh_cli.base.errors import DamagedError, UsageError
from pmh_cli.base.graph import connected, frame_pairs, pair_ends
from pmh_cli.base.pairs import ENOUGH_EVIDENCE, joins_at
from pmh_cli.base.text import count, log, printable, say_some
from pmh_cli.commands.export.dealing import TOLERANCE, UNPLACED, assign, inherited
from pmh_cli.commands.status import require_before
from pmh_cli.stages import index, search
from pmh_cli.stages.search.batches import candidates
from pmh_cli.store.collection import Collection
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.results import Results
from pmh_cli.store.stage_file import open_file, stamp_of, write_file
from pmh_cli.workers.context import Context

_MOVED = "a new link moves {path} from {from} to {to}"
MOST_SPLITS = 100
_NAME = re.compile(r"\w[\w.-]*")  # so no spreadsheet takes it for a formula
_ROUNDING = 0.011  # three times 0.33 is the whole
_EXAMPLE = "as in train=0.8,val=0.1,test=0.1"
# A file that moves is known by the first, an edited one by the second.
_KEYS = ("contents", "paths")


class Splitting:
    """`splits` is by usable file. `rows` has the catalog's row of each member of the `results`."""

    def __init__(
        self,
        ctx: Context,
        collection: Collection,
        results: Results,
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

        ends = catalog.files["image"][rows[results.ends]]
        joins = joins_at(results.pairs["relation"], results.summary["level"])
        # Key frames of one video are never linked, though they show one scene.
        a, b = np.hstack([ends[joins].T, frame_pairs(catalog.videos)])
        sets = connected(a, b, total)
        self._sizes = np.bincount(sets[images], minlength=total)
        splits = inherited(sets[images], self._before, total)
        weak = ends[~joins][np.argsort(-results.pairs["inliers"][~joins], kind="stable")]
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


def likely_pairs(ctx: Context, collection: Collection) -> np.ndarray:
    """(n, 2) image ids, the likeliest first, that a leak check may link though the run did not.

    Such a check has its own vocabulary and fewer rivals. Keeping these pairs in one split costs
    nothing, and so they need no verifying. As a rule the run has stored them.
    """
    if not (ctx.settings.features and collection.usable.sum() <= ctx.settings.search_up_to):
        return np.empty((0, 2), np.int64)
    require_before("index", ctx.work, ctx.settings)
    index.run(ctx)
    found = candidates(ctx, search.all_answers(ctx, collection), ENOUGH_EVIDENCE)
    pairs = np.transpose(pair_ends(found["key"]))
    return pairs[np.argsort(-found["evidence"].max(axis=1, initial=0), kind="stable")]


def parse_shares(given: str | Mapping[str, float]) -> dict[str, float]:
    """They add up to 1. The largest comes first, so that their order as given does not matter."""
    if isinstance(given, str):
        parts = [part.partition("=")[::2] for part in re.split("[,;]", given) if part.strip()]
    else:
        parts = [(str(name), str(share)) for name, share in given.items()]
    shares: dict[str, float] = {}
    for name, text in ((name.strip(), text.strip()) for name, text in parts):
        try:
            share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        except ValueError:
            share = math.nan
        if not _NAME.fullmatch(name) or not 0 <= share < math.inf:
            part = printable(f"{name}={text}" if text else name)
            raise UsageError(f"--split: '{part}' is not a name and a share, {_EXAMPLE}")
        if name in shares:
            raise UsageError(f"--split names {name} twice")
        shares[name] = share
    if len(shares) > MOST_SPLITS:
        raise UsageError(f"--split may name {MOST_SPLITS} splits at most")
    total = math.fsum(shares.values())
    if min(abs(total - 1), abs(total / 100 - 1)) > _ROUNDING:
        raise UsageError(f"--split: the shares add up to {total:g}, and not to 1, {_EXAMPLE}")
    ordered = sorted(shares.items(), key=lambda item: (-item[1], item[0]))
    return {name: round(share / total, 9) for name, share in ordered if share}


def path_keys(paths: Iterable[str]) -> np.ndarray:
    digests = (hashlib.blake2b(os.fsencode(path), digest_size=8).digest() for path in paths)
    return np.fromiter(digests, "S8").view("<u8")


class SplitFile:
    """The split that each image was given, so that it keeps it. There is one for each request.

    Each file of the collection is given as its two 64-bit `_KEYS`. Splits count from 0.
    """

    def __init__(self, work: WorkFolder, shares: Mapping[str, float], seed: int) -> None:
        self._meta = {"splits": list(shares), "shares": list(shares.values()), "seed": seed}
        self.path: Path = work.root / "splits" / f"{stamp_of(self._meta)}.h5"
        try:
            file = open_file(self.path)
            self._held = [(file.read(name), file.read(f"{name}_splits")) for name in _KEYS]
        except FileNotFoundError:
            self._held = [(np.empty(0, np.uint64), np.empty(0, np.int8))] * len(_KEYS)
        except DamagedError as error:
            raise DamagedError(
                f"{printable(self.path)} is damaged. It holds each image's split: bring it back "
                "from a backup, or delete it to have all images dealt anew"
            ) from error

    def earlier(self, *keys: np.ndarray) -> np.ndarray:
        """-1 for a new file."""
        splits = np.full(len(keys[0]), -1, np.int8)
        for own, (known, given) in zip(keys, self._held, strict=True):
            if len(known):
                rows = np.minimum(known.searchsorted(own), len(known) - 1)
                splits = np.where((splits < 0) & (known[rows] == own), given[rows], splits)
        return splits

    def write(self, splits: np.ndarray, *keys: np.ndarray) -> None:
        """Images that are gone stay in it, since they may come back."""
        arrays = {}
        for name, own, (known, given) in zip(_KEYS, keys, self._held, strict=True):
            arrays[name], rows = np.unique(np.r_[own, known], return_index=True)
            arrays[f"{name}_splits"] = np.r_[splits.astype(np.int8), given][rows]
        write_file(self.path, "splits", stamp_of(*arrays.values()), arrays, self._meta)
