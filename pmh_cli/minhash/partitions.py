"""Partition min-hash: windows, the grid cells that they are made of, and each window's sketches."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmh_cli.base.compiled import kernel
from pmh_cli.base.graph import ranges
from pmh_cli.minhash.engines import UNDEFINED, Sets, occurrence_tokens
from pmh_cli.minhash.plan import Span
from pmh_cli.words.bags import Bags

_STEPS = 4096  # places along a side are rounded down to this many, so a cell is one look-up away
# Offsets and values. Indexes are unsigned throughout, which spares numba a test for each use.
Ragged = tuple[np.ndarray, np.ndarray]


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
    def cells(self) -> int:
        return len(self.cell_regions[0]) - 1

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
    cell_at = np.array([column, row * len(edges[0])], np.uint32)
    regions = holds.shape[0 if histogram else 1]
    itself = (np.arange(regions + 1, dtype=np.uint32), np.arange(regions, dtype=np.uint32))
    if histogram:
        return Layout(cell_at, regions, _ragged(holds.T), itself, True)
    return Layout(cell_at, regions, itself, _ragged(holds), False)


def _ragged(matrix: np.ndarray) -> Ragged:
    offsets = np.append(0, np.cumsum(matrix.sum(axis=1)))
    return offsets.astype(np.uint32), np.nonzero(matrix)[1].astype(np.uint32)


def region_sets(
    bags: Bags, layout: Layout, eligible: np.ndarray, inverse_weights: np.ndarray | None
) -> Sets:
    """Each image's regions in turn, as sets of its eligible features, tagged with their rows."""
    regions, features = np.empty((2, len(bags.words)), np.uint32)
    places = (bags.offsets, bags.frames, bags.points)
    count = _locate(*places, eligible, layout.cell_at, layout.cells, regions, features)
    regions, features = regions[:count], features[:count]
    if layout.histogram:
        images, cells = np.divmod(regions, layout.cells)
        starts, fed = layout.cell_regions
        counts = np.diff(starts)[cells].astype(np.int64)
        regions = np.repeat(images * layout.regions, counts) + fed[ranges(starts[cells], counts)]
        features = np.repeat(features, counts)
    offsets = np.zeros(len(bags) * layout.regions + 2, np.int64)
    tokens, tags = np.empty((2, len(regions)), np.uint32)
    _group(regions, features, bags.words, offsets, tokens, tags)
    weights = None if inverse_weights is None else inverse_weights[tokens]
    if layout.histogram:
        tokens = occurrence_tokens(offsets[:-1], tokens)
    return Sets(offsets[:-1], tokens, weights, tags)


def window_minima(minima: np.ndarray, layout: Layout) -> np.ndarray:
    """From (images * regions, orderings) min-hashes to (images, windows, orderings)."""
    images, count = len(minima) // layout.regions, minima.shape[1]
    by_region = np.ascontiguousarray(minima).reshape(images, layout.regions, count)
    if len(layout.window_regions[1]) == layout.windows:
        return by_region
    by_window = np.empty((images, layout.windows, count), np.uint64)
    _combine(by_region, *layout.window_regions, by_window)
    return by_window


def distinct_sketches(
    minima: np.ndarray, tables: np.ndarray, features: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each sketch's image, table and min-hashes, without repeats or undefined min-hashes.

    `minima` is (images, windows, orderings), and `tables` names each table's orderings.
    """
    room = minima.shape[0] * minima.shape[1] * len(tables)
    rows, numbers = np.empty((2, room), np.int32)
    sketches = np.empty((room, tables.shape[1]), np.uint64)
    seen = np.zeros((features + 1, 2), np.uint64)
    count = _pick(minima, tables, seen, rows, numbers, sketches)
    return rows[:count], numbers[:count], sketches[:count]


@kernel
def _locate(
    offsets: np.ndarray,
    frames: np.ndarray,
    points: np.ndarray,
    eligible: np.ndarray,
    cell_at: np.ndarray,
    cells: int,
    found: np.ndarray,
    features: np.ndarray,
) -> int:
    """List the eligible features, each with `image * cells + cell`."""
    count = np.uint64(0)
    for image in range(len(frames)):
        across, down = np.float32(_STEPS) / frames[image, 0], np.float32(_STEPS) / frames[image, 1]
        for feature in range(np.uint64(offsets[image]), np.uint64(offsets[image + 1])):
            x = np.uint64(min(max(int(points[feature, 0] * across), 0), _STEPS - 1))
            y = np.uint64(min(max(int(points[feature, 1] * down), 0), _STEPS - 1))
            found[count], features[count] = image * cells + cell_at[0, x] + cell_at[1, y], feature
            count += np.uint64(eligible[feature])
    return int(count)


@kernel
def _group(
    regions: np.ndarray,
    features: np.ndarray,
    words: np.ndarray,
    offsets: np.ndarray,
    tokens: np.ndarray,
    tags: np.ndarray,
) -> None:
    """A counting sort by region, which keeps each region's words in order."""
    counts, ends = offsets[2:], offsets[1:]
    for region in regions:
        counts[region] += 1
    for i in range(1, len(offsets)):
        offsets[i] += offsets[i - 1]
    for i in range(len(regions)):
        slot = np.uint64(ends[regions[i]])
        ends[regions[i]] += 1
        tokens[slot], tags[slot] = words[features[i]], features[i]


@kernel
def _combine(by_region: np.ndarray, starts: np.ndarray, parts: np.ndarray, by_window: Any) -> None:
    for image in range(len(by_region)):
        for window in range(by_window.shape[1]):
            # Four regions at a time, since windows that overlap by half have four.
            last = int(starts[window + 1]) - 1
            for i in range(starts[window], last + 1, 4):
                a, b = parts[i], parts[min(i + 1, last)]
                c, d = parts[min(i + 2, last)], parts[min(i + 3, last)]
                fresh = i == starts[window]
                for column in range(by_window.shape[2]):
                    by_window[image, window, column] = min(
                        UNDEFINED if fresh else by_window[image, window, column],
                        min(by_region[image, a, column], by_region[image, b, column]),
                        min(by_region[image, c, column], by_region[image, d, column]),
                    )


@kernel
def _pick(
    minima: np.ndarray,
    tables: np.ndarray,
    seen: np.ndarray,
    rows: np.ndarray,
    numbers: np.ndarray,
    sketches: np.ndarray,
) -> int:
    """`seen` holds marks of the last two sketches that started with each feature."""
    count = np.uint64(0)
    for image in range(len(minima)):
        for table in range(len(tables)):
            for window in range(minima.shape[1]):
                mark, defined = np.uint64(table + 1), True
                for i in range(tables.shape[1]):
                    value = minima[image, window, tables[table, i]]
                    sketches[count, i] = value
                    defined &= value != UNDEFINED
                    mark = mark * np.uint64(0x9E3779B97F4A7C15) + value
                feature = min(np.uint64(np.uint32(sketches[count, 0])), np.uint64(len(seen) - 1))
                last, before = seen[feature, 0], seen[feature, 1]
                seen[feature, 0], seen[feature, 1] = mark, before if mark == last else last
                rows[count], numbers[count] = image, table
                # A sum has no branch to mispredict.
                count += np.uint64(defined & (mark != last) & (mark != before))
    return int(count)
