"""The relation that verification gives to pairs whose true relation is known.

The pairs go through extraction, the vocabulary and the screen as in a run. Then each one is
verified, whether or not its sketches would collide, so this scores verification alone.
With --keep, the pairs that get a wrong relation are listed.
"""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from pmh_cli.base.config import Request
from pmh_cli.base.graph import pair_keys
from pmh_cli.base.pairs import CONTAINS, RELATIONS, REMOVABLE, UNRELATED
from pmh_cli.commands.pipeline import run_stages, session
from pmh_cli.commands.status import require_before
from pmh_cli.stages.mine.screening import Screener
from pmh_cli.stages.verify.verifier import Verifier
from pmh_cli.workers.machine import usable_cores
from scripts import measure
from scripts.samples.relation_pairs import KINDS, Kind, Photos, make_pair

REVERSED = "contains, reversed"
GIVEN = (*RELATIONS[:4], REVERSED, *RELATIONS[4:6], "unrelated")


class Outcome(NamedTuple):
    number: int
    kind: Kind
    given: str

    @property
    def is_wrong_duplicate(self):
        return self.given in REMOVABLE and self.kind.relation not in REMOVABLE

    @property
    def is_wrongly_joined(self):
        return self._joins(self.given) and not self._joins(self.kind.relation)

    @property
    def is_missed(self):
        return self._joins(self.kind.relation) and not self._joins(self.given)

    @staticmethod
    def _joins(relation):
        return relation in ("identical", "duplicate", "edited", "contains", "overlap", REVERSED)


def add_options(parser):
    parser.add_argument("photos", nargs="?", help="different photos; default: generated pictures")
    parser.add_argument("--pairs", type=int, default=100 * len(KINDS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--preset")


def run(options, scratch):
    if options.pairs < 1:
        raise SystemExit("--pairs must be 1 or more")
    outcomes = judge(scratch, options.pairs, options.photos, options.seed, options.preset)
    by_kind = confusion(outcomes, lambda kind: f"{kind.relation}: {kind.name}")
    measure.print_table(("kind (* a near miss)", *GIVEN, "right"), by_kind)
    by_relation = confusion(outcomes, lambda kind: kind.relation)
    measure.print_table(("true relation", *GIVEN, "right"), by_relation)
    wrong = [one for one in outcomes if one.given != one.kind.relation]
    print(f"{len(outcomes):,} pairs, {1 - len(wrong) / len(outcomes):.3f} right")
    print("wrongly `identical` or `duplicate`:", sum(one.is_wrong_duplicate for one in wrong))
    print("wrongly joined at --level partial:", sum(one.is_wrongly_joined for one in wrong))
    print("missed at --level partial:", sum(one.is_missed for one in wrong))
    if options.keep:
        for one in wrong:
            print(f"{scratch}/images/{one.number:05d}[ab]  {one.kind.name}: {one.given}")


def judge(folder, pairs, photos=None, seed=1, preset=None):
    """Writes the pairs to `folder/images`, as NUMBERa and NUMBERb, and verifies them."""
    images, supply = folder / "images", Photos(photos)
    images.mkdir(parents=True)

    def write(number):
        kind, files = make_pair(supply, seed, number)
        paths = [images / f"{number:05d}{end}" for end in "ab"]
        for path, data in zip(paths, files, strict=True):
            path.write_bytes(data)
        return kind, paths

    with ThreadPoolExecutor(usable_cores()) as pool:
        kinds, paths = zip(*pool.map(write, range(pairs)), strict=True)
    work = folder / "work"
    run_stages(Request(work, [str(images)], preset=preset), ["extract", "vocab"])
    with session(Request(work), ["hash"]) as (ctx, _):
        collection = require_before("hash", ctx.work, ctx.settings)
        ids = dict(zip(collection.catalog.paths, collection.catalog.files["image"], strict=True))
        first, second = np.array([[ids[str(path)] for path in pair] for pair in paths]).T
        keys, rows = np.unique(pair_keys(first, second), return_inverse=True)
        verdicts = Verifier(ctx, collection).verify(Screener(ctx, collection).screen(keys))[rows]
    return [Outcome(n, kinds[n], _name(verdicts[n], first[n])) for n in range(pairs)]


def _name(verdict, first):
    if verdict["relation"] == CONTAINS and verdict["a"] != first:
        return REVERSED
    return "unrelated" if verdict["relation"] == UNRELATED else RELATIONS[verdict["relation"]]


def confusion(outcomes, label):
    """A row for each label: the pairs that were given each relation, and the share right."""
    counts = Counter((label(one.kind), one.given) for one in outcomes)
    for name, expected in {label(kind): kind.relation for kind in KINDS}.items():
        if total := sum(cells := [counts[name, given] for given in GIVEN]):
            yield name, *(cell or "" for cell in cells), f"{counts[name, expected] / total:.3f}"
