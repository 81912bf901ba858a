"""What the report shows, cut into pieces that the page loads when it needs them."""

from typing import Any, NamedTuple

import numpy as np

from pmh_cli.base.graph import ranges
from pmh_cli.base.members import Member
from pmh_cli.base.pairs import DETAIL, RELATIONS, Link
from pmh_cli.store.results import Results

# A toolbar or a logo can link every picture of a collection, and each would cost a preview.
_DETAIL_FILES, _DETAIL_PIXELS = 200, 150_000_000
_FILES = 2000  # in each list of a piece, unless one group has more
_NEIGHBOURS = 2 * _FILES  # links that lead from a piece's files to others


class Piece(NamedTuple):
    members: list[Member]
    links: list[Link]  # strongest first
    groups: list[int]  # the ids of its own, in their order. Others have only some files here
    others: list[int]  # the positions of its own links that join no group
    skipped: list[tuple[str, str]]


class Pieces:
    """Groups come with the most files first, and other links with the strongest first."""

    def __init__(self, results: Results) -> None:
        self._results, self.skipped = results, results.skipped
        relations, groups = results.pairs["relation"], results.column("group")
        order = np.lexsort((-results.pairs["inliers"].astype(np.int64), relations))
        self._links = order[_shown(results, order)[order]]
        self.links_left_out = len(order) - len(self._links)
        self._ends = ends = results.ends[self._links]
        self._touching = np.argsort(ends.ravel(), kind="stable")
        self._touched = ends.ravel()[self._touching]
        inside = (groups[ends[:, 0]] > 0) & np.equal(*groups[ends.T])
        self._inside, self._others = inside, np.flatnonzero(~inside)

        self._grouped = np.flatnonzero(groups)
        self._grouped = self._grouped[np.argsort(groups[self._grouped], kind="stable")]
        ids, starts, files = np.unique(groups[self._grouped], True, return_counts=True)
        going = results.having("duplicate_of")  # a dropped file may be in no group
        self.removable, self.frees = len(going), int(results.column("bytes")[going].sum())
        removable = np.isin(self._grouped, going)
        sizes = results.column("bytes")[self._grouped].astype(np.int64)
        frees, held = (np.add.reduceat(column, starts) for column in (sizes * removable, sizes))
        kinds, bits = np.zeros(len(ids), np.int64), 1 << relations[self._links].astype(np.int64)
        np.bitwise_or.at(kinds, ids.searchsorted(groups[ends[inside, 0]]), bits[inside])
        order = np.lexsort((-frees, -files))
        self._starts, self._files = starts[order], files[order]
        columns = {"id": ids, "frees": frees, "bytes": held, "relations": kinds}
        self.groups = {name: column[order] for name, column in columns.items()}
        self._other_kinds, self.grouped = bits[~inside], len(self._grouped)

        self.other_relations = [RELATIONS[n] for n in np.unique(relations[self._links[~inside]])]

        before = (np.cumsum(self._files) - self._files) // _FILES
        self.bounds = {  # for each list: where each piece starts, and where the last ends
            "groups": [*np.unique(before, return_index=True)[1].tolist(), len(ids)],
            "links": [*range(0, len(self._others), _FILES // 2), len(self._others)],
            "skipped": [*range(0, len(self.skipped), _FILES), len(self.skipped)],
        }

    def __len__(self) -> int:
        return max(1, *(len(bounds) - 1 for bounds in self.bounds.values()))

    def index(self) -> dict[str, Any]:
        """What the page sorts and filters by. Relations are bits."""
        groups = {name: column.tolist() for name, column in self.groups.items()}
        return {"groups": groups, "links": {"relations": self._other_kinds.tolist()}}

    def members(self) -> np.ndarray:
        """The rows of all that any piece shows."""
        return np.union1d(self._grouped, self._ends)

    def piece(self, number: int) -> Piece:
        groups, others, skipped = (
            slice(*(bounds[min(at, len(bounds) - 1)] for at in (number, number + 1)))
            for bounds in self.bounds.values()
        )
        grouped = self._grouped[ranges(self._starts[groups], self._files[groups])]
        own, around = self._others[others], self._links_of(grouped)
        near = np.union1d(around, self._links_of(np.unique(self._ends[own])))
        links = np.unique(np.r_[own, around[self._inside[around]], near[:_NEIGHBOURS]])
        return Piece(
            self._results.members_at(np.union1d(grouped, self._ends[links])),
            self._results.links_at(self._links[links]),
            self.groups["id"][groups].tolist(),
            links.searchsorted(own).tolist(),
            self.skipped[skipped],
        )

    def _links_of(self, members: np.ndarray) -> np.ndarray:
        start, stop = self._touched.searchsorted([members, members + 1])
        return np.unique(self._touching[ranges(start, stop - start)] // 2)


def _shown(results: Results, order: np.ndarray) -> np.ndarray:
    """For each link. Only so many ungrouped files are shown whose links are all `detail`."""
    shown, is_detail = results.column("group") > 0, results.pairs["relation"] == DETAIL
    shown[results.ends[~is_detail]] = True
    width, height = results.column("width"), results.column("height")
    room, pixels = _DETAIL_FILES, 0
    for link in order[~shown[results.ends[order]].all(axis=1)]:
        if not room or pixels >= _DETAIL_PIXELS:
            break
        if len(new := [end for end in results.ends[link] if not shown[end]]) <= room:
            shown[new], room = True, room - len(new)
            pixels += sum(int(width[end]) * int(height[end]) for end in new)
    return np.all(shown[results.ends], axis=1)
