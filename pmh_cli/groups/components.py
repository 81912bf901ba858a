"""Connected components that a composite cannot weld together.

Links are taken strongest first. An image that joins through a region which it has borrowed is
committed to that region, and so are the pictures in its group that show it. A later link through
another region of any of them stays a link, and joins nothing.

Where it is not known which of two images has borrowed, both are committed. That guess must leave no
image alone, so a lone image is held back only by what is known.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from pmh_cli.base.graph import connected, equal_rows
from pmh_cli.base.pairs import CONTAINS, DETAIL, EDITED, GRID, OVERLAP, joins_at
from pmh_cli.images.geometry import box_masks, pull, unpack_mask

_LINKS = 5000  # in a task, unless one component has more
_SAME_REGION = 0.3  # share of the smaller of two regions that lies in both
_WHOLE = 1.97  # strength of an edit that has replaced nothing
_NARROWER = 0.97  # a commitment is passed on only when it shrinks below this
_NUMBERED = np.arange(1, GRID * GRID + 1, dtype=np.int16).reshape(GRID, GRID)

_Commitment = tuple[int, np.ndarray, int]  # an image, its region, and the image that this is from
MOST_PICTURES = 50  # different ones that details may join


def group_images(
    spread: Callable[..., list], sizes: np.ndarray, level: str, views: bool, links: np.ndarray
) -> np.ndarray:
    """A label for each image id: the lowest id of its group.

    The guard against composites is slow, so it runs on the workers: `spread` is `Context.map`.
    """
    rows = np.flatnonzero(joins_at(links["relation"], level))
    labels = connected(links["a"][rows], links["b"][rows], len(sizes))
    rows = rows[np.bincount(labels, minlength=1)[labels[links["a"][rows]]] > 2]
    owners, tasks, images = labels[links["a"][rows]], [], []
    for some in equal_rows(np.sort(owners).searchsorted(owners) // _LINKS):
        own = links[rows[some]]
        ids, ends = np.unique([own["a"], own["b"]], return_inverse=True)
        own["a"], own["b"] = ends.reshape(2, -1)
        tasks.append((own, sizes[ids]))
        images.append(ids)
    group = partial(_group, level, views)
    found = spread(group, tasks, "grouping") if tasks[1:] else map(group, tasks)
    for ids, lowest in zip(images, found, strict=True):
        labels[ids] = ids[lowest]
    return labels


def _group(level: str, views: bool, task: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return components(*task, level, views=views)


def components(
    links: np.ndarray, sizes: np.ndarray, level: str, *, views: bool = False
) -> np.ndarray:
    """A label for each image id. `sizes` holds each id's width and height."""
    links = links[joins_at(links["relation"], level)]
    plain = connected(links["a"], links["b"], len(sizes))
    shaped = (links["relation"] >= EDITED) & (links["relation"] <= OVERLAP)
    if views:  # two views share different parts of a third as a matter of course
        shaped &= links["seam"] > 0
    can_weld = shaped & (np.bincount(plain, minlength=1)[plain[links["a"]]] > 2)
    doubtful = np.isin(plain[links["a"]], plain[links["a"][can_weld]])
    crop = (links["relation"] == CONTAINS) & (links["lender"][:, 0] > 0)
    whole = (links["relation"] == EDITED) & (links["strength"] > _WHOLE)
    free = ~shaped | crop | whole
    guarded = doubtful & (links["relation"] <= OVERLAP)
    order = np.lexsort((links["b"], links["a"], -links["strength"], ~free))
    joins, rows, guessed = ~guarded, order[guarded[order]], _Commitments(sizes)
    for row in rows:
        if guessed.allows(links[row], free=free[row]):
            guessed.join(links[row], [] if free[row] else _all_but_sources(links[row]))
            joins[row] = True
    alone = np.bincount(np.r_[links["a"][joins], links["b"][joins]], minlength=len(sizes)) == 0
    lonely = rows[alone[links["a"][rows]] | alone[links["b"][rows]]]
    near, known = np.isin(plain[links["a"][rows]], plain[links["a"][lonely]]), _Commitments(sizes)
    for row in np.r_[rows[near & joins[rows]], lonely]:
        ends = [links["a"][row], links["b"][row]]
        if joins[row] or (alone[ends].any() and known.allows(links[row], free=False)):
            known.join(links[row], [] if free[row] else _plain_borrowers(links[row]))
            joins[row], alone[ends] = True, False
    return connected(links["a"][joins], links["b"][joins], len(sizes))


def regrouped(
    labels: np.ndarray, links: np.ndarray, changed: np.ndarray, group: Callable[..., np.ndarray]
) -> np.ndarray:
    """The labels, after a link has come or gone at each of the `changed` images.

    `group` gives the components of some of the joining `links`, and sees only those that matter.
    """
    plain = connected(links["a"], links["b"], len(labels))
    touched = np.zeros(len(labels), bool)
    touched[plain[changed]] = True
    again = touched[plain]
    return np.where(again, group(links[again[links["a"]]]), labels)


def _all_but_sources(link: np.void) -> list[tuple[int, np.ndarray]]:
    """Each end that may have borrowed, with the region."""
    return [(end, unpack_mask(link["mask"][end])) for end in (0, 1) if not link["lender"][end]]


def _plain_borrowers(link: np.void) -> list[tuple[int, np.ndarray]]:
    """In an edit, what is in the hole may be from another picture."""
    if link["relation"] == EDITED:
        return list(enumerate(map(unpack_mask, ~box_masks(link["hole"]))))
    return [(end, unpack_mask(link["mask"][end])) for end in (0, 1) if link["borrower"][end]]


