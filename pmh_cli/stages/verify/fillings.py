"""Finding a paper's copy among many fillings of its form.

To features they all look alike, and reading every pair would take too long. So each is read once,
against one of them. Where they differ from it are the form's fields, and two scans of one paper
differ from it in the same way.
"""

import numpy as np

from pmh_cli.base.graph import ORDINARY, REFERENCE, equal_rows, pair_keys, ranks
from pmh_cli.base.pairs import FILLING
from pmh_cli.stages.verify.verifier import Verifier
from pmh_cli.store.collection import Collection

_NEAREST, _TRIED = 8, 2  # of each paper. Its own group may hold the nearest few


def like_fillings(
    verifier: Verifier, collection: Collection, forms: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Pair keys: each paper with its likest from other groups. The labels are by image id."""
    papers = np.flatnonzero(forms >= 0)
    if not len(papers):
        return papers
    import faiss

    members = equal_rows(forms[papers])
    patterns, fillings = papers.copy(), np.zeros((len(papers), FILLING), np.float32)
    for rows in members:  # one of the usual size is neither a crop nor a screenshot
        by_size = rows[collection.sizes[papers[rows]].prod(axis=1).argsort(kind="stable")]
        patterns[rows] = papers[by_size[len(rows) * 2 // 3]]
    others = papers != patterns
    fillings[others], fillings[~others, 0] = verifier.fillings(papers[others], patterns[others]), 1
    known = np.count_nonzero(fillings, axis=1) > 0
    for rows in members:  # what they all have in common is the pattern's own
        fillings[rows] -= fillings[rows[known[rows]]].mean(axis=0)
    faiss.normalize_L2(fillings)
    sides, found = collection.usable_sides[papers] * known, []
    for rows in members:
        for side in np.unique(sides[rows][sides[rows] > 0]):
            asking = rows[sides[rows] == side]
            asked = rows[(sides[rows] > 0) & (sides[rows] | side == ORDINARY | REFERENCE)]
            if len(asked):
                nearest = faiss.knn(fillings[asking], fillings[asked], min(_NEAREST, len(asked)))[1]
                own, other = papers[asking.repeat(nearest.shape[1])], papers[asked[nearest.ravel()]]
                own, other = (ids[groups[own] != groups[other]] for ids in (own, other))
                found.append(pair_keys(own, other)[ranks(own) < _TRIED])
    return np.unique(np.concatenate([np.empty(0, np.int64), *found]))
