"""Scores of candidates, links and groups against labels.

A pair is two labelled files, and is true when they have the same label. Files with no row in the
labels count neither way. Nothing here lists a group's pairs, so large groups cost little.
"""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pmh_cli.base.graph import ORDINARY, REFERENCE
from pmh_cli.base.pairs import RELATIONS
from pmh_cli.base.text import count, printable
from pmh_cli.commands.eval.labels import Truth, read_truth
from pmh_cli.commands.status import require_before
from pmh_cli.minhash.collisions import PAIR, ends
from pmh_cli.stages.mine.candidate_lists import Filters, pair_up, tallied
from pmh_cli.store.folder import SEGMENT_IMAGES
from pmh_cli.store.results import read_results
from pmh_cli.store.stage_file import StoredFile
from pmh_cli.workers.context import Context

_TOP = 4  # as in the Kentucky benchmark, where each object has four views
_WORST_SHOWN = 10


class Candidates(NamedTuple):
    """Pairs of image ids whose sketches collide, with `a < b`."""

    a: np.ndarray
    b: np.ndarray
    collisions: np.ndarray
    score: np.ndarray
    total: int  # in the whole collection


def evaluate_run(ctx: Context, truth_csv: Path) -> dict[str, Any]:
    collection, results = require_before("cluster", ctx.work, ctx.settings), read_results(ctx.work)
    catalog = collection.catalog
    truth = read_truth(truth_csv, catalog.paths)
    labelled = np.zeros_like(collection.usable)
    labelled[catalog.files["image"][[*truth.groups]]] = True
    # By rows of the catalog, with one more for the members that it has lost since.
    rows, groups = results.catalog_rows(catalog), np.zeros(len(catalog.files) + 1, np.int64)
    groups[rows] = results.column("group")
    links = np.c_[rows[results.ends], results.pairs["relation"]]
    ids = np.where(collection.usable_files, catalog.files["image"], -1)
    return evaluate(truth, ids, all_collisions(ctx, collection.usable, labelled), groups, links)


def all_collisions(ctx: Context, live: np.ndarray, wanted: np.ndarray) -> Candidates:
    """Mines with no filter, and keeps the pairs of two `wanted` images. Both are by image id."""
    runs = pair_up(ctx, np.where(live, ORDINARY | REFERENCE, 0), live, Filters(None))
    with ctx.scratch():
        task = partial(_between, runs, ctx.share(wanted=wanted), ctx.task_memory)
        found = ctx.map(task, range(0, len(live), SEGMENT_IMAGES), "rank")
    ctx.work.keep_only("runs")
    pairs = np.concatenate([np.empty(0, PAIR), *(some for some, _ in found)])
    a, b, hits, score = (
        c.astype(np.int64) for c in (*ends(pairs), pairs["collisions"], pairs["score"])
    )
    return Candidates(a, b, hits, score, sum(total for _, total in found))


def _between(
    runs: list[StoredFile], shared: StoredFile, memory: int, first: int
) -> tuple[np.ndarray, int]:
    wanted, kept, total = shared.mapped("wanted"), [np.empty(0, PAIR)], 0
    for pairs in tallied(runs, memory, first):
        a, b = ends(pairs)
        kept.append(pairs[(a < b) & wanted[a] & wanted[b]])
        total += int(np.count_nonzero(a < b))
    return np.concatenate(kept), total


def evaluate(
    truth: Truth,
    image_ids: np.ndarray,
    candidates: Candidates,
    file_groups: np.ndarray,
    file_links: np.ndarray,
) -> dict[str, Any]:
    """Each file has an image or -1, and a group or 0. A link is two files and their relation.

    A share of no pairs at all is None.
    """
    files = sorted(truth.groups)
    names = sorted(set(truth.groups.values()) - {""})
    numbers = {name: number for number, name in enumerate(names)}
    # A file with an empty label gets a label of its own.
    labels = np.array([numbers.get(truth.groups[f], len(names) + i) for i, f in enumerate(files)])
    label_of = dict(zip(files, labels.tolist(), strict=True))
    sizes = np.bincount(labels)
    true_pairs = int(_pairs(sizes).sum())

    images = np.asarray(image_ids)[files]
    end = int(max(images.max(), candidates.b.max(initial=0))) + 1
    by_image = _tabulate(images, labels, (end, len(sizes)))
    proposed, proposed_true = _pairs_within(by_image)
    held = by_image.sum(axis=1)
    proposed += int(held[candidates.a] @ held[candidates.b])
    proposed_true = proposed_true + (by_image[candidates.a] * by_image[candidates.b]).sum(axis=0)

    groups = file_groups[files] - 1
    grouped, grouped_true = _pairs_within(
        _tabulate(groups, labels, (max(groups.max(), 0) + 1, len(sizes)))
    )

    labelled = file_links[np.isin(file_links[:, :2], files).all(axis=1)].tolist()
    links = Counter((RELATIONS[kind], label_of[a] == label_of[b]) for a, b, kind in labelled)
    true_links = sum(links[relation, True] for relation in RELATIONS)
    readable = len(np.unique(image_ids[image_ids >= 0]))
    return {
        "labelled": len(files),
        "unlabelled": len(image_ids) - len(files),
        "missing": truth.missing,
        "true_pairs": true_pairs,
        "candidates": _scores(proposed, int(proposed_true.sum()), true_pairs),
        "links": _scores(links.total(), true_links, true_pairs),
        "groups": _scores(grouped, int(grouped_true.sum()), true_pairs),
        "relations": {
            relation: {"pairs": total, "precision": links[relation, True] / total}
            for relation in RELATIONS
            if (total := links[relation, True] + links[relation, False])
        },
        "labelled_groups": {
            name: {
                "files": int(sizes[number]),
                "candidate_recall": float(proposed_true[number] / _pairs(sizes[number])),
                "recall": float(grouped_true[number] / _pairs(sizes[number])),
            }
            for name, number in numbers.items()
            if sizes[number] > 1
        },
        "top_four": _top_four(images, labels, sizes, candidates),
        "candidates_per_image": 2 * candidates.total / max(readable, 1),
    }