def _apart(one: np.ndarray, other: np.ndarray) -> bool:
    smaller = min(np.count_nonzero(one), np.count_nonzero(other))
    return bool(np.count_nonzero(one & other) <= _SAME_REGION * smaller)


class _Commitments:
    def __init__(self, sizes: np.ndarray) -> None:
        self._parents: dict[int, int] = {}  # union-find: links arrive one at a time
        self._sizes = sizes
        self._cores: dict[int, np.ndarray] = {}  # the region that an image is committed to
        self._joined: dict[int, list[tuple[np.void, int]]] = defaultdict(list)  # link, own end
        # For two images: the first's cell for each of the second's.
        self._cells: dict[tuple[int, int], np.ndarray] = {}

    def _root(self, image: int) -> int:
        while (above := self._parents.get(image, image)) != image:
            self._parents[image] = self._parents.get(above, above)
            image = self._parents[image]
        return image

    def allows(self, link: np.void, *, free: bool) -> bool:
        """Whether the link may join two groups. Commitments do not hold a `free` one back."""
        ends = int(link["a"]), int(link["b"])
        if self._root(ends[0]) == self._root(ends[1]):
            return False
        masks = [unpack_mask(mask) for mask in link["mask"]]
        # What has borrowed one part is a composite, even where it looks like the source of another.
        cores = {e: self._cores[ends[e]] for e in (0, 1) if not free and ends[e] in self._cores}
        if any(_apart(core, masks[end]) for end, core in cores.items()):
            return False
        # Two pictures of one collage, each committed to another of its tiles.
        return len(cores) < 2 or not _apart(self._carried(cores[0] & masks[0], link, 0), cores[1])

    def join(self, link: np.void, borrowed: list[tuple[int, np.ndarray]]) -> None:
        """`borrowed` has the ends that the link commits, each with its region."""
        ends = int(link["a"]), int(link["b"])
        low, high = sorted(map(self._root, ends))
        self._parents[high] = low
        waiting = [(ends[end], region, ends[end]) for end, region in borrowed]
        for end in (0, 1):
            self._joined[ends[end]].append((link, end))
            if ends[end] in self._cores:
                waiting += self._passed_on(self._cores[ends[end]], link, end)
        self._commit(waiting)

    def _commit(self, waiting: list[_Commitment]) -> None:
        while waiting:
            image, region, sender = waiting.pop()
            if (core := self._cores.get(image)) is not None:
                narrower = np.count_nonzero(core & region) <= _NARROWER * np.count_nonzero(core)
                if _apart(core, region) or not narrower:
                    continue
                region = core & region
            self._cores[image] = region
            for link, end in self._joined[image]:
                if link["ab"[1 - end]] != sender:  # or a crop would narrow its photo down to itself
                    waiting += self._passed_on(region, link, end)

    def _passed_on(self, core: np.ndarray, link: np.void, end: int) -> list[_Commitment]:
        """A source is not bound by what was made from it, unless that is a plain crop."""
        crop = link["relation"] == CONTAINS and link["lender"][0]
        if link["lender"][1 - end] and not crop:
            return []
        carried = self._carried(core & unpack_mask(link["mask"][end]), link, end)
        # A crop of another part inherits an empty region, and so can join nothing more.
        if not carried.any() and not (crop and end == 0):
            return []
        return [(int(link["ab"[1 - end]]), carried, int(link["ab"[end]]))]

    def _carried(self, region: np.ndarray, link: np.void, end: int) -> np.ndarray:
        """A region of one end, in the other end's frame."""
        ends = int(link["ab"[end]]), int(link["ab"[1 - end]])
        if ends not in self._cells:
            here, there = (tuple(self._sizes[image].tolist()) for image in ends)
            back = link["homography"] if end else np.linalg.inv(link["homography"])
            self._cells[ends] = pull(_NUMBERED, back, there, here)
        return region.take(self._cells[ends] - 1) & (self._cells[ends] > 0)


def chain_links(verdicts: np.ndarray, images: int) -> tuple[np.ndarray, int]:
    """The rows of the details that must join nothing, and the most pictures that all would join.

    At `--level any` a logo or a word links all pictures that carry it, and a picture with two of
    them links both sets. So details are taken strongest first, and a group is closed by the first
    that would make it too large.
    """
    a, b, relations = (verdicts[name] for name in ("a", "b", "relation"))
    pictures = connected(a[relations < DETAIL], b[relations < DETAIL], images)
    rows = np.flatnonzero(relations == DETAIL)
    a, b = pictures[a[rows]], pictures[b[rows]]
    chains = connected(a, b, images)
    lengths = np.bincount(chains[np.union1d(a, b)], minlength=1)
    long = np.flatnonzero(lengths[chains[a]] > MOST_PICTURES)
    long = long[np.argsort(-verdicts["inliers"][rows[long]], kind="stable")]
    groups: dict[int, list[int]] = {}  # each picture's, known by its first member
    closed, left_out = set[int](), []
    for row, *ends in np.c_[rows, a, b][long].tolist():
        one, other = (groups.setdefault(end, [end]) for end in ends)
        if one is other:
            continue
        if closed.isdisjoint((one[0], other[0])) and len(one) + len(other) <= MOST_PICTURES:
            one += other
            groups.update(dict.fromkeys(other, one))
        else:
            closed.update((one[0], other[0]))
            left_out.append(row)
    return np.array(left_out, np.int64), int(lengths.max())
