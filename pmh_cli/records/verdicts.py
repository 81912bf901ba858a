"""What verification knows of a pair before and after, as fixed-size records."""

from typing import NamedTuple

import numpy as np

from pmh_cli.records import JOINS, RELATIONS

IDENTICAL, DUPLICATE, EDITED, CONTAINS, OVERLAP, DETAIL, UNVERIFIED = range(len(RELATIONS))
UNRELATED = 255
GRID = 32  # cells along each side of a mask
DOUBTFUL = 0.25  # the `doubt` from which a link may rest on a template
# What reading has shown. With RETYPED, a figure or two differ in what is otherwise one scan.
NO_PRINT, SAME_PRINT, RETYPED, OTHER_PRINT = range(4)
FILLING = GRID * GRID // 8  # numbers that stand for what is written on a form


class Window(NamedTuple):
    """A part of a picture that gets features of its own."""

    cells: tuple[int, int, int, int]  # left, top, right and bottom
    in_template: bool = False  # then the part is the picture, and the rest only surrounds it


EVERYWHERE = Window((0, 0, GRID, GRID))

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
        ("leads", "i1", (2,)),  # Link's `source` and `profile`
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


def new_verdict(a: int = 0, b: int = 1) -> np.ndarray:
    verdict = np.zeros((), VERDICT)
    verdict["a"], verdict["b"], verdict["relation"] = a, b, UNRELATED
    return verdict


def turned(verdict: np.ndarray) -> np.ndarray:
    """The same verdict, from b to a."""
    other = np.array(verdict)
    other["a"], other["b"], other["detail"] = verdict["b"], verdict["a"], -verdict["detail"]
    other["leads"] = -verdict["leads"]
    for name in ("source", "borrower", "cover", "box", "mask", "hole"):
        other[name] = verdict[name][::-1]
    if verdict["homography"].any():
        other["homography"] = np.linalg.inv(verdict["homography"])
    return other


def joins_at(relations: np.ndarray, level: str) -> np.ndarray:
    return np.isin(relations, [RELATIONS.index(name) for name in JOINS[level]])
