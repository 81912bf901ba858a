"""Fits the weights that make descriptors of SIFT's histograms: pmh_cli/features/projection.txt.

    python -m scripts.model.projection PHOTOS > projection.txt

Stored descriptors depend on those weights, and cannot be converted to others. The file in the
repository is from 1,500 photos of Caltech 101 (Fei-Fei, Fergus and Perona), without its faces.

Each photo is edited, and features in the same place of both are paired. The directions that vary
most between spots, for their noise between partners, are kept (linear discriminant analysis, as in
Strecha, Bronstein, Bronstein and Fua's LDAHash). They are then mixed so that all vary alike.
"""

import sys
from pathlib import Path

import cv2
import numpy as np

from pmh_cli.base.settings import Settings
from pmh_cli.features.descriptors import EVEN, TOP
from pmh_cli.features.extraction import sift
from pmh_cli.features.histograms import MIRROR, unpack
from pmh_cli.features.projection import SHIFT

PHOTOS, PAIRS_A_PHOTO = 1500, 40
WHITENING = 0.75  # of the noise. With 1, rounding to three bits loses more than that gains
STEP = 0.586  # standard deviations: the best for eight even steps of a normal distribution


def edited(colours, rng):
    """A grey copy, and the affine map to it."""
    size = np.array(colours.shape[1::-1])
    zoom, squeeze = np.exp(rng.uniform(-0.8, 0.5)), np.exp(rng.normal(0, 0.15))
    turn = cv2.getRotationMatrix2D((0, 0), rng.normal(0, 17) * rng.integers(2), zoom)[:, :2]
    linear = turn @ (np.diag([squeeze, 1 / squeeze]) + rng.normal(0, 0.05, (2, 2)))
    affine = np.c_[linear, size / 2 - linear @ size / 2]
    grey = (colours @ rng.dirichlet([3, 6, 3])).astype(np.float32)
    grey = cv2.warpAffine(cv2.GaussianBlur(grey, (0, 0), max(0.5 / zoom, 0.3)), affine, size)
    if rng.random() < 0.3:
        grey = cv2.GaussianBlur(grey, (0, 0), rng.uniform(0.5, 2))
    grey = 255 * (grey.clip(0) / 255) ** np.exp(rng.normal(0, 0.3)) * np.exp(rng.normal(0, 0.2))
    if rng.random() < 0.3:
        grey += rng.normal(0, rng.uniform(2, 15), grey.shape)
    quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(15, 90))]
    saved = cv2.imencode(".jpg", grey.clip(0, 255).astype(np.uint8), quality)[1]
    return cv2.imdecode(saved, cv2.IMREAD_GRAYSCALE), affine


def partners(path, rng):
    """(2, pairs, 128): the histograms of the same spots in a photo and in its copy."""
    colours = cv2.imread(str(path))
    copy, affine = edited(colours, rng)
    frame, a, ours = sift(cv2.cvtColor(colours, cv2.COLOR_BGR2GRAY), Settings())
    _, b, theirs = sift(copy, Settings())
    linear, scale = affine[:, :2], frame[0] / colours.shape[1]
    places = (a[:, :2] + 0.5 - scale / 2) @ linear.T + (affine[:, 2] + 0.5) * scale - 0.5
    x, y = linear @ np.array([np.cos(a[:, 3]), np.sin(a[:, 3])])
    zooms = b[:, 2] / a[:, 2, None] / np.sqrt(np.linalg.det(linear))
    same = np.linalg.norm(places[:, None] - b[:, :2], axis=2) < np.maximum(1.5, 0.4 * b[:, 2])
    same &= (abs(np.log(zooms)) < 0.3) & (np.cos(np.arctan2(y, x)[:, None] - b[:, 3]) > 0.92)
    rows, columns = rng.permutation(np.argwhere(same))[:PAIRS_A_PHOTO].T
    return np.stack([unpack(ours[rows]), unpack(theirs[columns])]).astype(float)


def with_mirrored(rows):
    return np.vstack([rows, rows[:, MIRROR]])


def fit(ours, theirs, rng):
    """(64, 129): each value's offset and weights."""
    spots = with_mirrored(np.vstack([ours, theirs]))
    variances, axes = np.linalg.eigh(np.cov(with_mirrored(ours - theirs).T))
    whitening = axes * variances ** (-WHITENING / 2) @ axes.T
    directions = whitening @ np.linalg.eigh(np.cov((spots @ whitening).T))[1][:, ::-1]
    is_even = (directions * directions[MIRROR]).sum(axis=0) > 0
    hadamard = (-1.0) ** np.bitwise_count(np.arange(EVEN)[:, None] & np.arange(EVEN))
    halves = [directions[:, own][:, :EVEN] for own in (is_even, ~is_even)]
    weights = np.hstack([half * rng.choice([-1, 1], EVEN) @ hadamard for half in halves])
    weights = np.rint(weights * 2**SHIFT / (STEP * np.sqrt((spots @ weights).var(axis=0).mean())))
    offsets = np.rint((TOP + 1) / 2 * 2**SHIFT - spots.mean(axis=0) @ weights)
    return np.c_[offsets, weights.T]


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    paths = rng.permutation(sorted(Path(sys.argv[1]).rglob("*.jpg")))[:PHOTOS]
    table = fit(*np.hstack([partners(path, rng) for path in paths]), rng)
    header = "A line for each value of a descriptor: its offset, then a weight for each of 128 bins"
    np.savetxt(sys.stdout, table, "%d", header=header)
