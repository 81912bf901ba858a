"""The compiled SIFT: against a plain reference, on odd pictures, and beside OpenCV's."""

import os
import subprocess
import sys
from functools import cache

import cv2
import numpy as np
import plain_sift
import pytest
from skimage import data

from pmh_cli.base.settings import EXTRACTORS, Settings
from pmh_cli.demo.pictures import picture
from pmh_cli.features import descriptors as stored
from pmh_cli.features.extraction import describe
from pmh_cli.features.histograms import pack, unpack
from pmh_cli.features.products import distances
from pmh_cli.features.quick_sift import detect
from pmh_cli.features.quick_sift.descriptor import descriptors
from pmh_cli.features.quick_sift.extrema import ANGLE, LEVEL, MERIT, OCTAVE, strongest_spots
from pmh_cli.features.quick_sift.orientation import oriented
from pmh_cli.features.quick_sift.pyramid import MARGIN, UNIT, build_pyramid
from pmh_cli.images.geometry import project, rescaling

GREY = np.ascontiguousarray(data.camera()[60:331:2, 100:441:2])


@pytest.fixture(scope="module")
def pyramid():
    return build_pyramid(GREY, 3)


def level_of(pyramid, spot):
    return pyramid.levels(int(spot[OCTAVE]))[int(spot[LEVEL])]


@pytest.mark.parametrize("layers", [1, 3, 8])
def test_each_level_is_a_gaussian_blur_with_a_mirrored_margin(layers):
    built, expected = build_pyramid(GREY, layers), plain_sift.octaves(GREY, layers)
    assert len(built.octaves) == len(expected) == 4
    for octave, plain in enumerate(expected):
        levels = built.levels(octave)
        inner = levels[:, MARGIN:-MARGIN, MARGIN:-MARGIN]
        assert np.abs(inner / UNIT - plain).mean() < 1  # grey levels
        assert (levels == np.pad(inner, [(0, 0), *[(MARGIN, MARGIN)] * 2], "reflect")).all()


def test_spots_equal_the_plain_ones_and_come_best_first(pyramid):
    spots = strongest_spots(pyramid, 10_000)
    assert len(spots) > 120 and (np.diff(spots[:, MERIT]) <= 0).all()
    assert (strongest_spots(pyramid, 40) == spots[:40]).all()
    for octave in range(len(pyramid.octaves)):
        ours = spots[spots[:, OCTAVE] == octave][:, [0, 1, 2, LEVEL]]
        plain = plain_sift.spots(pyramid.levels(octave))
        apart = np.abs(ours[:, None] - plain).max(axis=2)
        assert (apart.min(axis=1, initial=9) < 1e-3).all()
        # The plain one has both of two equal neighbours.
        assert len(plain) <= 1.05 * len(ours) + 1


def test_angles_equal_the_plain_ones(pyramid):
    spots, right = strongest_spots(pyramid, 120), 0
    found = oriented(pyramid, spots, 10_000)
    for spot in spots:
        ours = found[(found[:, :3] == spot[:3]).all(axis=1), ANGLE]
        plain = plain_sift.angles(level_of(pyramid, spot), *spot[:3])
        apart = np.abs(np.angle(np.exp(1j * (ours[:, None] - plain))))
        right += len(ours) == len(plain) and apart.min(axis=1).max() < np.radians(1)
    assert right >= 117  # a second peak may be just high enough in one and not in the other
    assert (oriented(pyramid, spots, 33) == found[:33]).all()


def test_descriptors_equal_the_plain_ones(pyramid):
    spots = oriented(pyramid, strongest_spots(pyramid, 100), 101)
    plain = np.array([plain_sift.descriptor(level_of(pyramid, s), *s[:4]) for s in spots])
    apart = np.abs(unpack(descriptors(pyramid, spots)).astype(int) - unpack(pack(plain)))
    assert apart.max() <= 1 and apart.mean() < 0.005


