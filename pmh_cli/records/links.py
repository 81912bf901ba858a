"""Links between files as fixed-size records, of which a `Link` is made only when it is needed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields

import numpy as np

from pmh_cli.records import LIKELY, RELATIONS, Link
from pmh_cli.records.verdicts import CONTAINS, OVERLAP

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
    links["source"], links["profile"] = verdicts["leads"].T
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
