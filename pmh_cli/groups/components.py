"""Connected components that a composite cannot weld together.

Links are taken strongest first. An image that joins through a region which it has borrowed is
committed to that region, and so are the pictures in its group that show it. A later link through
another region of any of them stays a link, and joins nothing.
"""

from collections import defaultdict

import numpy as np

from pmh_cli.records.verdicts import CONTAINS, DETAIL, DUPLICATE, EDITED, OVERLAP, UNVERIFIED
from pmh_cli.verify.homography import pull, unpack_mask

_SAME_REGION = 0.3  # share of the smaller of two regions that lies in both
_WHOLE = 1.97  # strength of an edit that has replaced nothing
_NARROWER = 0.97  # a commitment is passed on only when it shrinks below this


class Components:
    """Union-find over image ids."""

    def __init__(self) -> None:
        self._parent: dict[int, int] = {}

    def find(self, image: int) -> int:
        parent = self._parent
        while (above := parent.get(image, image)) != image:
            parent[image] = parent.get(above, above)
            image = parent[image]
        return image

    def join(self, a: int, b: int) -> bool:
        """False if they were together already."""
        low, high = sorted((self.find(a), self.find(b)))
        self._parent[high] = low
        return low != high

    def labels(self, images: int) -> np.ndarray:
        """For each id, the lowest id in its component."""
        labels = np.arange(images)
        labels[list(self._parent)] = [self.find(image) for image in self._parent]
        return labels


def joins_at(relations: np.ndarray, level: str) -> np.ndarray:
    weakest = {"duplicate": DUPLICATE, "partial": OVERLAP, "any": DETAIL}[level]
    return (relations <= weakest) | ((relations == UNVERIFIED) & (level != "duplicate"))


def connected(links: np.ndarray, images: int) -> np.ndarray:
    """Plain connected components, as a label for each id."""
    parts = Components()
    for a, b in zip(links["a"].tolist(), links["b"].tolist(), strict=True):
        parts.join(a, b)
    return parts.labels(images)


def group(links: np.ndarray, sizes: np.ndarray, level: str, *, views: bool = False) -> np.ndarray:
    """A label for each image id. `sizes` holds each id's width and height."""
    links = links[joins_at(links["relation"], level)]
    plain = connected(links, len(sizes))
    shaped = (links["relation"] >= EDITED) & (links["relation"] <= OVERLAP)
    if views:  # two views share different parts of a third as a matter of course
        shaped &= links["seam"] > 0
    can_weld = shaped & (np.bincount(plain, minlength=1)[plain[links["a"]]] > 2)
    doubtful = np.isin(plain[links["a"]], plain[links["a"][can_weld]])
    crop = (links["relation"] == CONTAINS) & (links["source"][:, 0] > 0)
    whole = (links["relation"] == EDITED) & (links["strength"] > _WHOLE)
    free = ~shaped | crop | whole
    late = links["relation"] > OVERLAP
    state = _Commitments(sizes)
    for row in np.lexsort((links["b"], links["a"], -links["strength"], ~free, late)):
        link = links[row]
        if late[row] or not doubtful[row]:
            state.parts.join(int(link["a"]), int(link["b"]))
        else:
            state.offer(link, free=bool(free[row]))
    return state.parts.labels(len(sizes))


def _apart(one: np.ndarray, other: np.ndarray) -> bool:
    smaller = min(np.count_nonzero(one), np.count_nonzero(other))
    return bool(np.count_nonzero(one & other) <= _SAME_REGION * smaller)


class _Commitments:
    def __init__(self, sizes: np.ndarray) -> None:
        self.parts = Components()
        self._sizes = sizes
        self._cores: dict[int, np.ndarray] = {}  # the region that an image is committed to
        self._joined: dict[int, list[tuple[np.void, int]]] = defaultdict(list)  # link, own end

    def offer(self, link: np.void, *, free: bool) -> None:
        ends = int(link["a"]), int(link["b"])
        if self.parts.find(ends[0]) == self.parts.find(ends[1]):
            return
        masks = [unpack_mask(mask) for mask in link["mask"]]
        borrowers = [] if free else [end for end in (0, 1) if not link["source"][end]]
        # What has borrowed one part is a composite, even where it looks like the source of another.
        cores = {e: self._cores[ends[e]] for e in (0, 1) if not free and ends[e] in self._cores}
        if any(_apart(core, masks[end]) for end, core in cores.items()):
            return
        # Two pictures of one collage, each committed to another of its tiles.
        if len(cores) == 2 and _apart(self._carried(cores[0] & masks[0], link, 0), cores[1]):
            return
        self.parts.join(*ends)
        for end in (0, 1):
            self._joined[ends[end]].append((link, end))
        waiting = [(ends[end], masks[end]) for end in borrowers]
        for end in (0, 1):
            if ends[end] in self._cores:
                waiting += self._passed_on(self._cores[ends[end]], link, end)
        self._commit(waiting)

    def _commit(self, waiting: list[tuple[int, np.ndarray]]) -> None:
        while waiting:
            image, region = waiting.pop()
            if (core := self._cores.get(image)) is not None:
                if _apart(core, region) or (core & region).sum() > _NARROWER * core.sum():
                    continue
                region = core & region
            self._cores[image] = region
            for link, end in self._joined[image]:
                waiting += self._passed_on(region, link, end)

    def _passed_on(self, core: np.ndarray, link: np.void, end: int) -> list[tuple[int, np.ndarray]]:
        """A source is not bound by what was made from it, unless that is a plain crop."""
        crop = link["relation"] == CONTAINS and link["source"][0]
        if link["source"][1 - end] and not crop:
            return []
        carried = self._carried(core & unpack_mask(link["mask"][end]), link, end)
        # A crop of another part inherits an empty region, and so can join nothing more.
        if not carried.any() and not (crop and end == 0):
            return []
        return [(int(link["ab"[1 - end]]), carried)]

    def _carried(self, region: np.ndarray, link: np.void, end: int) -> np.ndarray:
        """A region of one end, in the other end's frame."""
        here, there = (tuple(self._sizes[link["ab"[e]]]) for e in (end, 1 - end))
        back = link["homography"] if end else np.linalg.inv(link["homography"])
        return pull(region, back, there, here)
