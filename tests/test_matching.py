"""The parts of verification and grouping, without the pipeline."""

import cv2
import numpy as np
import pytest

from pmh_cli.base.pairs import CONTAINS, DETAIL, DUPLICATE, GRID, OVERLAP, new_verdict
from pmh_cli.base.settings import Settings
from pmh_cli.demo.pictures import picture
from pmh_cli.features.extraction import describe
from pmh_cli.features.products import distances
from pmh_cli.groups.components import components
from pmh_cli.images.geometry import project
from pmh_cli.matching.correspondences import nearest_two
from pmh_cli.matching.feature_matches import FeatureMatches
from pmh_cli.matching.match import ask_pixels
from pmh_cli.matching.measures import print_share
from pmh_cli.matching.model import weigh
from pmh_cli.matching.picture import Picture
from pmh_cli.matching.pixel_agreement import overlay
from pmh_cli.matching.ransac import fit_majority, fit_transform
from pmh_cli.matching.relation import match_verdict
from pmh_cli.matching.screen import word_matches
from pmh_cli.stages.group import Numbering
from pmh_cli.words.quantising import means
from pmh_cli.words.vocabulary import SCALE


@pytest.mark.parametrize(
    "truth",
    [
        [[0.8, -0.3, 20], [0.3, 0.8, 5], [0, 0, 1]],
        [[-1.3, 0, 400], [0, 0.9, 5], [0, 0, 1]],
        [[1, 0.1, 0], [0, 1.1, 9], [9e-4, -4e-4, 1]],
    ],
)
def test_transforms_are_recovered_among_outliers(truth):
    rng, truth = np.random.default_rng(0), np.array(truth, float)
    a = rng.uniform(0, 250, (120, 2))
    b = project(truth, a) + rng.normal(0, 0.3, a.shape)
    b[80:] += rng.uniform(8, 40, (40, 2))
    found, inliers = fit_transform(a, b, 2.5, mirrored=truth[0, 0] < 0)
    assert inliers.tolist() == list(range(80))
    assert np.abs(project(found, a) - project(truth, a)).max() < 0.6
    assert found[2, :2].any() == truth[2, :2].any()


@pytest.mark.parametrize("noise", [0, 0.02, 1])
def test_the_majority_is_fitted_however_exact_it_is(noise):
    rng, truth = np.random.default_rng(0), np.array([[1, 0.02, 1], [0, 1, -2], [2e-5, 0, 1]])
    a = 20.0 * np.indices((12, 10)).reshape(2, -1).T
    b = project(truth, a) + rng.normal(0, noise, a.shape)
    b[::3] += (1 + 20 * noise) * rng.uniform(0.5, 1, (40, 2))
    assert np.abs(project(fit_majority(a, b), a) - project(truth, a)).max() < 1.5 * noise + 1e-3
    assert fit_majority(a[:10], b[:10]) is None  # on one line


def test_nothing_is_laid_over_a_place_beyond_the_horizon():
    view = np.array(picture(1).convert("L"))
    tilt = np.array([[0.3, 0, 0], [0, 0.3, 0], [-0.005, 0, 1]])
    assert overlay(view, view, tilt, np.array([20.0, 100]))
    assert overlay(view, view, tilt, np.array([390.0, 100])) is None


def judged(one, other):
    a, b = (Picture("", v.shape[::-1], describe(v, Settings()), loaded=v) for v in (one, other))
    matches = (ask_pixels(a, b, fit) for fit in FeatureMatches(a, b, mirrored=False).fits(3))
    return max(filter(None, matches), key=lambda match: match.merit)


def test_a_small_patch_is_a_detail():
    one, other = (np.array(picture(seed).convert("L")) for seed in (1, 2))
    other[40:170, 40:170] = one[140:270, 240:370]
    odds = judged(one, other).odds
    assert odds.related and not odds.substantial


def test_the_fine_detail_of_a_plain_copy_is_not_measured_and_would_change_nothing(monkeypatch):
    one = np.array(picture(1).convert("L"))
    with monkeypatch.context() as patch:
        patch.delattr("pmh_cli.matching.match.fine_detail")
        match = judged(one, one.copy())
    assert np.allclose(match.odds, weigh("pixels", match.measures), atol=0.03)


