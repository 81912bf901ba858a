"""Global descriptors: which pictures are near, and which are plain."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

from pmh_cli.demo.pictures import picture
from pmh_cli.features.global_descriptor import (
    GLOBAL_BYTES,
    NEAR,
    describe_thumbnails,
    global_distance,
    global_keys,
    is_plain,
)
from pmh_cli.features.thumbnail import thumbnail_of


def described(*images):
    thumbnails = []
    for image in images:
        small = image.convert("RGB")
        small.thumbnail((270, 270), Image.Resampling.BOX)
        rgb, grey = np.asarray(small), np.asarray(small.convert("L"))
        thumbnails.append(thumbnail_of(rgb, grey, image.size, 0))
    return describe_thumbnails(thumbnails), np.array([image.size for image in images])


def poor_copy(image):
    buffer = io.BytesIO()
    image.resize((image.width * 2 // 5, image.height * 2 // 5)).save(buffer, "JPEG", quality=60)
    return Image.open(buffer)


def gradient(seed):
    corners = np.random.default_rng(seed).integers(0, 256, (3, 3, 3), np.uint8)
    return Image.fromarray(corners).resize((480, 360), Image.Resampling.BICUBIC)


def fog(seed):
    return Image.blend(Image.new("RGB", (480, 360), "silver"), picture(seed, (480, 360)), 0.12)


def faint_note(seed):
    image = Image.new("RGB", (400, 560), "white")
    for x, y in np.random.default_rng(seed).integers(0, (300, 530), (4, 2)).tolist():
        ImageDraw.Draw(image).text((x, y), "see over", (190,) * 3, ImageFont.load_default(22))
    return image


def drawn(shape, *arguments, size=(64, 64), **options):
    image = Image.new("RGB", size, "white")
    getattr(ImageDraw.Draw(image), shape)(*arguments, **options)
    return image


@pytest.mark.parametrize("make", [gradient, fog, faint_note])
def test_copies_share_a_key_and_are_near_and_others_are_far(make):
    originals = [make(seed) for seed in range(12)]
    a, b = described(*originals), described(*map(poor_copy, originals))
    assert a[0].shape == (12, GLOBAL_BYTES)
    assert not is_plain(a[0]).any()
    assert (global_keys(*a) == global_keys(*b)).any(axis=1).all()
    assert (global_distance(a[0], b[0]) < NEAR).all()
    first, second = np.triu_indices(12, 1)
    assert (global_distance(a[0][first], a[0][second]) > NEAR).all()


def test_plain_pictures():
    grain = np.random.default_rng(0).integers(0, 5, (200, 300, 3), np.uint8)
    plain = [
        Image.new("RGB", (1, 1)),
        picture(1, (200, 200)).resize((8, 8)),
        Image.new("RGB", (640, 480), "navy"),
        Image.fromarray(grain),
        drawn("rectangle", (0, 0, 300, 99), "black", size=(300, 200)),
        drawn("rectangle", (50, 40, 200, 150), "red", size=(300, 200)),
        drawn("polygon", [(0, 0), (300, 0), (0, 200)], "black", size=(300, 200)),
    ]
    assert is_plain(described(*plain)[0]).all()


def test_icons_drawings_and_text_are_not_plain():
    shaped = [
        drawn("ellipse", (2, 2, 13, 13), "black", size=(16, 16)),
        drawn("polygon", [(32, 4), (60, 58), (4, 58)], "blue"),
        drawn("line", [(5, 50), (20, 8), (40, 55), (60, 20)], "black"),
        drawn("text", (20, 90), "Total 12.40", "black", size=(200, 200)),
    ]
    assert not is_plain(described(*shaped)[0]).any()


def test_plain_pictures_meet_only_those_that_could_be_identical():
    looks = [((90, 60), "black"), ((90, 60), "black"), ((45, 30), "black"), ((90, 60), "white")]
    keys = global_keys(*described(*(Image.new("RGB", *look) for look in looks)))
    assert (keys[0] == keys[1]).all()
    assert not (keys[0] == keys[2:]).any()


@pytest.mark.parametrize("width", [1, 5, 12, 70, 280])
@pytest.mark.parametrize("height", [1, 5, 12, 70, 280])
def test_each_cell_of_a_thumbnail_is_the_mean_of_the_area_that_it_covers(width, height):
    grey = np.random.default_rng(0).integers(256, size=(height, width), dtype=np.uint8)
    cells = thumbnail_of(np.dstack([grey] * 3), grey, (width, height), 0).cells
    means = np.kron(grey, np.ones((12, 12), np.uint8)).reshape(12, height, 12, width).mean((1, 3))
    assert np.abs(cells[..., 0] - means).max() < 0.1