ODD_PICTURES = """
import numpy as np
from pmh_cli.features.products import as_table, products
from pmh_cli.features.quick_sift import build_pyramid, detect, extrema

rng, found = np.random.default_rng(0), 0
tiny, thin = [(1, 1), (11, 11), (12, 12), (13, 25)], [(1, 900), (900, 2), (12, 3000), (2000, 23)]
for shape in (*tiny, *thin, (97, 131)):
    noise = rng.integers(256, size=shape, dtype=np.uint8)
    blocks = np.kron(noise > 127, np.full((4, 4), 255, np.uint8))[: shape[0], : shape[1]]
    for grey in (noise, blocks, noise * 0, noise | 255):
        for layers, most in ((1, 1), (3, 33), (8, 5000)):
            found += len(detect(grey, layers, most)[0])
assert found > 5000
try:  # the checks are really on
    pyramid = build_pyramid(noise, 3)
    extrema.strongest_spots(pyramid._replace(values=pyramid.values[:999]), 1)
except IndexError:
    print("checked")
"""


def test_no_kernel_leaves_its_arrays(tmp_path):
    checked = {**os.environ, "NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", ODD_PICTURES], env=checked, capture_output=True, text=True
    )
    assert done.stdout == "checked\n", done.stderr


@pytest.mark.parametrize("extractor", EXTRACTORS)
@pytest.mark.parametrize("shape", [(1, 1), (3, 5000), (5000, 3), (9, 9), (32, 32), (40, 4000)])
def test_thin_and_tiny_pictures_keep_their_features_inside_the_frame(extractor, shape):
    grey = np.resize(GREY[40:, 60 : 60 + min(shape[1], 100)], shape)
    found = describe(grey, Settings(extractor=extractor))
    assert found.points.shape == (len(found.descriptors), 4) and np.isfinite(found.points).all()
    assert ((found.points[:, :2] >= 0) & (found.points[:, :2] < found.frame)).all()
    assert len(found.points) or min(shape) < 32


@pytest.mark.parametrize("level", [0, 131, 255])
def test_a_flat_picture_has_no_features(level):
    points, packed = detect(np.full((200, 300), level, np.uint8), 3, 500)
    assert (points.shape, packed.shape) == ((0, 4), (0, 64))


@cache
def photos():
    colour = (data.astronaut(), data.coffee(), data.chelsea(), np.asarray(picture(3)))
    return [data.camera(), *(cv2.cvtColor(photo, cv2.COLOR_RGB2GRAY) for photo in colour)]


def turned(grey, degrees, zoom=1.0):
    size = grey.shape[::-1]
    matrix = np.vstack([cv2.getRotationMatrix2D(np.divide(size, 2), degrees, zoom), (0, 0, 1)])
    return cv2.warpAffine(grey, matrix[:2], size, flags=cv2.INTER_CUBIC), matrix


def reduced(grey, share):
    small = cv2.resize(grey, None, fx=share, fy=share, interpolation=cv2.INTER_AREA)
    return small, rescaling(grey.shape[::-1], small.shape[::-1])


CHANGES = {
    "turned by 20": lambda grey: turned(grey, 20),
    "turned by 135": lambda grey: turned(grey, 135),
    "enlarged": lambda grey: turned(grey, 0, 1.7),
    "reduced": lambda grey: reduced(grey, 0.3),
    "mirrored": lambda grey: (
        grey[:, ::-1].copy(),
        [[-1, 0, grey.shape[1] - 1], (0, 1, 0), (0, 0, 1)],
    ),
}


def found_again(change, first, second):
    """The share of a copy's features whose likest descriptor in the photo is at the right spot."""
    shares = []
    for grey in photos():
        copy, matrix = CHANGES[change](grey)
        a, b = describe(grey, Settings(extractor=first)), describe(copy, Settings(extractor=second))
        back = rescaling(grey.shape[::-1], a.frame) @ np.linalg.inv(matrix)
        there = project(back @ rescaling(b.frame, copy.shape[::-1]), b.points[:, :2])
        theirs = stored.mirrored(b.descriptors) if change == "mirrored" else b.descriptors
        apart = distances(stored.unpack(theirs), stored.unpack(a.descriptors))
        likest = apart[:, : len(a.points)].argmin(axis=1)
        shares.append(np.mean(np.hypot(*(a.points[likest, :2] - there).T) < 2))
    return np.mean(shares)


@pytest.mark.parametrize("change", CHANGES)
def test_features_are_found_again_as_often_as_opencvs(change):
    quick, opencv = (found_again(change, name, name) for name in ("quick", "opencv"))
    assert opencv > 0.2
    assert quick > 0.9 * opencv


def test_the_two_extractors_describe_a_spot_alike():
    assert found_again("turned by 20", "opencv", "quick") > 0.45