def test_the_share_of_print_equals_plain_python():
    view = np.array(picture(1).convert("L"))
    view[:, :200] = np.where(view[:, :200] > np.percentile(view, 20), 240, 30)
    shown = Picture("", view.shape[::-1], describe(view, Settings()), loaded=view)
    spots, padded, printed = shown.features.points[:40, :2], np.pad(view, 12, "edge"), []
    for x, y in np.rint(project(shown.frame_to_view, spots)).astype(int):
        tones = np.sort(padded[y : y + 24, x : x + 24], axis=None).astype(int)
        ground = min(tones[259] - tones[57], tones[518] - tones[316])
        printed.append(8 * ground < tones[564] - tones[11] - 10)
    assert 0 < print_share(shown, spots) == np.mean(printed) < 1


def test_kernels_equal_plain_python():
    rng = np.random.default_rng(0)
    words = [np.sort(rng.integers(150, size=90)).astype(np.uint32) for _ in "ab"]
    marks = [rng.integers(2**52, size=90).astype(np.uint64) for _ in "ab"]
    bits = {
        (i, j): int(marks[0][i] ^ marks[1][j]).bit_count() for i in range(90) for j in range(90)
    }
    expected = [[i, j, n] for (i, j), n in bits.items() if words[0][i] == words[1][j] and n <= 26]
    found = word_matches(words[0], marks[0], words[1], marks[1])
    assert found.tolist() == sorted(expected, key=lambda row: row[2])
    a, b = (rng.integers(8, size=(n, 64), dtype=np.uint8) for n in (9, 70))
    apart = ((a[:, None].astype(int) - b) ** 2).sum(axis=2)
    where, least = nearest_two(distances(a, b), len(b))
    assert (where == apart.argmin(axis=1)).all() and (np.sort(apart)[:, :2] == least.T).all()
    labels = np.arange(70) % 3
    expected = [np.floor(b[labels == n].mean(axis=0) * SCALE + 0.5) for n in range(3)]
    assert (means(b, labels, a[:4]) == [*expected, a[3]]).all()


def with_hole(draw):
    """What a picture shares with its copy that shows another one where `draw` paints."""
    one, other = (np.array(picture(seed, (400, 300)).convert("L")) for seed in (3, 4))
    draw(hole := np.zeros((300, 400), np.uint8))
    return judged(one, np.where(hole, other, one))


def test_a_frame_has_a_hole_of_even_shape_and_a_splice_has_not():
    wings = np.array([[(83, 69), (200, 96), (317, 69), (281, 240), (200, 208), (119, 240)]])
    assert not with_hole(lambda hole: cv2.rectangle(hole, (85, 65), (315, 235), 1, -1)).odds.sure
    assert not with_hole(
        lambda hole: cv2.ellipse(hole, (200, 150), (135, 100), 0, 0, 360, 1, -1)
    ).odds.sure
    assert with_hole(lambda hole: cv2.fillPoly(hole, wings, 1)).odds.substantial


def test_a_hole_is_in_one_place_whichever_picture_comes_first():
    photo, crop = picture(810, (640, 480)), picture(810, (640, 480)).crop((100, 60, 400, 420))
    crop.paste(picture(811, (90, 90)), (150, 60))
    a, b = (np.array(image.convert("L")) for image in (photo, crop))
    for pair in ((a, b), (b, a)):
        verdict = match_verdict(judged(*pair))
        assert verdict["relation"] == CONTAINS
        assert np.allclose(verdict["hole"], [(12.5, 8, 17, 14), (16, 5, 26, 13)], atol=2)


def test_a_hole_stays_one_where_its_two_pictures_agree_by_chance():
    def ragged(hole):
        cv2.rectangle(hole, (80, 60), (320, 240), 1, -1)
        for x, y in ((80, 100), (130, 60), (280, 110)):
            hole[y : y + 50, x : x + 50] = 0

    assert not with_hole(ragged).odds.sure


