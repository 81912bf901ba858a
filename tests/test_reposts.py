"""Copies that are hard to see: degraded, partly covered, small, or tiny."""

import numpy as np
import pytest
from driver import groups, links, pmh, save, sets
from PIL import Image, ImageDraw

from pmh_cli.base.pairs import EDITED, OVERLAP, VERDICT
from pmh_cli.demo import edits
from pmh_cli.demo.pictures import picture
from pmh_cli.groups.components import components
from pmh_cli.images.geometry import box_masks


def noisy(image, rng):
    pixels = np.asarray(image) + rng.normal(0, 50, (image.height, image.width, 3))
    return Image.fromarray(pixels.clip(0, 255).astype(np.uint8))


def shuffled(image, rng):
    pixels, moved = np.array(image), rng.random(image.size[::-1]) < 0.3
    pixels[moved] = rng.permutation(pixels[moved])
    return Image.fromarray(pixels)


def striped(image, rng):
    image = image.copy()
    for x in range(-200, 640, 110):
        ImageDraw.Draw(image).line((x, 0, x + 200, 480), "magenta", 30)
    return image


def spliced_in_the_middle(image, rng):
    mask = Image.new("L", image.size)
    shape = [(110, 90), (320, 130), (520, 70), (470, 240), (540, 400), (300, 350), (150, 420)]
    ImageDraw.Draw(mask).polygon(shape, 255)
    return Image.composite(picture(2003), image, mask)


def aircraft(turn, squeeze, tone):
    image = Image.new("RGB", (256, 256), (130, 160, 130 + 2 * tone))
    wing = np.array([(0, -60), (100, 30), (80, 45), (45, 20), (20, 45), (0, 25), (-20, 45)])
    wing = np.vstack([wing, wing[3:0:-1] * (-1, 1)]) * (1, squeeze)
    points = wing @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]] + 128
    ImageDraw.Draw(image).polygon(points.ravel().tolist(), (tone,) * 3)
    return image.resize((32, 32), Image.Resampling.LANCZOS)


HARD = (noisy, shuffled, striped, spliced_in_the_middle)


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    folder, rng, images = tmp_path_factory.mktemp("reposts"), np.random.default_rng(1), {}
    for number, edit in enumerate(HARD):
        images[f"p{number}"] = picture(800 + number)
        images[edit.__name__] = edit(picture(800 + number), rng)
    poses = [(0.3, 0.7, 20), (1.1, 1, 35), (-0.5, 0.6, 50), (2.4, 0.9, 10)]
    images |= {f"aircraft{n}": aircraft(*pose) for n, pose in enumerate(poses)}
    images["tiny"] = picture(810).resize((32, 32), Image.Resampling.LANCZOS)
    images["tinier"] = (
        picture(810).crop((40, 0, 640, 440)).resize((32, 32), Image.Resampling.LANCZOS)
    )
    pmh("run", save(folder / "images", **images), "-w", folder / "work", "--no-report")
    return folder / "work"


@pytest.mark.parametrize("number", range(len(HARD)))
def test_a_broken_up_region_is_still_the_picture(work, number):
    pair = f"p{number}", HARD[number].__name__
    assert (links(work).get(pair) or links(work)[pair[::-1]])["relation"] == "edited"


def test_tiny_copies_are_linked_and_tiny_lookalikes_are_not(work):
    assert sets("tiny tinier") <= groups(work)
    assert not [pair for pair in links(work) if "aircraft" in pair[0] + pair[1]]


def test_level_any_takes_a_closer_look_at_small_things(tmp_path):
    images, wanted = {}, set()
    for n in range(8):
        photo, ground = picture(820 + n), picture(840 + n)
        ground.paste(edits.scaled(photo.crop((240, 160, 400, 320)), 0.55), (80 + 50 * n, 200))
        images |= {f"p{n}": photo, f"pasted{n}": ground}
        wanted |= sets(f"p{n} pasted{n}")
    options = (save(tmp_path / "images", **images), "--level", "any", "--no-report")
    pmh("run", *options, "-w", tmp_path / "work", "--no-expand")
    at_first = groups(tmp_path / "work")
    pmh("run", *options, "-w", tmp_path / "work")
    assert at_first < groups(tmp_path / "work") <= wanted
    assert len(groups(tmp_path / "work")) >= 6


LEFT, RIGHT = (0, 0, 14, 32), (18, 0, 32, 32)


@pytest.mark.parametrize(
    ("relation", "hole", "borrower", "joins"),
    [(OVERLAP, 0, False, True), (OVERLAP, 0, True, False), (EDITED, RIGHT, False, False)],
    ids=["a photo", "a collage", "a splice"],
)
def test_an_image_stays_alone_only_if_its_link_would_weld(relation, hole, borrower, joins):
    """Image 0 shares its left with image 1, and its right with image 2."""
    found = np.zeros(2, VERDICT)
    found["b"], found["relation"], found["strength"] = (1, 2), (relation, OVERLAP), (1, 0.5)
    found["homography"], found["mask"] = np.eye(3), box_masks(np.array([LEFT, RIGHT]))[:, None]
    found["borrower"][0, 0], found["hole"][0] = borrower, hole
    assert components(found, np.full((3, 2), 100), "partial").tolist() == [0, 0, 0 if joins else 2]
