"""All four methods, as one path: regions, min-hashes, windows, neighbours, keys.

The engines invert each shard on its own, so that a new shard leaves the other sketches alone.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from pmh_cli.base.settings import Settings
from pmh_cli.minhash import engines, geometric, inverted_lists, partitions, plan
from pmh_cli.minhash.engines import UNDEFINED, Sets
from pmh_cli.minhash.keys import sketch_keys
from pmh_cli.words.bags import Bags

_LANES = 4  # with a multiple of this many orderings, vectorised loops have no slow tail
_CACHED_BYTES = 1 << 21  # working arrays of this size stay in the processor's cache


@dataclass(frozen=True)
class Sketches:
    rows: np.ndarray  # int32: the image's row in its bags
    tables: np.ndarray  # int32
    keys: np.ndarray  # uint64: equal for sketches that collide
    signatures: np.ndarray  # uint32: bits from the signatures of the sketch's features
    pending: np.ndarray  # bool: the lazy engine left a min-hash undefined, so the key is a stand-in


class Sketcher:
    """`idf` and `mean_words` are the vocabulary's, so that every shard is hashed alike."""

    def __init__(self, settings: Settings, idf: np.ndarray, mean_words: float) -> None:
        plan.check(settings)
        self._settings = settings
        self._geometric = plan.is_geometric(settings)
        self._layout = partitions.lay_out(
            plan.windows(settings), plan.is_histogram(settings.similarity)
        )
        self._inverse_weights = engines.inverse_weights(idf, settings.similarity)
        self._mean_weight = None if self._inverse_weights is None else float(idf.mean())
        # GmH uses only each table's first ordering on the windows, and the rest on neighbours.
        drawn = engines.draw(plan.function_count(settings), settings.seed)
        tables = _tables(settings)
        self._neighbour_orderings = np.ascontiguousarray(drawn.T[tables[:, 1:]])
        direct = tables[:, :1] if self._geometric else tables
        used, columns = np.unique(direct, return_inverse=True)
        used = np.resize(used, len(used) + -len(used) % _LANES)
        self._orderings = np.ascontiguousarray(drawn[:, used])
        self._tables = columns.reshape(direct.shape).astype(np.uint32)
        self._share = min(settings.lists / len(idf), 1.0)
        if not self._share and settings.engine in ("partial", "lazy"):
            sizes = inverted_lists.typical_sizes(mean_words)
            self._share = inverted_lists.share_for_loss(
                sizes, settings.sketch_size, settings.max_loss
            )
        self._far = _far(settings) if settings.gsh else None

    def sketch(self, bags: Bags, memory: int = 1 << 27) -> Sketches:
        """`memory` bounds the working arrays, and does not change the result."""
        engine = self._settings.engine
        each = self._bytes_an_image(bags)
        step = max(memory // each, 1)
        if engine == "auto":
            # Cells hold a few words each, so walking lists could resolve hardly any of them.
            engine = "standard" if self._layout.regions > 1 else self._cheapest(bags.rows(0, step))
        if engine == "standard":
            step = min(step, max(_CACHED_BYTES // each, 4))
        starts = range(0, max(len(bags), 1), step)
        parts = [self._sketch(bags.rows(start, start + step), start, engine) for start in starts]
        return Sketches(*map(np.concatenate, zip(*parts, strict=True)))

    def resolve(self, bags: Bags, rows: np.ndarray, tables: np.ndarray) -> Sketches:
        """The true sketches in place of these pending ones."""
        minima = np.zeros((len(bags), self._orderings.shape[1]), np.uint64)
        wanted = (rows[:, None], self._tables[tables])
        minima[wanted] = UNDEFINED
        sketches = engines.finish(self._sets(bags), self._orderings, minima)[wanted]
        keys, signatures = sketch_keys(bags, tables, sketches, self._far)
        return Sketches(rows, tables, keys, signatures, np.zeros(len(rows), bool))

    def _bytes_an_image(self, bags: Bags) -> int:
        layout = self._layout
        members = len(bags.words) // max(len(bags), 1)
        if layout.histogram:
            members *= layout.windows
        minima = layout.regions * self._orderings.shape[1]
        sketches = layout.windows * len(self._tables)
        return 40 * members + 8 * minima + (32 + 16 * self._settings.sketch_size) * sketches

    def _cheapest(self, bags: Bags) -> str:
        pays = inverted_lists.cheapest_share(self._sets(bags), self._orderings.shape[1])[1]
        return "exact" if pays else "standard"

    def _sets(self, bags: Bags) -> Sets:
        everything = np.ones(len(bags.words), bool)
        eligible = geometric.central_features(bags) if self._geometric else everything
        return partitions.region_sets(bags, self._layout, eligible, self._inverse_weights)

    def window_minima(self, bags: Bags, engine: str) -> np.ndarray:
        """(images, windows, orderings) min-hashes. For GmH, those of the central features."""
        return partitions.window_minima(self._minima(self._sets(bags), engine), self._layout)

    def _minima(self, sets: Sets, engine: str) -> np.ndarray:
        if engine == "standard":
            return engines.standard(sets, self._orderings)
        share = self._share or inverted_lists.cheapest_share(sets, self._orderings.shape[1])[0]
        walk = inverted_lists.exact if engine == "exact" else inverted_lists.partial
        cutoff = engines.cutoff(share, self._mean_weight)
        return walk(inverted_lists.invert(sets), self._orderings, cutoff)

    def _sketch(self, bags: Bags, first_row: int, engine: str) -> tuple[np.ndarray, ...]:
        minima = self.window_minima(bags, engine)
        if engine == "lazy":
            filled = np.flatnonzero(np.diff(bags.offsets)).astype(np.int32)
            rows = np.repeat(filled, len(self._tables))
            tables = np.tile(np.arange(len(self._tables), dtype=np.int32), len(filled))
            sketches = minima[rows[:, None], 0, self._tables[tables]]
            pending = (sketches == UNDEFINED).any(axis=1)
            keys, signatures = sketch_keys(bags, tables, sketches, self._far)
            return rows + first_row, tables, keys, signatures, pending
        rows, tables, sketches = partitions.distinct_sketches(minima, self._tables, len(bags.words))
        if self._geometric:
            weighing = (self._inverse_weights, self._layout.histogram)
            sketches = geometric.add_neighbours(
                bags, rows, tables, sketches, self._neighbour_orderings, *weighing
            )
            if self._far is None:  # without GSH's signature bits, a lone word collides everywhere
                kept = sketches[:, 0] != sketches[:, 1]
                rows, tables, sketches = rows[kept], tables[kept], sketches[kept]
        keys, signatures = sketch_keys(bags, tables, sketches, self._far)
        return rows + first_row, tables, keys, signatures, np.zeros(len(rows), bool)


def _tables(settings: Settings) -> np.ndarray:
    """(tables, sketch size): the orderings of each table. No two tables have the same ones."""
    count, pool = plan.table_count(settings), plan.function_count(settings)
    size = settings.sketch_size
    bits = np.random.PCG64(settings.seed).jumped()
    if pool < count * size and math.comb(pool, size) <= 4 * count:
        every = np.array(list(itertools.combinations(range(pool), size)))
        return every[np.argsort(bits.random_raw(len(every)))[:count]]
    # Each round deals the whole pool out, so all min-hashes are used about equally often.
    tables: dict[frozenset[int], list[int]] = {}
    dealt = np.arange(pool)
    while len(tables) < count:
        for table in dealt[: pool // size * size].reshape(-1, size).tolist():
            tables.setdefault(frozenset(table), table)
        dealt = np.argsort(bits.random_raw(pool))
    return np.array(list(tables.values())[:count])


def _far(settings: Settings) -> float:
    """The distance, in feature sizes, that about half of a sketch's pairs exceed."""
    if plan.is_geometric(settings):
        return 0.7 * geometric.FARTHEST
    (start, end), _ = plan.windows(settings)[0]
    return 36 * (end - start)  # an image is about 70 median feature sizes wide
