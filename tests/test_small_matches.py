"""Telling a small pasted thing from another one with its outline."""

import cv2
import numpy as np
import pytest
from driver import stored
from PIL import Image

from pmh_cli.base.pairs import DETAIL, UNRELATED
from pmh_cli.demo.pictures import picture
from pmh_cli.images.geometry import shifting
from pmh_cli.matching import small_matches
from pmh_cli.matching.model import Odds
from pmh_cli.matching.pair import match_pair

SPOTS = np.array([(205, 165), (255, 165), (255, 215), (205, 215)], float)
MOVE = shifting(-100, 80)


def pasted(folder, side, change=lambda thing: thing):
    photo, ground = picture(820), picture(840)
    ground.paste(change(photo.crop((200, 160, 200 + side, 160 + side))), (100, 240))
    return stored(folder / "a.png", photo), stored(folder / "b.png", ground)


@pytest.fixture
def measured(tmp_path):
    def measure(*change, homography=MOVE, spots=SPOTS):
        return small_matches.enlarged_measures(*pasted(tmp_path, 60, *change), homography, spots)

    return measure


def test_a_pasted_thing_agrees_and_its_ground_does_not(measured):
    found = measured()
    assert found["edges of one colour"] > 0.9 and found["along the best edges"] > 0.7
    assert found["hue apart"] < 0.1 and found["ground apart"] > 3


def test_a_rough_fit_is_aligned_first(measured):
    rough = measured(homography=MOVE @ shifting(1.5, -1.5))
    assert rough["near likeness"] == pytest.approx(measured()["near likeness"], abs=0.05)


def test_other_colours_show_although_the_grey_is_the_same(measured):
    def repainted(thing):
        values = cv2.cvtColor(np.asarray(thing), cv2.COLOR_RGB2YCrCb)
        values[..., 1:] = 255 - values[..., 1:]
        return Image.fromarray(cv2.cvtColor(values, cv2.COLOR_YCrCb2RGB))

    found = measured(repainted)
    assert found["hue likeness"] < -0.5 and found["edges of one colour"] < 0.3
    assert found["near likeness"] > 0.8 * measured()["near likeness"]


def test_spots_in_a_corner_work_and_spots_beyond_the_other_frame_give_nothing(measured):
    assert np.isfinite(list(measured(homography=np.eye(3), spots=SPOTS * 0).values())).all()
    assert measured(homography=shifting(900, 0)) == {}


def test_it_has_the_last_word_on_a_detail_only_where_details_count(tmp_path, monkeypatch):
    a, b = pasted(tmp_path, 130)

    def relations():
        found = (match_pair(a, b, [False], views=False, details=d) for d in (False, True))
        return [verdict["relation"] for verdict in found]

    assert relations() == [DETAIL, DETAIL]
    monkeypatch.setattr(small_matches, "weigh", lambda *_: Odds(unrelated=0.2, detail=0.8))
    assert relations() == [DETAIL, UNRELATED]
