"""Work on words between mining and verification: screening pairs, and completing groups."""

from functools import lru_cache, partial

import numpy as np

from pmh_cli.records.verdicts import OVERLAP, pair_ends, pair_keys
from pmh_cli.settings import Settings
from pmh_cli.store.catalog import ORDINARY, REFERENCE
from pmh_cli.store.collection import Collection
from pmh_cli.store.files import StoredFile, open_file, stamp_of, try_open, write_file
from pmh_cli.store.folder import WorkFolder
from pmh_cli.store.index import Searcher
from pmh_cli.store.words import WordShards
from pmh_cli.tasks.context import Context
from pmh_cli.verify.homography import GRID, unpack_mask
from pmh_cli.verify.schedule import CANDIDATE

_POSTINGS = 200_000  # read for one query, whatever the size of the collection
_ANSWERS = 4  # from outside the asking image's group


class Screener:
    """Remembers its answers in the work folder for as long as the vocabulary stays."""

    def __init__(self, ctx: Context, collection: Collection) -> None:
        self._ctx, self._collection = ctx, collection
        settings, vocabulary = ctx.settings, open_file(ctx.work.file("vocabulary"))
        estimate = (settings.similarity, settings.minhashes, settings.seed, settings.verify)
        self._stamp = stamp_of(vocabulary.stamp, settings.of_stage("extract"), estimate)
        self._held: dict[str, np.ndarray] = {
            "fingerprints": np.empty(0, np.uint64),
            "screened": np.empty(0, CANDIDATE),
            "asked": np.empty(0, np.int64),  # images that have queried the inverted file
            "answers": np.empty(0, np.int64),  # the pair keys that they found
        }
        sides = collection.catalog.sides if settings.cross_only else None
        self._asking = stamp_of(sides, settings.max_candidates)
        if file := try_open(ctx.work.file("candidates"), self._stamp):
            names = list(self._held)[: 4 if file.meta["asking"] == self._asking else 2]
            self._held.update({name: file.read(name) for name in names})

    def screen(self, keys: np.ndarray) -> np.ndarray:
        """A CANDIDATE for each pair key."""
        held, fingerprints = self._held, self._collection.fingerprints(keys)
        new = ~np.isin(fingerprints, held["fingerprints"])
        if new.any():
            tasks = self._split(keys[new], 20_000)
            found = self._ctx.map(partial(_screen, *self._common), tasks, "screening")
            merged = np.r_[held["fingerprints"], fingerprints[new]]
            order = np.argsort(merged)
            held["fingerprints"] = merged[order]
            held["screened"] = np.concatenate([held["screened"], *found])[order]
            self._save()
        return held["screened"][np.searchsorted(held["fingerprints"], fingerprints)]

    def complete(
        self, links: np.ndarray, groups: np.ndarray, sides: np.ndarray | None
    ) -> np.ndarray:
        """Pair keys from the inverted file.

        Each image asks once: with its matched region, or whole if it has none, since it may be
        the member that an earlier run's group is missing.
        """
        held, usable = self._held, self._collection.usable
        asking = np.setdiff1d(np.flatnonzero(usable), held["asked"])
        if len(asking):
            regions = np.zeros((len(usable), GRID * GRID // 8), np.uint8)
            links = links[links["relation"] <= OVERLAP]
            for end, name in enumerate("ab"):
                np.bitwise_or.at(regions, links[name], links["mask"][:, end])
            arrays = {"groups": groups, "usable": usable}
            arrays.update({} if sides is None else {"sides": sides})
            write_file(self._ctx.work.scratch(0), "context", "", arrays, durable=False)
            context = open_file(self._ctx.work.scratch(0))
            tasks = [(some, regions[some]) for some in self._split(asking, 2000)]
            found = self._ctx.map(partial(_ask, *self._common, context), tasks, "completing")
            held["asked"] = np.union1d(held["asked"], asking)
            held["answers"] = np.unique(np.concatenate([held["answers"], *found]))
            self._save()
        a, b = pair_ends(held["answers"][held["answers"] & 0xFFFFFFFF < len(usable)])
        return pair_keys(a, b)[usable[a] & usable[b]]

    @property
    def _common(self) -> tuple[WorkFolder, Settings]:
        return self._ctx.work, self._ctx.settings

    def _split(self, items: np.ndarray, most: int) -> list[np.ndarray]:
        tasks = max(len(items) // most + 1, min(2 * self._ctx.executor.workers, len(items) // 64))
        return np.array_split(items, tasks)

    def _save(self) -> None:
        path = self._ctx.work.file("candidates")
        write_file(path, "candidates", self._stamp, self._held, {"asking": self._asking})


def _screen(work: WorkFolder, settings: Settings, keys: np.ndarray) -> np.ndarray:
    from pmh_cli.minhash.estimate import Estimator
    from pmh_cli.verify.screen import screen

    estimator = Estimator(settings, open_file(work.file("vocabulary")).read("idf"))
    bags = lru_cache(maxsize=1024)(WordShards(work).bags)
    signature = lru_cache(maxsize=4096)(lambda image: estimator.signature(bags(image)))
    found = np.zeros(len(keys), CANDIDATE)
    found["key"] = keys
    for row, (a, b) in enumerate(np.transpose(pair_ends(keys)).tolist()):
        if settings.verify:
            found["evidence"][row] = screen(bags(a), bags(b))
        found["similarity"][row] = estimator.similarity(signature(a), signature(b))
    return found


def _ask(
    work: WorkFolder, settings: Settings, context: StoredFile, task: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    images, regions = task
    words = WordShards(work)
    searcher, groups = Searcher(work), context.mapped("groups")
    usable = context.mapped("usable")
    live = dict.fromkeys((0, ORDINARY | REFERENCE), usable)
    sides = (
        context.mapped("sides") if "sides" in context.layout else np.zeros(len(usable), np.uint8)
    )
    if sides.any():
        live.update({bit: usable & (sides != bit) for bit in (ORDINARY, REFERENCE)})
    found = [np.empty(0, np.int64)]
    for image, region in zip(images.tolist(), regions, strict=True):
        bags = words.bags(image)
        if region.any():
            x, y = np.minimum((bags.points[:, :2] / bags.frames * GRID).astype(int), GRID - 1).T
            bags = bags.only(unpack_mask(region)[y, x])
        ids, _ = searcher.search(bags, live=live[sides[image]], top=64, budget=_POSTINGS)
        ids = ids[groups[ids] != groups[image]][: min(_ANSWERS, settings.max_candidates)]
        found.append(pair_keys(np.full(len(ids), image), ids))
    return np.concatenate(found)
