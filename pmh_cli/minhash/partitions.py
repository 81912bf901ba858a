"""Partition min-hash: windows, the grid cells that they are made of, and each window's sketches."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmh_cli.compiled import kernel
from pmh_cli.minhash.engines import UNDEFINED, Sets
from pmh_cli.minhash.orderings import OCCURRENCE_STEP
from pmh_cli.minhash.plan import Span
from pmh_cli.words.bags import Bags

_STEPS = 4096  # places along a side are rounded down to this many, so a cell is one look-up away
Ragged = tuple[np.ndarray, np.ndarray]  # offsets, values


@dataclass(frozen=True)
class Layout:
    """A feature's cell feeds regions, which are min-hashed; regions make up windows.

    Regions are the cells, so each feature is hashed once. For histograms they are the windows,
    because a word's second occurrence in a window may be its first in a cell.
    """

    cell_at: np.ndarray  # (2, _STEPS): the parts of a cell's number that come from x and from y
    regions: int
    cell_regions: Ragged
    window_regions: Ragged
    histogram: bool

    @property
    def windows(self) -> int:
        return len(self.window_regions[0]) - 1


def lay_out(windows: list[tuple[Span, Span]], histogram: bool) -> Layout:
    spans = np.array(windows)  # window, axis, start or end
    edges = [np.unique(spans[:, axis])[:-1] for axis in (0, 1)]
    across, down = (
        (spans[:, axis, :1] <= edges[axis]) & (edges[axis] < spans[:, axis, 1:]) for axis in (0, 1)
    )
    holds = (down[:, :, None] & across[:, None, :]).reshape(len(windows), -1)  # window, cell
    places = (np.arange(_STEPS) + 0.5) / _STEPS
    column, row = (np.searchsorted(starts, places) - 1 for starts in edges)
    cell_at = np.array([column, row * len(edges[0])])
    regions = holds.shape[0 if histogram else 1]
    itself = (np.arange(regions + 1), np.arange(regions))
    if histogram:
        return Layout(cell_at, regions, _ragged(holds.T), itself, True)
    return Layout(cell_at, regions, itself, _ragged(holds), False)


def _ragged(matrix: np.ndarray) -> Ragged:
    return np.append(0, np.cumsum(matrix.sum(axis=1))), np.nonzero(matrix)[1].copy()


def region_sets(
    bags: Bags, layout: Layout, eligible: np.ndarray, inverse_weights: np.ndarray | None
) -> Sets:
    """Each image's regions in turn, as sets of its eligible features, tagged with their rows."""
    room = len(bags.words) * int(np.diff(layout.cell_regions[0]).max())
    offsets = np.zeros(len(bags) * layout.regions + 2, np.int64)
    tokens, tags = np.empty((2, room), np.uint32)
    cells = np.zeros(len(bags.words), np.int64)
    _locate(bags.offsets, bags.frames, bags.points, layout.cell_at, cells)
    step = OCCURRENCE_STEP if layout.histogram else 0
    features = (bags.offsets, bags.words, cells, eligible)
    _group(*features, *layout.cell_regions, layout.regions, step, offsets, tokens, tags)
    tokens, tags = tokens[: offsets[-1]], tags[: offsets[-1]]
    weights = None if inverse_weights is None else inverse_weights[bags.words[tags]]
    return Sets(offsets[:-1], tokens, weights, tags)


def window_sketches(
    minima: np.ndarray, bags: Bags, layout: Layout, tables: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct sketches of each image's windows: their image's row, table and min-hashes.

    `minima` is (regions, orderings), and `tables` names each table's orderings. A sketch with an
    undefined min-hash is left out.
    """
    room = len(bags) * layout.windows * len(tables)
    rows, numbers, chain = np.empty((3, room), np.int32)
    sketches = np.empty((room, tables.shape[1]), np.uint64)
    by_window = np.empty((layout.windows, minima.shape[1]), np.uint64)
    latest = np.full(len(bags.words), -1, np.int32)
    scratch = (by_window, latest, chain)
    regions = (layout.regions, *layout.window_regions)
    count = _pick(np.ascontiguousarray(minima), *regions, tables, *scratch, rows, numbers, sketches)
    return rows[:count], numbers[:count], sketches[:count]


@kernel
def _locate(
    offsets: np.ndarray, frames: np.ndarray, points: np.ndarray, cell_at: np.ndarray, cells: Any
) -> None:
    for image in range(len(frames)):
        for axis in range(2):
            scale = _STEPS / frames[image, axis]
            for feature in range(offsets[image], offsets[image + 1]):
                step = min(max(int(points[feature, axis] * scale), 0), _STEPS - 1)
                cells[feature] += cell_at[axis, step]


@kernel
def _group(
    bounds: np.ndarray,
    words: np.ndarray,
    cells: np.ndarray,
    eligible: np.ndarray,
    starts: np.ndarray,
    fed: np.ndarray,
    regions: int,
    step: int,
    offsets: np.ndarray,
    tokens: np.ndarray,
    tags: np.ndarray,
) -> None:
    """A counting sort by region, which keeps each region's words in order."""
    for filling in range(2):
        for image in range(len(bounds) - 1):
            for feature in range(bounds[image], bounds[image + 1]):
                if not eligible[feature]:
                    continue
                for i in range(starts[cells[feature]], starts[cells[feature] + 1]):
                    counter = image * regions + fed[i] + 2 - filling
                    if filling:
                        tokens[offsets[counter]] = words[feature]
                        tags[offsets[counter]] = feature
                    offsets[counter] += 1
        for i in range(1, 0 if filling else len(offsets)):
            offsets[i] += offsets[i - 1]
    for region in range(len(offsets) - 2 if step else 0):
        for slot in range(offsets[region] + 1, offsets[region + 1]):
            if words[tags[slot]] == words[tags[slot - 1]]:
                tokens[slot] = tokens[slot - 1] + step


@kernel
def _pick(
    minima: np.ndarray,
    regions: int,
    starts: np.ndarray,
    parts: np.ndarray,
    tables: np.ndarray,
    by_window: np.ndarray,
    latest: np.ndarray,
    chain: np.ndarray,
    rows: np.ndarray,
    numbers: np.ndarray,
    sketches: np.ndarray,
) -> int:
    """`latest` and `chain` list the sketches that start with one feature, to find repeats."""
    count, size = 0, tables.shape[1]
    for image in range(len(minima) // regions):
        by_window[:] = UNDEFINED
        for window in range(len(by_window)):
            for i in range(starts[window], starts[window + 1]):
                region = image * regions + parts[i]
                for column in range(minima.shape[1]):
                    by_window[window, column] = min(
                        by_window[window, column], minima[region, column]
                    )
        for table in range(len(tables)):
            table_start = count
            for window in range(len(by_window)):
                skip = False
                for i in range(size):
                    sketches[count, i] = by_window[window, tables[table, i]]
                    skip |= sketches[count, i] == UNDEFINED
                if skip:
                    continue
                feature = np.uint32(sketches[count, 0])
                other = latest[feature]
                while other >= table_start and not skip:
                    skip = True
                    for i in range(1, size):
                        skip &= sketches[other, i] == sketches[count, i]
                    other = chain[other]
                if not skip:
                    chain[count], latest[feature] = latest[feature], count
                    rows[count], numbers[count] = image, table
                    count += 1
    return count
