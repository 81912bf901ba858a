"""What verification knows of a pair before and after, as fixed-size records."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from pmh_cli.base.members import JOINS, LIKELY, RELATIONS, Link

# MERGED records.verdicts
IDENTICAL, DUPLICATE, EDITED, CONTAINS, OVERLAP, DETAIL, UNVERIFIED = range(len(RELATIONS))
UNRELATED = 255
ENOUGH_EVIDENCE = 30  # about two close matches, or four distant ones, that agree on a transform
RIVAL = 0.3  # share of the best evidence that a serious rival has
GRID = 32  # cells along each side of a mask
DOUBTFUL = 0.25  # the `doubt` from which a link may rest on a template
# What reading has shown. With RETYPED, a figure or two differ in what is otherwise one scan.
NO_PRINT, SAME_PRINT, RETYPED, OTHER_PRINT = range(4)
FILLING = GRID * GRID // 8  # numbers that stand for what is written on a form


class Roi(NamedTuple):
    """A part of a picture that gets features of its own."""

    cells: tuple[int, int, int, int]  # left, top, right and bottom
    in_template: bool = False  # then the part is the picture, and the rest only surrounds it


EVERYWHERE = Roi((0, 0, GRID, GRID))

# An image that a search has found. Without evidence, it is none.
ANSWER = np.dtype([("image", "<i4"), ("evidence", "<i2", (2,))])  # plain, mirrored
CANDIDATE = np.dtype(
    [
        ("key", "<i8"),  # see pair_keys
        ("evidence", "<i4", (2,)),  # from the screen or the search: plain, mirrored
        ("similarity", "<f4"),
        ("near", "u1"),  # the whole-image signatures are close
    ]
)
VERDICT = np.dtype(
    [
        ("a", "<i8"),  # image ids. For `contains`, a shows more
        ("b", "<i8"),
        ("relation", "u1"),
        ("mirrored", "u1"),
        ("looked", "u1"),  # the two were alike enough for the close look
        ("reading", "u1"),
        ("seam", "u1"),  # one of them has the region pasted in
        ("source", "u1", (2,)),  # this end is where the region comes from
        ("borrower", "u1", (2,)),  # this end plainly has it from elsewhere. Often neither is known
        ("inliers", "<i4"),
        ("strength", "<f4"),  # the shares of both pictures' content that agree, summed
        ("doubt", "<f4"),  # the chance that they share a detail or a template, not the picture
        ("lookalike", "<f4"),  # the chance that it is a retake, or another filling of one form
        ("detail", "<f4"),  # as in Link
        ("derived", "i1"),
        ("profile", "i1"),
        ("cover", "<f4", (2,)),
        ("box", "<i4", (2, 4)),
        ("homography", "<f8", (3, 3)),  # full-size pixels, from a to b
        ("mask", "u1", (2, GRID * GRID // 8)),
        ("hole", "u1", (2, 4)),  # the `cells` of the largest place that differs
    ]
)


def best_answers(answers: np.ndarray, top: int) -> np.ndarray:
    """The best of each row of ANSWER, each image once and with all its evidence."""
    answers = np.take_along_axis(answers, answers["image"].argsort(kind="stable"), 1)
    for at in range(answers.shape[1] - 1):
        same = answers["image"][:, at] == answers["image"][:, at + 1]
        answers["evidence"][same, at + 1] = answers["evidence"][same, at : at + 2].max(axis=1)
        answers[same, at] = 0
    order = np.argsort(-answers["evidence"].max(axis=2), kind="stable")
    return np.take_along_axis(answers, order[:, :top], 1)


def handedness(plain: int, mirrored: int, *, details: bool = False) -> tuple[bool, ...]:
    """Whether to try a pair mirrored, by its evidence: the likelier way first.

    The few matches of a small thing tell too little, and many things are nearly symmetric.
    """
    likelier = mirrored > plain
    less, more = sorted((plain, mirrored))
    both = details or more < ENOUGH_EVIDENCE or less >= max(ENOUGH_EVIDENCE, RIVAL * more)
    return (likelier, not likelier) if both else (likelier,)


def new_verdict(a: int = 0, b: int = 1) -> np.ndarray:
    verdict = np.zeros((), VERDICT)
    verdict["a"], verdict["b"], verdict["relation"] = a, b, UNRELATED
    return verdict


def turned(verdict: np.ndarray) -> np.ndarray:
    """The same verdict, from b to a."""
    other = np.array(verdict)
    other["a"], other["b"], other["detail"] = verdict["b"], verdict["a"], -verdict["detail"]
    other["derived"], other["profile"] = -verdict["derived"], -verdict["profile"]
    for name in ("source", "borrower", "cover", "box", "mask", "hole"):
        other[name] = verdict[name][::-1]
    if verdict["homography"].any():
        other["homography"] = np.linalg.inv(verdict["homography"])
    return other


def joins_at(relations: np.ndarray, level: str) -> np.ndarray:
    return np.isin(relations, [RELATIONS.index(name) for name in JOINS[level]])


# MERGED records.links
# Links between files as fixed-size records, of which a `Link` is made only when it is needed.
# The fields of Link, in its order. A box or a homography that is missing is all zeros.
LINK = np.dtype(
    [
        ("a", "<i8"),  # rows of some table of files
        ("b", "<i8"),
        ("relation", "u1"),
        ("inliers", "<i4"),
        ("cover_a", "<f4"),
        ("cover_b", "<f4"),
        ("mirrored", "?"),
        ("box_a", "<i4", (4,)),
        ("box_b", "<i4", (4,)),
        ("homography", "<f8", (9,)),
        ("similarity", "<f4"),
        ("detail", "<f4"),
        ("source", "i1"),
        ("profile", "i1"),
    ]
)
MEASURES = [spec.name for spec in fields(Link)][3:]  # those after the ends and the relation


def from_verdicts(verdicts: np.ndarray, similarities: np.ndarray) -> np.ndarray:
    """Their ends are still image ids."""
    links = np.empty(len(verdicts), LINK)
    for name in ("a", "b", "relation", "inliers", "mirrored", "detail"):
        links[name] = verdicts[name]
    links["cover_a"], links["cover_b"] = verdicts["cover"].T
    links["box_a"], links["box_b"] = verdicts["box"].swapaxes(0, 1)
    links["source"], links["profile"] = verdicts["derived"], verdicts["profile"]
    parts = np.flatnonzero(np.isin(verdicts["relation"], (CONTAINS, OVERLAP)))
    links["source"][parts] = LIKELY * _origins(
        *(verdicts[n][parts] for n in ("source", "seam", "cover"))
    )
    scales = np.abs(verdicts["homography"][:, 2, 2:])
    links["homography"] = verdicts["homography"].reshape(-1, 9) / np.where(scales, scales, 1)
    links["similarity"] = similarities
    return links


def _origins(source: np.ndarray, seam: np.ndarray, cover: np.ndarray) -> np.ndarray:
    """1 where b is a crop of a or has a pasted in, -1 for the reverse, and 0 if it is unknown.

    With a seam and no known source, the one that has more around the region is the composite.
    """
    known = source[:, 0].astype(np.int8) - source[:, 1].astype(np.int8)
    return np.where(known, known, np.sign(cover[:, 0] - cover[:, 1]) * (seam > 0))


def from_links(links: Sequence[Link], row_of: Mapping[str, int]) -> np.ndarray:
    records = np.zeros(len(links), LINK)
    records["a"], records["b"] = [row_of[k.a] for k in links], [row_of[k.b] for k in links]
    records["relation"] = [RELATIONS.index(link.relation) for link in links]
    for name in MEASURES if links else ():
        missing = np.zeros(LINK[name].shape)
        records[name] = [getattr(link, name) or missing for link in links]
    return records


def as_links(records: np.ndarray, a: Iterable[str], b: Iterable[str]) -> list[Link]:
    """`a` and `b` are the paths of each one's ends."""
    columns: list[list] = [[RELATIONS[relation] for relation in records["relation"].tolist()]]
    for name in MEASURES:
        column = records[name].tolist()
        columns.append(
            [tuple(v) if any(v) else None for v in column] if LINK[name].shape else column
        )
    return list(map(Link, a, b, *columns))


def as_link(verdict: np.ndarray | np.void, a: str, b: str, similarity: float) -> Link:
    return as_links(from_verdicts(np.reshape(verdict, 1), np.array([similarity])), [a], [b])[0]