def test_a_bold_difference_rules_out_a_duplicate_and_a_speck_is_left_to_the_duplicate_check():
    assert with_hole(lambda hole: cv2.rectangle(hole, (0, 0), (400, 70), 1, -1)).shared.clashing
    assert not with_hole(
        lambda hole: cv2.rectangle(hole, (20, 20), (60, 40), 1, -1)
    ).shared.clashing


def link(a, b, relation, strength, span=(0, 1), source=(False, False), photographed=False):
    """All of `b` lies in this span of a's width. Every image is 100 × 100."""
    verdict, mask, whole = (
        new_verdict(a, b),
        np.zeros((GRID, GRID), bool),
        np.ones((GRID, GRID), bool),
    )
    mask[:, round(span[0] * GRID) : round(span[1] * GRID)] = True
    zoom = 1 / (span[1] - span[0])
    verdict["homography"] = [[zoom, 0, -100 * span[0] * zoom], [0, 1, 0], [0, 0, 1]]
    verdict["relation"], verdict["strength"], verdict["lender"] = relation, strength, source
    verdict["borrower"] = photographed or source[1], photographed
    verdict["mask"] = [np.packbits(mask), np.packbits(whole)]
    return verdict


LEFT, RIGHT, CROP, PASTED = (0, 0.5), (0.5, 1), (True, False), (False, True)


@pytest.mark.parametrize(
    ("links", "expected"),
    [
        # A collage, and two crops of one photo.
        (
            [link(0, 1, CONTAINS, 1.4, LEFT, PASTED), link(0, 2, CONTAINS, 1.5, RIGHT, PASTED)],
            [0, 1, 0, 3],
        ),
        (
            [link(0, 1, CONTAINS, 1.4, LEFT, CROP), link(0, 2, CONTAINS, 1.5, RIGHT, CROP)],
            [0, 0, 0, 3],
        ),
        # The collage's copy, a screenshot of it, or a crop of it, meets the second source.
        (
            [
                link(0, 3, DUPLICATE, 2),
                link(0, 1, CONTAINS, 1.5, LEFT, PASTED),
                link(3, 2, CONTAINS, 1.4, RIGHT, PASTED),
            ],
            [0, 0, 2, 0],
        ),
        (
            [
                link(3, 0, CONTAINS, 1.9, (0, 1), PASTED),
                link(0, 1, CONTAINS, 1.5, LEFT, PASTED),
                link(3, 2, CONTAINS, 1.4, RIGHT, PASTED),
            ],
            [0, 0, 2, 0],
        ),
        (
            [
                link(0, 3, CONTAINS, 1.5, RIGHT, CROP),
                link(0, 1, CONTAINS, 1.5, LEFT, PASTED),
                link(3, 2, OVERLAP, 1.4),
            ],
            [0, 0, 2, 0],
        ),
        # A photo of two cases, one of which seems to have been cut from it.
        (
            [
                link(0, 1, CONTAINS, 1.0, LEFT, photographed=True),
                link(0, 2, OVERLAP, 0.4, RIGHT, CROP),
            ],
            [0, 0, 2, 3],
        ),
        # Two parts of one photo, each pasted elsewhere, stay with it.
        (
            [
                link(0, 1, OVERLAP, 0.9, LEFT, CROP),
                link(0, 2, OVERLAP, 0.8, RIGHT, CROP),
                link(0, 3, DETAIL, 0.1),
            ],
            [0, 0, 0, 3],
        ),
    ],
)
def test_groups_are_not_welded(links, expected):
    labels = components(np.array(links), np.full((4, 2), 100), "partial").tolist()
    assert [labels.index(label) for label in labels] == expected  # each group's first image


def test_a_merged_group_keeps_the_larger_id_and_ids_are_not_reused():
    old = Numbering(np.array([1, 1, 2, 2, 2]), np.ones(5, int), np.array([9]))
    new, changed = old.renumber(np.array([0, 0, 0, 0, 0, 5, 5]), np.ones(7, int), np.arange(7))
    assert (new.groups.tolist(), changed) == ([2, 2, 2, 2, 2, 9, 9], [2, 9])