def _pairs(files: Any) -> Any:
    return files * (files - 1) // 2


def _tabulate(owners: np.ndarray, labels: np.ndarray, shape: tuple[int, int]) -> csr_array:
    """How many files of each label each owner has. -1 owns nothing."""
    owned = owners >= 0
    return csr_array((np.ones(owned.sum(), np.int64), (owners[owned], labels[owned])), shape)


def _pairs_within(table: csr_array) -> tuple[int, np.ndarray]:
    """Pairs of files with one owner: all of them, and the true ones of each label."""
    true = np.bincount(table.indices, _pairs(table.data), table.shape[1])
    return int(_pairs(table.sum(axis=1)).sum()), true


def _scores(found: int, correct: int, true: int) -> dict[str, Any]:
    return {
        "pairs": found,
        "correct": correct,
        "precision": correct / found if found else None,
        "recall": correct / true if true else None,
        "f_measure": 2 * correct / (found + true) if found + true else None,
    }


def _top_four(
    images: np.ndarray, labels: np.ndarray, sizes: np.ndarray, candidates: Candidates
) -> float | None:
    """A file's ranking is itself, its identical files, then its candidates by score."""
    files_of: dict[int, list[int]] = {}
    for file, image in enumerate(images.tolist()):
        if image >= 0:
            files_of.setdefault(image, []).append(file)
    own, other = np.append(candidates.a, candidates.b), np.append(candidates.b, candidates.a)
    order = np.lexsort(
        (other, -np.tile(candidates.collisions, 2), -np.tile(candidates.score, 2), own)
    )
    order = order[np.isin(other[order], images)]
    own, other = own[order], other[order]
    counts = []
    for file in np.flatnonzero(sizes[labels] > 1).tolist():
        start, stop = np.searchsorted(own, (images[file], images[file] + 1))
        nearest = [images[file], *other[start:stop][:_TOP]]
        ranked = [f for image in nearest for f in files_of.get(image, [])[:_TOP] if f != file]
        counts.append(1 + np.count_nonzero(labels[ranked[: _TOP - 1]] == labels[file]))
    return float(np.mean(counts)) if counts else None


def format_scores(scores: dict[str, Any]) -> str:
    lines = [
        f"{count(scores['labelled'], 'labelled file')}, {count(scores['true_pairs'], 'true pair')}"
    ]
    if scores["unlabelled"]:
        lines.append(f"Left out: {count(scores['unlabelled'], 'file')} with no row in the labels")
    if missing := scores["missing"]:
        lines.append(
            f"Left out: {count(len(missing), 'labelled file')} not in the collection, "
            f"such as {printable(missing[0])}"
        )
    lines += ["", f"{'':<14}{'pairs':>12}{'precision':>11}{'recall':>11}{'F-measure':>11}"]
    for name in ("candidates", "links", "groups"):
        row = scores[name]
        shares = "".join(f"{_figure(row[key]):>11}" for key in ("precision", "recall", "f_measure"))
        lines.append(f"{name:<14}{row['pairs']:>12,}{shares}")
        for relation, part in scores["relations"].items() if name == "links" else ():
            lines.append(f"  {relation:<12}{part['pairs']:>12,}{_figure(part['precision']):>11}")
    groups = scores["labelled_groups"]
    short = sorted((row["recall"], name) for name, row in groups.items() if row["recall"] < 1)
    lines += [
        "",
        f"Group members among an image's top four: {_figure(scores['top_four'])}",
        f"Candidates for each image: {scores['candidates_per_image']:.2f}",
        f"Labelled groups found whole: {len(groups) - len(short):,} of {len(groups):,}",
    ]
    for recall, name in short[:_WORST_SHOWN]:
        lines.append(f"  {printable(name)}: recall {recall:.3f}, {groups[name]['files']:,} files")
    if len(short) > _WORST_SHOWN:
        lines.append(f"  and {len(short) - _WORST_SHOWN:,} more; --json lists every group")
    return "\n".join(lines)


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"
