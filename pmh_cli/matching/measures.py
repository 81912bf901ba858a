"""The named measures of a match that the model weighs. After a change, run `make model`."""

import math

import cv2
import numpy as np

from pmh_cli.base.compiled import kernel
from pmh_cli.images.geometry import CENTRALITY, centre_of, jacobian, project
from pmh_cli.matching.feature_matches import Fit
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.pixel_agreement import DIFFERENT, OUTSIDE
from pmh_cli.matching.shared_region import Shared

_AROUND = 24  # pixels along a side of the patch around an inlier
_RANKS = tuple(int(share * _AROUND**2) for share in (0.02, 0.1, 0.45, 0.55, 0.9, 0.98))


def of_fit(fit: Fit) -> dict[str, float]:
    """What the features alone say. Counts and ratios are logarithms."""
    (p, q), (r, s) = jacobian(fit.homography, centre_of(fit.a)).tolist()
    squashed = (p * p + q * q + r * r + s * s) / max(2 * abs(p * s - q * r), 1e-9)
    return {
        "inliers": math.log(len(fit.a)),
        "seeds": math.log(fit.seeds),
        "likeness": fit.likeness,
        "chances": math.log(fit.chances),
        "extent": math.log(min(fit.extent, 2) + 1e-3),
        "density": math.log(min(fit.density, 8)),
        "stretch": math.acosh(max(squashed, 1)),  # the longer axis of the map over the shorter
        "tilt": min(4 * (abs(q) + abs(r)) / (abs(p) + abs(s) + 1e-9), 1),  # 0 if lines stay level
    }


def of_pixels(shared: Shared, first: Shared) -> dict[str, float]:
    """What the aligned pixels say. The `inner` picture is the one that shares more of itself.

    `first` is what they shared before any pixel was blurred or moved.
    """
    outer, inner = sorted((shared.a, shared.b), key=lambda end: end.share)
    (states, correlation, _), hole = shared.cells, shared.hole
    common, differing = states != OUTSIDE, states == DIFFERENT
    in_hole = int(hole.cells.sum())
    around = shared.enclosed & common & ~hole.cells
    hole_boxiness, hole_thickness = _boxiness(hole.cells)
    return {
        "size": math.log(shared.shown.a.size),  # of what both frames hold, in pixels
        "confirmed": shared.confirmed,
        "agreement": shared.agreement,
        "agreement at first": first.agreement,
        "cells": math.log(np.count_nonzero(shared.region)),
        "exactness": _mean(correlation[shared.region]),
        "likeness elsewhere": _mean(correlation[differing]),  # noise or a veil leaves some
        "tones": correlation_of(hole.greys[0][common], hole.greys[1][common]),
        "inner share": inner.share,
        "outer share": outer.share,
        "inner area": float(np.vdot(CENTRALITY, inner.mask) / CENTRALITY.sum()),
        "inner framed": inner.framed,
        "outer framed": outer.framed,
        "boxiness": _boxiness(shared.enclosed)[0],
        "flatness": max(_flatness(grey[around]) for grey in hole.greys),
        "hole size": in_hole / np.count_nonzero(common),
        "hole enclosed": np.count_nonzero(hole.cells & shared.enclosed) / max(in_hole, 1),
        "hole boxiness": hole_boxiness,
        "hole thickness": hole_thickness,
        "hole flatness": max(_flatness(grey[hole.cells]) for grey in hole.greys),
        "hole contrast": math.log1p(hole.contrast),
    }


def print_share(picture: Picture, inliers: np.ndarray) -> float:
    """The share of the inliers around which most pixels have one tone, and the rest stand out."""
    spots = project(picture.frame_to_view, inliers[:: len(inliers) // 48 + 1])
    return _printed(picture.view, np.rint(spots).astype(np.int64) - _AROUND // 2) / len(spots)


@kernel
def _printed(view: np.ndarray, starts: np.ndarray) -> int:
    """Of the patches that start there."""
    (height, width), printed = view.shape, 0
    for n in range(len(starts)):
        counts, tones = np.zeros(256, np.int64), np.zeros(len(_RANKS), np.int64)
        for y in range(starts[n, 1], starts[n, 1] + _AROUND):
            row = view[min(max(y, 0), height - 1)]
            for x in range(starts[n, 0], starts[n, 0] + _AROUND):
                counts[row[min(max(x, 0), width - 1)]] += 1
        tone, reached = 0, counts[0]
        for k in range(len(_RANKS)):
            while reached <= _RANKS[k]:
                tone += 1
                reached += counts[tone]
            tones[k] = tone
        ground = min(tones[2] - tones[1], tones[4] - tones[3])  # the narrower half of the tones
        printed += 8 * ground < tones[5] - tones[0] - 10
    return printed


def _mean(values: np.ndarray) -> float:
    return float(values.sum()) / max(len(values), 1)


def correlation_of(a: np.ndarray, b: np.ndarray, floor: float = 1) -> float:
    """Of rows. `floor` is added to each sum of squares, so that what hardly varies gives 0."""
    a, b = (one - one.sum(axis=0) / max(len(one), 1) for one in (a, b))
    return float(np.vdot(a, b) / math.sqrt((np.vdot(a, a) + floor) * (np.vdot(b, b) + floor)))


def _flatness(greys: np.ndarray) -> float:
    """The share that has the commonest tone. Apps and captions have a ground, and photos none."""
    counts = np.bincount(greys >> 3, minlength=2)
    return int((counts[1:] + counts[:-1]).max()) / max(len(greys), 1)


def _boxiness(cells: np.ndarray) -> tuple[float, float]:
    """The share of their smallest rectangle that the cells fill, and its width on the canvas."""
    rims = cv2.findContours(cells.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    if not rims:
        return 0.0, 0.0
    short, long = sorted(length + 1 for length in cv2.minAreaRect(np.concatenate(rims))[1])
    return np.count_nonzero(cells) / (short * long), short / math.sqrt(cells.size)
