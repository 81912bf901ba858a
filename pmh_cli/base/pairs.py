"""The table of pairs: what is known of two pictures, from a candidate to a link.

A CANDIDATE may match. Matching it gives a VERDICT. A LINK is the first columns of a verdict, which
are all that the results keep, and a `Link` is one such row as an object.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmh_cli.base.members import Box

# Strongest first. Stored files hold a relation as its position here, so only append.
RELATIONS = ("identical", "duplicate", "edited", "contains", "overlap", "detail", "unverified")
IDENTICAL, DUPLICATE, EDITED, CONTAINS, OVERLAP, DETAIL, UNVERIFIED = range(len(RELATIONS))
UNRELATED = 255
REMOVABLE = RELATIONS[:2]
_JOINS = {
    "duplicate": REMOVABLE,
    "partial": (*RELATIONS[:5], "unverified"),
    "any": RELATIONS,
}

LIKELY, PROVEN = 1, 2  # how sure it is that one file was made from another
ENOUGH_EVIDENCE = 30  # about two close matches, or four distant ones, that agree on a transform
RIVAL = 0.3  # share of the best evidence that a serious rival has
GRID = 32  # cells along each side of a mask
DOUBTFUL = 0.25  # the `doubt` from which a link may rest on a template
# What reading has shown. With RETYPED, a figure or two differ in what is otherwise one scan.
NO_PRINT, SAME_PRINT, RETYPED, OTHER_PRINT = range(4)
FILLING = GRID * GRID // 8  # numbers that stand for what is written on a form

CANDIDATE = np.dtype(
    [
        ("key", "<i8"),  # both image ids; see `pair_keys`
        ("evidence", "<i4", (2,)),  # from the screen or the search: plain, mirrored
        ("similarity", "<f4"),
        ("near", "u1"),  # the global descriptors are close
    ]
)
# A shape of 2 is one for each end. A box or a homography that is missing is all zeros.
LINK = np.dtype(
    [
        ("a", "<i8"),  # image ids, and from the group stage on rows of files
        ("b", "<i8"),  # for `contains`, a shows more
        ("relation", "u1"),
        ("inliers", "<i4"),
        ("cover", "<f4", (2,)),  # share of the picture's area that the shared region takes
        ("mirrored", "?"),
        ("box", "<i4", (2, 4)),
        # From a to b, in full-size pixels with their centres at whole coordinates.
        ("homography", "<f8", (3, 3)),
        ("similarity", "<f4"),  # share of equal min-hashes
        ("detail", "<f4"),  # for duplicates: log2 of a's real linear resolution over b's
        ("source", "i1"),  # LIKELY or PROVEN: b was made from a. Negative: a from b
        ("profile", "i1"),  # 1: b has lost a's colour profile. -1: a has lost b's
    ]
)
VERDICT = np.dtype(
    [
        *LINK.descr,
        ("looked", "u1"),  # the two were alike enough for the duplicate check
        ("reading", "u1"),
        ("seam", "u1"),  # one of them has the region pasted in
        ("lender", "u1", (2,)),  # this end is where the region comes from
        ("borrower", "u1", (2,)),  # this end plainly has it from elsewhere. Often neither is known
        ("strength", "<f4"),  # the shares of both pictures' content that agree, summed
        ("doubt", "<f4"),  # the chance that they share a detail or a template, not the picture
        ("lookalike", "<f4"),  # the chance that it is a retake, or another filling of one form
        ("mask", "u1", (2, GRID * GRID // 8)),
        ("hole", "u1", (2, 4)),  # the `cells` of the largest place that differs
    ]
)


class Roi(NamedTuple):
    """A region of interest: a part of a picture that gets features of its own."""

    cells: tuple[int, int, int, int]  # left, top, right and bottom
    in_template: bool = False  # then the part is the picture, and the rest only surrounds it


EVERYWHERE = Roi((0, 0, GRID, GRID))


@dataclass(slots=True)
class Link:
    """How and where two files match: a row of LINK, with the paths of its ends."""

    a: str
    b: str
    relation: str
    inliers: int = 0
    cover_a: float = 0.0
    cover_b: float = 0.0
    mirrored: bool = False
    box_a: Box | None = None  # None, like the homography, for an unverified link
    box_b: Box | None = None
    homography: tuple[float, ...] | None = None  # row by row
    similarity: float = 0.0
    detail: float = 0.0
    source: int = 0
    profile: int = 0

    @classmethod
    def from_rows(cls, links: np.ndarray, a: Iterable[str], b: Iterable[str]) -> list["Link"]:
        def or_none(column: np.ndarray) -> list:
            return [tuple(numbers) if any(numbers) else None for numbers in column.tolist()]

        columns = (
            [RELATIONS[relation] for relation in links["relation"].tolist()],
            links["inliers"].tolist(),
            *links["cover"].T.tolist(),
            links["mirrored"].tolist(),
            *map(or_none, links["box"].swapaxes(0, 1)),
            or_none(links["homography"].reshape(-1, 9)),
            *(links[name].tolist() for name in ("similarity", "detail", "source", "profile")),
        )
        return list(map(cls, a, b, *columns))

    @classmethod
    def from_verdict(cls, verdict: np.ndarray | np.void, a: str, b: str) -> "Link":
        return cls.from_rows(as_links(np.reshape(verdict, 1)), [a], [b])[0]

    def as_row(self, a: int, b: int) -> tuple:
        boxes = [box or (0,) * 4 for box in (self.box_a, self.box_b)]
        return (
            *(a, b, RELATIONS.index(self.relation), self.inliers, (self.cover_a, self.cover_b)),
            *(self.mirrored, boxes, np.reshape(self.homography or (0,) * 9, (3, 3))),
            *(self.similarity, self.detail, self.source, self.profile),
        )


def new_verdict(a: int = 0, b: int = 1) -> np.ndarray:
    verdict = np.zeros((), VERDICT)
    verdict["a"], verdict["b"], verdict["relation"] = a, b, UNRELATED
    return verdict


def turned(verdict: np.ndarray) -> np.ndarray:
    """The same verdict, from b to a."""
    other = np.array(verdict)
    other["a"], other["b"] = verdict["b"], verdict["a"]
    for name in ("detail", "source", "profile"):
        other[name] = -verdict[name]
    for name in ("lender", "borrower", "cover", "box", "mask", "hole"):
        other[name] = verdict[name][::-1]
    if verdict["homography"].any():
        other["homography"] = np.linalg.inv(verdict["homography"])
    return other


def only_columns(table: np.ndarray, columns: np.dtype) -> np.ndarray:
    return table[list(columns.names or ())].astype(columns)


def as_links(verdicts: np.ndarray) -> np.ndarray:
    """Without the evidence, of which only remains which end was likely made from the other."""
    links = only_columns(verdicts, LINK)
    parts = np.flatnonzero(np.isin(verdicts["relation"], (CONTAINS, OVERLAP)))
    a_lends, b_lends = verdicts["lender"][parts].T.astype(np.int8)
    # With a seam and no known source, the one that has more around the region is the composite.
    cover_a, cover_b = verdicts["cover"][parts].T
    by_seam = np.where(verdicts["seam"][parts], np.sign(cover_a - cover_b), 0)
    links["source"][parts] = LIKELY * np.where(a_lends != b_lends, a_lends - b_lends, by_seam)
    scales = np.abs(links["homography"][:, 2:, 2:])
    links["homography"] /= np.where(scales, scales, 1)
    return links


def identical_links(a: np.ndarray, b: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Between files with the same bytes. `sizes` has each pair's width and height."""
    links = np.zeros(len(a), LINK)
    links["a"], links["b"], links["homography"] = a, b, np.eye(3)
    links["cover"] = links["similarity"] = 1
    links["box"][..., 2:] = sizes[:, None]
    return links


def joins_at(relations: np.ndarray, level: str) -> np.ndarray:
    return np.isin(relations, [RELATIONS.index(name) for name in _JOINS[level]])


def handedness(plain: int, mirrored: int, *, details: bool = False) -> tuple[bool, ...]:
    """Whether to try a pair mirrored, by its evidence: the likelier way first.

    The few matches of a small thing tell too little, and many things are nearly symmetric.
    """
    likelier = mirrored > plain
    less, more = sorted((plain, mirrored))
    both = details or more < ENOUGH_EVIDENCE or less >= max(ENOUGH_EVIDENCE, RIVAL * more)
    return (likelier, not likelier) if both else (likelier,)
