"""One photograph against another photo of the same thing."""

import cv2
import numpy as np
import pytest
from driver import groups, pmh, save, sets
from PIL import Image, ImageDraw, ImageFilter

from pmh_cli.base.pairs import DETAIL, EDITED, VERDICT
from pmh_cli.demo.pictures import picture
from pmh_cli.groups.forms import demoted
from pmh_cli.groups.templates import find_templates
from pmh_cli.images.geometry import corners
from pmh_cli.matching.fine_detail import fine_detail
from scripts.model import training_retakes

SIZE = (400, 300)


def noisy(image, rng):
    return Image.fromarray(
        np.uint8((image + rng.normal(0, 20, (*image.size[::-1], 1))).clip(0, 255))
    )


def detail_against(photo, other):
    a, b = (cv2.cvtColor(np.asarray(one), cv2.COLOR_RGB2GRAY) for one in (photo, other))
    return fine_detail(a, b, np.eye(3), corners(SIZE))


@pytest.mark.parametrize(
    "wear", [noisy, lambda image, _: image.filter(ImageFilter.GaussianBlur(2))]
)
def test_nothing_moves_in_a_poor_copy_and_much_in_a_second_photo(wear):
    photo, rng = picture(3, SIZE), np.random.default_rng(0)
    copy = detail_against(photo, wear(photo, rng))
    retake = detail_against(photo, training_retakes.shot_again(photo, rng, 2))
    assert copy["moved"] < 0.03 < 0.07 < retake["moved"]
    assert copy["drift"] < retake["drift"] - 1


def test_a_region_too_small_for_patches_has_the_same_measures():
    grey = np.asarray(picture(3, SIZE).convert("L"))
    small = fine_detail(grey[:18, :18], grey[:18, :18], np.eye(3), corners((18, 18)))
    assert list(small) == list(fine_detail(grey, grey, np.eye(3), corners(SIZE)))
    assert np.isfinite(list(small.values())).all()


def test_one_thing_in_other_rooms_is_apart_but_a_cut_out_and_a_burst_are_not(tmp_path):
    rng, mask = np.random.default_rng(2), Image.new("L", SIZE)
    ImageDraw.Draw(mask).ellipse((50, 10, 350, 330), 255)
    shots = [training_retakes.shot_again(picture(90, SIZE), rng, 2) for _ in range(5)]
    rooms = [Image.composite(shot, picture(91 + n, SIZE), mask) for n, shot in enumerate(shots)]
    images = save(
        tmp_path / "images",
        **{f"room{n}": room for n, room in enumerate(rooms)},
        crop0=rooms[0].crop((70, 20, 330, 290)),
        poor1=noisy(rooms[1].filter(ImageFilter.GaussianBlur(1.5)), rng),
        pasted2=Image.composite(rooms[2], picture(99, SIZE), mask),
        burst3=training_retakes.shot_again(rooms[3], rng, 0.6),
    )
    pmh("run", images, "-w", tmp_path / "work", "--no-report")
    expected = sets("room0 crop0", "room1 poor1", "room2 pasted2", "room3 burst3")
    assert groups(tmp_path / "work") == expected


@pytest.mark.parametrize(
    ("retakes", "chance", "relation"), [(0, 0.4, EDITED), (3, 0.4, DETAIL), (3, 0.02, EDITED)]
)
def test_a_photo_with_retakes_keeps_only_its_sure_links(retakes, chance, relation):
    verdicts = np.zeros(1 + retakes, VERDICT)
    verdicts["b"], verdicts["relation"], verdicts["lookalike"] = (
        np.arange(1, retakes + 2),
        DETAIL,
        1,
    )
    verdicts["relation"][0], verdicts["lookalike"][0] = EDITED, chance
    assert demoted(verdicts, find_templates(verdicts, np.zeros(0)))["relation"][0] == relation
